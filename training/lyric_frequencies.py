"""Count in how many songs each n-gram of lyrics occurs: ``python -m training.lyric_frequencies``.

The songs are the Lakh MIDI files that carry lyrics, one for each title. Only hashes and counts are kept, and only of
n-grams that several songs share, so the table holds no song's words.
"""

from collections.abc import Iterator

import numpy as np

from descriptors.words import Words
from indexer.inputs.midi import score_words
from indexer.matching import ngrams
from indexer.matching.lyrics import Lyrics
from training.corpora import corpus, is_held_out, title_key, tracks

_LEAST_LETTERS = 200
_LEAST_EVENTS = 40  # of lyrics or text; counting their markers spares the parsing of most files
_LEAST_SONGS = 2


def lakh_lyrics() -> Iterator[tuple[str, Words]]:
    """Each title that has lyrics, with those of its first such file."""
    seen = set()
    for row in tracks("lakh"):
        if (title := title_key(row["work"])) not in seen:
            data = (corpus("lakh") / row["path"]).read_bytes()
            may_have_lyrics = data.count(b"\xff\x05") + data.count(b"\xff\x01") >= _LEAST_EVENTS
            words = score_words(data) if may_have_lyrics else None
            if words and len(Lyrics(words).key) >= _LEAST_LETTERS:
                seen.add(title)
                yield title, words


def main() -> None:
    songs = [Lyrics(words).grams for title, words in lakh_lyrics() if not is_held_out(title)]
    grams, counts = np.unique(np.concatenate(songs), return_counts=True)
    is_kept = (counts >= _LEAST_SONGS) & (grams > 0)
    np.save(ngrams.FREQUENCIES, np.array([[0, *grams[is_kept]], [len(songs), *counts[is_kept]]], np.uint32))
    print(f"{is_kept.sum()} n-grams of {len(songs)} songs written to {ngrams.FREQUENCIES}")


if __name__ == "__main__":
    main()
