"""Learn the phrases that Whisper invents for instrumental music: ``python -m training.stock_phrases [ROOT]``.

The music is Debian's ``wesnoth-1.16-music``, ``singularity-music``, ``warzone2100-music``, ``hyperrogue-music`` and
``drascula-music``, installed or unpacked under ROOT. Each model hears one seeded window of every piece.
"""

import argparse
import json
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from descriptors.transcription import transcriber
from descriptors.transcription.whisper import WINDOW_S, Whisper, Window
from indexer.inputs.decoding import excerpt
from training.corpora import cache_folder, game_music
from training.recordings.transcripts import window_of

_LATEST_START_S = 40
# So many pieces are decoded in the language that the model hears in them, and the rest in English, as the instrumental
# passages of an English song are. A few are decoded again in each of the other languages.
_IN_OWN_LANGUAGE = {"openai/whisper-tiny": 30, "openai/whisper-base": 60}
_OTHER_LANGUAGES = {"openai/whisper-base": ("zh", "ja", "ko", "es", "pt", "fr", "de", "it", "ru", "tr", "ar", "hi")}
_PIECES_A_LANGUAGE = 3


def _name(path: Path) -> str:
    return f"{path.parent.name}-{path.stem}"


def _plan(root: Path, model: str) -> Iterator[tuple[str, Path, str | None]]:
    """A name for each window, its piece and its language."""
    pieces = game_music(root)
    for number, path in enumerate(pieces):
        yield _name(path), path, None if number < _IN_OWN_LANGUAGE[model] else "en"
    for language in _OTHER_LANGUAGES.get(model, ()):
        for path in sorted(pieces, key=lambda one: zlib.crc32(f"{_name(one)} {language}".encode()))[
            :_PIECES_A_LANGUAGE
        ]:
            yield f"{_name(path)}-{language}", path, language


def inventions(root: Path, model: str) -> Iterator[Window]:
    """Transcribed once, and cached."""
    folder, whisper = cache_folder(f"inventions/{Path(model).name}"), Whisper(model)
    for name, path, language in _plan(root, model):
        if not (cached := folder / f"{name}.json").exists():
            start_s = zlib.crc32(f"{model} {name}".encode()) % _LATEST_START_S
            with path.open("rb") as file:
                samples = excerpt(file, name, (start_s, start_s + WINDOW_S))
            cached.write_text(json.dumps(list(map(asdict, whisper.windows(samples, language=language)))))
        yield from map(window_of, json.loads(cached.read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", nargs="?", type=Path, default=Path("/"))
    root, phrases = parser.parse_args().root, set[str]()
    for model in _IN_OWN_LANGUAGE:
        windows = list(inventions(root, model))
        phrases |= {
            " ".join(transcriber.spelt_words(line.text)) for one in windows for line in transcriber.lines_of(one)
        }
        sure = sum(map(transcriber.is_sure, windows))
        print(f"{model}: {sure} of {len(windows)} windows pass for a voice without the list")
    transcriber.STOCK_PHRASES.write_text(json.dumps(sorted(phrases - {""}), indent=0) + "\n")
    print(f"{len(phrases - {''})} phrases written to {transcriber.STOCK_PHRASES}")


if __name__ == "__main__":
    main()
