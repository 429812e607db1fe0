"""Write the unrelated music that hub correction measures against: rendered songs, as the pitch model hears them."""

import numpy as np

from descriptors import sequences, windows
from indexer.matching.hubs import BACKGROUND
from training import rendered
from training.corpora import is_held_out

WINDOWS, SONGS, SONG_S = 3000, 12, 120


def main() -> None:
    songs = [song.sequence for song in rendered.songs() if not is_held_out(song.title)]
    rng = np.random.default_rng(0)
    vectors = np.concatenate([windows.evenly(sequence) for sequence in songs])
    np.save(windows.BACKGROUND, windows.pack(rng.choice(vectors, WINDOWS, replace=False)))
    size = int(SONG_S * sequences.RATE_HZ)
    sung = [
        sequence[100 : 100 + size] for sequence in songs if len(sequence) > size + 100 and sequence[:, 2].mean() > 0.5
    ]
    np.save(BACKGROUND, rng.choice(np.stack(sung), SONGS, replace=False))


if __name__ == "__main__":
    main()
