"""Samples to the lines that were sung.

Whisper writes something for any sound, and its no-speech probability is as high on singing as on an orchestra. What
tells the two apart is its confidence in the text and in the language, and that its inventions are few and repetitive.
"""

import json
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from threading import Lock

from descriptors.errors import UsageError
from descriptors.frames import Array
from descriptors.networks import WEIGHTS
from descriptors.transcription import ctranslate2_engine
from descriptors.transcription.models import DEFAULT_MODEL, ModelError, cache_folder, converted, model_name
from descriptors.transcription.whisper import TimedText, Whisper, Window
from descriptors.words import TRANSCRIPT, Line, Words, is_syllable, plain_words

DEVICES = ("cpu", "cuda")
_loading = Lock()

STOCK_PHRASES = WEIGHTS / "stock-phrases.json"
"""From ``training/stock_phrases.py``: the lines that Whisper invented for instrumental music."""

# The least mean log probability of a window's tokens, and probability of its language. Tuned on whisper-base's windows
# of covers80: below the second pair, they hold under 2 % of the text that two versions share.
_SURE, _PLAUSIBLE = (-1.1, 0.5), (-1.4, 0.1)
LEAST_LANGUAGE = _PLAUSIBLE[1]
"""A window whose language is less likely is dropped whatever it says, so it need not be decoded."""
_TAIL_S = 10.0  # chosen on covers80, where such tails held no text that two versions share
_SURE_WORDS, _PLAUSIBLE_WORDS = 4, 3  # distinct ones in a window
_STOCK_WORDS, _STOCK_SHARE = 3, 0.6  # a line is stock if runs of so many words from the list cover this share of it
_LOOP_RATIO = 2.4  # text that compresses better is the decoder repeating itself (Radford et al. 2023, section 4.5)
_LONGEST_PIECE_S = 1.0  # the alignment gives a word the pause before it
_PAUSE_S = 2.5
_LINE_CHARACTERS = 70
_STOPS = tuple(".?!。？！，।")  # noqa: RUF001
_SOUND_NAME = re.compile(r"[\[(（【*].*?[\])）】*]|[♪♫♬🎵🎶]")  # noqa: RUF001


def transcribe(samples: Array, model: str = DEFAULT_MODEL, *, device: str = "cpu", threads: int = 1) -> Words:
    """The words in mono samples at 16 kHz; without lines if nobody sings or speaks.

    ``model`` is a name on Hugging Face or a folder. It stays loaded, on ``device``, and threads may share it.
    """
    with _loading:
        whisper = _loaded(model, device, threads)
    return sung_words(whisper.windows(samples, least_language=LEAST_LANGUAGE), model_name(model))


def check_device(device: str) -> None:
    if device not in DEVICES:
        raise UsageError(f"unknown device {device!r}; choose from {', '.join(DEVICES)}")


def prepare(model: str, device: str) -> None:
    """Download and convert the model, if that is still to do, without loading it."""
    if device == "cpu":
        converted(model)
    else:
        ctranslate2_engine.converted(model)


@lru_cache(1)
def _loaded(model: str, device: str, threads: int) -> Whisper:
    try:
        return Whisper(model, device=device, threads=threads)
    except (OSError, RuntimeError, ValueError, LookupError, MemoryError) as error:
        raise ModelError(f"{model}: cannot load the model ({error}); delete its folder in {cache_folder()}") from error


def sung_words(windows: Sequence[Window], model: str) -> Words:
    """The lines of the plausible windows, without stock phrases; none at all unless one window surely has a voice."""
    kept = [
        (window, lines)
        for window in windows
        if _reaches(window, *_PLAUSIBLE)
        and not _is_prompted_tail(window)
        and _distinct_words(lines := [line for line in lines_of(window) if not is_stock(line.text)]) >= _PLAUSIBLE_WORDS
    ]
    if not any(is_sure(window, lines) for window, lines in kept):
        return Words((), TRANSCRIPT, model)
    language = Counter(window.language for window, _ in kept).most_common(1)[0][0]
    return Words(tuple(line for _, lines in kept for line in lines), TRANSCRIPT, model, language)


def is_sure(window: Window, lines: Sequence[Line] | None = None) -> bool:
    """Whether these of its lines, or all of them, show that there is a voice."""
    text = window.text.encode()
    if len(text) > _LOOP_RATIO * len(zlib.compress(text)):
        return False
    return _reaches(window, *_SURE) and _distinct_words(lines or list(lines_of(window))) >= _SURE_WORDS


def _is_prompted_tail(window: Window) -> bool:
    """A short last window is mostly a fade-out. Made to write a song for it, Whisper invents the same few lines."""
    return window.is_prompted and window.start_s > 0 and window.end_s - window.start_s < _TAIL_S


def _reaches(window: Window, log_probability: float, language: float) -> bool:
    return window.log_probability >= log_probability and window.languages.get(window.language, 0) >= language


def _distinct_words(lines: Sequence[Line]) -> int:
    return len({word for line in lines for word in spelt_words(line.text)})


def spelt_words(text: str) -> list[str]:
    """Without numbers, which Whisper recites over music."""
    return [word for word in plain_words(text) if word.isalpha()]


def _runs(words: Sequence[str]) -> list[tuple[str, ...]]:
    """A shorter line is one run."""
    return [tuple(words[at : at + _STOCK_WORDS]) for at in range(max(len(words) - _STOCK_WORDS, 0) + 1)]


@cache
def _stock_runs() -> frozenset[tuple[str, ...]]:
    return frozenset(run for phrase in json.loads(STOCK_PHRASES.read_bytes()) for run in _runs(phrase.split()))


def is_stock(text: str) -> bool:
    words = spelt_words(text)
    covered = {at + step for at, run in enumerate(_runs(words)) if run in _stock_runs() for step in range(len(run))}
    return len(covered) >= _STOCK_SHARE * len(words)


def lines_of(window: Window) -> Iterator[Line]:
    """Whisper ends a sung line with punctuation, or starts the next with a capital, or only pauses."""
    runs: list[list[TimedText]] = []
    for piece in window.pieces:
        if not runs or _starts_line(piece, runs[-1]):
            runs.append([])
        runs[-1].append(piece)
    for run in runs:
        text = " ".join(_SOUND_NAME.sub("", "".join(piece.text for piece in run)).split())
        if plain_words(text):
            last = next(piece for piece in reversed(run) if plain_words(piece.text))
            yield Line(text, round(max(run[0].start_s, run[0].end_s - _LONGEST_PIECE_S), 2), last.end_s)


def _starts_line(piece: TimedText, line: Sequence[TimedText]) -> bool:
    before = "".join(earlier.text for earlier in line)
    starts_word = piece.text.startswith(" ") or any(map(is_syllable, piece.text[:1]))
    is_capital = piece.text.lstrip()[:1].isupper() and piece.text != " I"
    ends = is_capital or before.endswith(_STOPS) or piece.end_s - piece.start_s > _PAUSE_S
    return starts_word and (len(before) > _LINE_CHARACTERS or (ends and len(plain_words(before)) > 2))
