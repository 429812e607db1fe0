"""How often text in a legacy code page is read rightly: ``python -m benchmarks.code_pages``.

Each artist and title in ``code_pages.txt`` is saved as a file's tags, as one row of a table and as one song of a cue
sheet. The weights in ``text.py`` were tuned on those. Translations of the system's programs, if installed, were not.
"""

import gettext
import importlib
import random
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from indexer.inputs.text import detect_codec, file_codec

LANGUAGES = {
    "cp1252": "fr de es pt_BR it sv da fi",
    "cp1250": "cs pl hu hr sk",
    "cp1251": "ru uk bg",
    **{"cp1253": "el", "cp1254": "tr", "cp1257": "lt", "cp932": "ja", "gbk": "zh_CN", "cp950": "zh_TW", "cp949": "ko"},
}
RIVALS: dict[str, Callable[..., str]] = {  # each is measured if it is installed
    "chardet": lambda module, data: module.detect(data)["encoding"],
    "chardetng_py": lambda module, data: module.detect(data, allow_utf8=True).replace("windows-874", "cp874"),
    "charset_normalizer": lambda module, data: module.detect(data)["encoding"],
}
Sample = tuple[str, str, str]
"""Its kind, its text and its codec."""


def named_songs() -> Iterator[Sample]:
    for line in Path(__file__).with_suffix(".txt").read_text("utf-8").splitlines()[1:]:
        codec, *songs = line.split("|")
        for artist, title in (song.split("/") for song in songs):
            yield "tags", f"{title}\n{artist}\n", codec
            plain = "path,artist,title\n" + "music/song.mp3,The Band,Another Song\n" * 20
            yield "tables and sheets", f'{plain}music/last.mp3,{artist},"{title}"\n', codec
            song = f'  TRACK 01 AUDIO\n    TITLE "{title}"\n    PERFORMER "{artist}"\n    INDEX 01 00:00:00\n'
            yield "tables and sheets", f'REM GENRE Pop\nFILE "album.wav" WAVE\n{song}', codec


def translations() -> Iterator[Sample]:
    rng = random.Random(1)
    for codec, language in ((page, name) for page, names in LANGUAGES.items() for name in names.split()):
        messages = []
        for path in sorted(Path("/usr/share/locale", language, "LC_MESSAGES").glob("[!i]*.mo"))[:25]:
            with path.open("rb") as file, suppress(ValueError, LookupError):
                messages += vars(gettext.GNUTranslations(file))["_catalog"].values()
        phrases = [text for text in messages if re.fullmatch(r"[^%\n_<=-]{5,30}", text)]
        phrases = [text for text in phrases if text.encode(codec, "replace").decode(codec) == text]
        for kind, size, count in (("two phrases", 2, 25), ("twenty phrases", 20, 5)) if phrases[20:] else ():
            yield from ((kind, "\n".join(rng.sample(phrases, size)) + "\n", codec) for _ in range(count))


def main() -> None:
    detectors: dict[str, Callable[[str, bytes], str]] = {
        "coverdex": lambda kind, data: (detect_codec if kind in ("tags", "two phrases") else file_codec)(data, None)
    }
    for name, detect in RIVALS.items():
        with suppress(ImportError):
            module = importlib.import_module(name)
            detectors[name] = lambda _, data, detect=detect, module=module: detect(module, data)  # type: ignore[misc]
    samples = [sample for sample in (*named_songs(), *translations()) if not sample[1].isascii()]
    for name, detector in detectors.items():
        right = defaultdict(list)
        for kind, text, codec in samples:
            data = text.encode(codec)
            right[kind].append(data.decode(detector(kind, data) or "ascii", "replace") == text)
        print(name, *(f"{kind}: {sum(marks)} of {len(marks)}" for kind, marks in right.items()), sep="\t")


if __name__ == "__main__":
    main()
