"""Words that a user already has, as plain text, as LRC, or as timed syllables."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from descriptors.errors import InputError
from descriptors.words import FILE, Line, Words
from indexer.inputs.text import file_codec

LARGEST_BYTES = 1 << 20
_MOST_LINES, _LONGEST_LINE = 5000, 20_000
_PAUSE_S, _LINE_LETTERS = 1.5, 60  # where syllables without line marks are broken into lines

_TIME = r"(\d{1,3}):(\d\d?)(?::(\d\d?)(?=[.,]))?(?:[.,:](\d{1,9}))?"
_LINE_STAMP = re.compile(rf"\s*+\[\s*+{_TIME}(?:-\d)?\s*+\]")  # NetEase adds "-1" to the stamps of credits
_ANY_STAMP = re.compile(rf"[\[<]\s*+{_TIME}(?:-\d)?\s*+[\]>]")
_OFFSET = re.compile(r"(?im)^[ \t]*+\[offset: *+([+-]?\d{1,7}) *+\]")
_CHORD = r"[A-G][#b]?(?:maj|min|m|dim|aug|sus|add|\d){0,4}(?:/[A-G][#b]?)?"
_SINGER = r"(?:[MFD]|v\d|[男女合][声聲]?|合唱) ?[:：] *"  # noqa: RUF001
_MARKUP = re.compile(rf"\[{_CHORD}\]|^{_SINGER}|</?[biu]>")  # a chord, a duet's singer, or emphasis
_ROLE = (  # the labels of credits, in languages that have spaces between words
    "lyrics?|lyricists?|words|music|lrc|composers?|composition|arranger|arrangement|producers?|writers?|singers?|vocals?"
    "|artist|title|song|album|mix|mixing|mastering|recording|engineer|guitars?|bass|drums|piano|keyboards?|strings|op|sp"
    "|isrc|publisher|label|paroles|musique|auteur|compositeur|interprète|letra|m[uú]sica|autore?|compositore?|int[eé]rprete"
    "|testo|text|tekst|musik|muziek|komponist|interpret|słowa|muzyka|hudba|söz|müzik|beste|düzenleme|penyanyi|cipt(aan)?"
    "|sáng tác|ca sĩ|trình bày|nhạc|lời|слова|музыка|музика|текст|автор|исполнитель|композитор|στίχοι|μουσική"
    "|كلمات|[أا]لحان|توزيع|غناء|מילים|לחן|गीतकार|गीत|संगीत|गायक|คำร้อง|ทำนอง|เรียบเรียง|ศิลปิน|작사|작곡|편곡|노래|가수"
    "|[词詞曲歌唄詩鼓]"
)
_ROLE_PART = (  # Chinese and Japanese labels are compounds, such as "混音工程师" for a mixing engineer
    "[作填][词詞詩曲]|[词詞]曲|[编編谱譜][曲辑輯写寫程]|歌[词詞手名曲]|[演原翻主配伴]唱|[制製]作|[监監][制製督唱]|[混录錄]音|[缩縮]混"
    "|母[带帶]|[和人][声聲音]|出品|[发發]行|[策企][划劃]|[统統][筹籌]|[专專][辑輯]|翻[译譯]|[后後]期|推[广廣]|[营營][销銷]|版[权權]"
    "|[总總][监監]|工程|吉他|[贝貝]斯|[键鍵][盘盤]|[弦器击擊音][乐樂]|[钢鋼提]琴|鼓手|二胡|琵琶|古[筝箏]|笛"
    "|宣[发發传傳]|封面|工作室|アーティスト|ボーカル"
)
_CREDIT = re.compile(
    rf"(?i)\W*+(({_ROLE})((\W{{1,3}}|\s(and|et|und|ve|và|[eiyи])\s)({_ROLE})){{0,4}}( by)?"
    rf"|[^:：]{{0,12}}({_ROLE_PART})[^:：]{{0,40}}|[词詞曲鼓][ a-z/]{{1,20}})\s*+[:：].*"  # noqa: RUF001
    r"|(lyrics|words|music|lrc|written|composed|arranged|produced|mixed|mastered|synced|created)( by\b| ?:).{0,80}"
    r"|.*(未[经經].{0,12}([许許]可|授[权權])|版[权權]所有|著作[权權]).*"  # a notice of copyright
)
_NOT_SUNG = re.compile(
    rf"(\[[^][]*+\]\s*+)++|\[[a-z#]{{1,10}}:.*\]|\{{.*\}}|({_CHORD}[\s|-]++)+{_CHORD}"
    r"|(?i:\(?(intro|verse|(pre-?)?chorus|refrain|bridge|outro|solo)( ?\d)?(:?\)|:| \d)"
    r"|\W*+(instrumental|no lyrics( found| available)?|lyrics not (found|available)|n/a)\W*+"
    r"|(.{0,40}\s)?(https?://|www\.)\S++)"
    r"|.{0,16}[纯純]音[乐樂].{0,8}"  # "instrumental"
)
_LOG = re.compile(
    r"(?im)^\W*+(exact audio copy|eac extraction|x lossless decoder|xld extraction|dbpoweramp|cuetools|cueripper"
    r"|foobar2000|aucdtect|cdparanoia|log created by|used drive|official dr value|track ?list(ing)?\W*+$"
    r"|#extm3u|\[playlist\]|track \d++ audio)"
)
_DATA = re.compile(
    r"(?i)[\"(]?[-+]?\d[\d.,:]*+[\")]?([\s,;|].{0,200})?(?<![,;])"  # a time or a track number first
    r"|(.*[\\/])?[^\\/]*\.(mp3|flac|wav|m4a|ogg|opus|aiff?|wma|ape|wv|mp4|mid|cue|jpg)\b.{0,50}|\w++://\S++"
    r"|.*\s[(\[]?\d\d?:\d\d[)\]]?|.*\t.*\t.*|[0-9a-f]{32}.*"
    r"|(artist|title|album|year|date|genre|label|format|codec|bit ?rate|sample ?rate|channels|source|encoder|ripped by"
    r"|size|length|duration|bpm|key|licen[cs]e|url|isrc|track|composer|copyright|comment)[ .\t]*+[:=].*"
)


def read_lyrics(data: bytes, name: str, encoding: str | None = None) -> Words | None:
    """The words in an ``.lrc`` or ``.txt`` file; None if it has none, or is plainly a log, a list or labels.

    ``encoding`` is for a file that is not Unicode.
    """
    is_lrc = name.lower().endswith(".lrc")
    if len(data) > LARGEST_BYTES:
        if is_lrc:
            raise InputError(f"{name}: over the limit of {LARGEST_BYTES >> 20} MiB for lyrics")
        return None
    text = data.decode(file_codec(data, encoding), "replace").replace("\0", "")  # some programs pad with NUL
    if re.search("[\x01-\x08]", text) or (not is_lrc and _is_other_text(text)):
        return None
    return parse_lyrics(text, FILE)


def _is_other_text(text: str) -> bool:
    lines = [line.strip()[:300] for line in text.splitlines()[:_MOST_LINES] if any(map(str.isalnum, line))]
    if sum(bool(_LINE_STAMP.match(line)) for line in lines) > len(lines) / 2:
        return False
    return bool(_LOG.search("\n".join(lines))) or 2 * sum(map(_is_data, lines)) > len(lines)


def _is_data(line: str) -> bool:
    is_numbered_verse = re.match(r"\d\d?[.)]? ", line) and len(line.split()) > 12
    return bool(_DATA.fullmatch(line)) and not is_numbered_verse


def _seconds(stamp: re.Match[str]) -> float:
    first, second, third, fraction = stamp.groups()
    whole = 3600 * int(first) + 60 * int(second) + int(third) if third else 60 * int(first) + int(second)
    return whole + float(f"0.{fraction or 0}")


def _sung(text: str) -> str:
    """A line without stamps and markup; nothing for a header, a section's name, a credit or a row of chords."""
    text = " ".join(_MARKUP.sub("", _ANY_STAMP.sub("", text).strip()).split())
    text = re.sub("[\x00-\x1f\ufeff\ud800-\udfff]", "", text)
    is_remark = len(text) < 300 and (_NOT_SUNG.fullmatch(text) or _CREDIT.fullmatch(text))
    return text if any(map(str.isalpha, text)) and not is_remark else ""


def _is_among_credits(lines: list[str], at: int, words: str) -> bool:
    """Whether a line is "Title - Artist" above a credit, or a credit with a label of its own between two others."""

    def is_credit(near: int) -> bool:
        return 0 <= near < len(lines) and bool(_CREDIT.fullmatch(_ANY_STAMP.sub("", lines[near][:300])))

    is_labelled = re.match(r".{1,30}[:\uff1a]", words) and is_credit(at - 1)
    return bool(is_labelled or (" - " in words and at < 20)) and is_credit(at + 1)


def parse_lyrics(text: str, source: str) -> Words | None:
    """Plain lines, or LRC, in which a line lasts until the next stamp. None if nothing in it is sung."""
    rows: list[tuple[list[float], str]] = []
    lines = re.sub(r"(?i)<br ?/?>", "\n", text.lstrip("\ufeff")).splitlines()[: 4 * _MOST_LINES]
    for line in lines:
        starts_s, at = list[float](), 0
        while len(starts_s) < 100 and (stamp := _LINE_STAMP.match(line, at)):
            starts_s, at = [*starts_s, _seconds(stamp)], stamp.end()
        rows.append((starts_s, _sung(line[at : at + _LONGEST_LINE])))
    rows = [row for at, row in enumerate(rows) if not _is_among_credits(lines, at, row[1])]
    sung = [bool(starts_s) for starts_s, words in rows if words]
    if not sung:
        return None
    if 2 * sum(sung) < len(sung):
        return Words(tuple(Line(words) for _, words in rows if words)[:_MOST_LINES], source)
    offset = _OFFSET.search(text.replace("\r", "\n").lstrip("\ufeff"))
    return _timed(rows, int(offset[1]) / 1000 if offset else 0.0, source)


def _timed(rows: list[tuple[list[float], str]], offset_s: float, source: str) -> Words:
    """A positive offset makes the words come sooner. A line without a stamp goes with the one above it."""
    timed, latest_s = list[tuple[float, str]](), list[float]()
    for starts_s, words in rows:
        latest_s = starts_s or latest_s
        timed += [(round(max(start_s - offset_s, 0.0), 3), words) for start_s in latest_s]
    timed.sort(key=lambda pair: pair[0])
    stamps_s = [start_s for start_s, _ in timed]
    ends_s = [*stamps_s, None]
    lines = (Line(words, start_s, ends_s[bisect_right(stamps_s, start_s)]) for start_s, words in timed if words)
    return Words(tuple(lines)[:_MOST_LINES], source)


def join_syllables(events: Sequence[tuple[float, str]], source: str) -> Words | None:
    """Lines from timed pieces of text, each a syllable, a word or a whole line. A line break in one starts a line.

    Karaoke files put spaces between words. Notation programs put none, and a hyphen after a syllable inside a word.
    """
    events = [(time_s, re.sub(r"\r\n?", "\n", text)) for time_s, text in events[: 20 * _MOST_LINES]]
    pieces = [text for _, text in events if text.strip()]
    is_spaced = 10 * sum(text.strip("\n") != text.strip() for text in pieces) > len(pieces)
    is_lines = not is_spaced and 2 * sum(" " in text.strip() or len(text) > 12 for text in pieces) > len(pieces)
    has_breaks = sum("\n" in text for _, text in events) > max(len(pieces) // 50, 0)
    rows: list[tuple[list[float], str]] = []
    line, start_s = "", 0.0
    for (time_s, text), (next_s, _) in pairwise([*events, (float("inf"), "")]):
        text = _as_joined(text, is_spaced) if not is_lines else f"{text}\n"
        is_due = next_s - time_s > _PAUSE_S or len(line) > _LINE_LETTERS
        if not has_breaks and is_due and (text.endswith(" ") or not text.isascii() or next_s - time_s > 2 * _PAUSE_S):
            text += "\n"
        for at, part in enumerate(text.split("\n")):
            if at and line.strip():
                rows.append(([start_s], _sung(line)))
            line = "" if at else line
            start_s = start_s if line.strip() else time_s
            line += part
    rows += [([start_s], _sung(line))] if line.strip() else []
    return _timed(rows, 0.0, source) if any(words for _, words in rows) else None


def _as_joined(syllable: str, is_spaced: bool) -> str:
    syllable = syllable.replace("_", "")  # a note that is held
    if re.search(r"- ?$", syllable):
        return syllable.rstrip("- ")
    is_unspaced_script = syllable[-1:] >= "\u0e00" and not "\u1e00" <= syllable[-1:] < "\u2e80"
    return syllable if is_spaced or is_unspaced_script else f"{syllable} "
