"""Write the unrelated music that stands in for a catalogue's own: ``python -m training.background windows|sequences``.

``windows`` are vectors of performed scores. ``sequences`` are rendered songs, as the pitch model hears them.
"""

import argparse

import numpy as np

from descriptors import sequences, windows
from descriptors.frames import Frames
from indexer.matching.pair_features import BACKGROUND
from indexer.matching.settings import SETTINGS
from training import arrangements, rendered
from training.corpora import is_held_out
from training.performance import perform

WINDOWS, SONG_S = 3000, 120


def write_windows() -> None:
    scores = [work.versions[0] for work in arrangements.works() if not is_held_out(work.title)]
    rng, vectors = np.random.default_rng(0), []
    for at in rng.choice(len(scores), WINDOWS // 2, replace=False):
        heard = Frames(perform(scores[at], rng.random() / 2, at), sequences.RATE_HZ)
        vectors.append(windows.at(sequences.pack(heard), rng.uniform([0, 0.5], [0.5, 1])))
    np.save(windows.BACKGROUND, windows.pack(np.concatenate(vectors)))


def write_sequences() -> None:
    songs = [song.sequence for song in rendered.songs() if not is_held_out(song.title)]
    size = int(SONG_S * sequences.RATE_HZ)
    sung = [song[100 : 100 + size] for song in songs if len(song) > size + 100 and song[:, 2].mean() > 0.5]
    np.save(BACKGROUND, np.random.default_rng(0).choice(np.stack(sung), SETTINGS.cohort_size, replace=False))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["windows", "sequences"])
    write_windows() if parser.parse_args().what == "windows" else write_sequences()
