"""From what Whisper wrote to the lines that were sung.

Whisper writes something for any sound, and its no-speech probability is as high on singing as on an orchestra. What
tells the two apart is its confidence in the text and in the language, and that its inventions are few and repetitive.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from descriptors.transcription.windows import Piece, Window
from descriptors.words import TRANSCRIPT, Line, Words, is_syllable, plain_words

_LEAST_LOG_PROBABILITY = -1.7
_LEAST_LANGUAGE = 0.3
_LONGEST_PIECE_S = 1.0  # the alignment gives a word the pause before it
_PAUSE_S = 2.5
_LINE_CHARACTERS = 70
_STOPS = tuple(".?!。？！，।")  # noqa: RUF001
_SOUND_NAME = re.compile(r"[\[(（【*].*?[\])）】*]|[♪♫♬🎵🎶]")  # noqa: RUF001


def sung_words(windows: Sequence[Window], model: str) -> Words:
    """Without lines if no window has a voice."""
    voiced = [window for window in windows if has_voice(window)]
    lines = tuple(line for window in voiced for line in lines_of(window))
    language = Counter(window.language for window in voiced).most_common(1)[0][0] if lines else None
    return Words(lines, TRANSCRIPT, model, language)


def has_voice(window: Window) -> bool:
    return (
        window.log_probability >= _LEAST_LOG_PROBABILITY
        and window.languages.get(window.language, 0) >= _LEAST_LANGUAGE
        and len({word for word in plain_words(window.text) if not word.isdigit()}) >= 4
    )


def lines_of(window: Window) -> Iterator[Line]:
    """Whisper ends a sung line with punctuation, or starts the next with a capital, or only pauses."""
    runs: list[list[Piece]] = []
    for piece in window.pieces:
        if not runs or _starts_line(piece, runs[-1]):
            runs.append([])
        runs[-1].append(piece)
    for run in runs:
        text = " ".join(_SOUND_NAME.sub("", "".join(piece.text for piece in run)).split())
        if plain_words(text):
            last = next(piece for piece in reversed(run) if plain_words(piece.text))
            yield Line(text, round(max(run[0].start_s, run[0].end_s - _LONGEST_PIECE_S), 2), last.end_s)


def _starts_line(piece: Piece, line: Sequence[Piece]) -> bool:
    before = "".join(one.text for one in line)
    starts_word = piece.text.startswith(" ") or any(map(is_syllable, piece.text[:1]))
    is_capital = piece.text.lstrip()[:1].isupper() and piece.text != " I"
    ends = is_capital or before.endswith(_STOPS) or piece.end_s - piece.start_s > _PAUSE_S
    return starts_word and (len(before) > _LINE_CHARACTERS or (ends and len(plain_words(before)) > 2))
