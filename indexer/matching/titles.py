"""Titles in a form that can be compared: two tracks have the same title if their keys are equal.

A key holds a title's letters and digits only, so "Don't Stop", "dont stop" and "Don_t_Stop.mp3" share one.
"""

import re
import unicodedata

from indexer.inputs.names import unescaped

# Accents of Latin, Greek and Cyrillic, and the optional vowels of Hebrew and Arabic. Other scripts' marks are letters.
_OPTIONAL_MARKS = re.compile("[\u0300-\u036f\u0591-\u05c7\u0640\u064b-\u065f\u0670\ufe00-\ufe0f]")
_PLAIN_FORMS = str.maketrans(
    dict(zip("øłđð\u0131【】\u3014\u3015\u2010\u2013\u2014\u2212", "olddi[][]----", strict=True))
    | {"æ": "ae", "œ": "oe"}
)

_NOTE = re.compile(
    r"""
      (\d{4}\ )?(live|mono|stereo|demo|acoustic|unplugged|instrumental|karaoke|cover|explicit|clean|single|reprise
        |bonus(\ track)?|take\ \d+|hd|hq|mv|lyrics?|audio|video|sped\ up|.*\bslowed.*|nightcore.*
        |en\ vivo|ao\ vivo|en\ direct|dal\ vivo|现场|現場|伴奏|翻唱)(\ ?[/;,].*|\ \d{4})?
    | (live|recorded)\ (at|in|from|on|@)\ .* | from\ (["'“]|the\ .*(film|movie|musical|picture|series)).*
    | (feat|ft|featuring|prod)\b.* | official\ .*(video|audio|visuali[sz]er) | lyrics?\ video | music\ video
    | .*\bre-?master.* | .*\b(version|ver\.|versao|versione|mix|remix|rmx|edit)(\ ?/.*|\ \d{4})? | .+版
    | (piano|guitar|acoustic|live)\ cover
    """,
    re.VERBOSE,
)
_FEATURING = re.compile(r"\s(feat\.?|ft\.|featuring)\s.*|\sft\s[a-z].*|\sofficial (music |lyrics? )?(video|audio)\b.*")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)(?:[)\]}]|$)")
_PART = re.compile(r"\b(?:part|pt|teil|partie|parte)\b\.? ?(\d+|[ivx]+|one|two|three)\b")
_NUMERALS = {"i": "1", "ii": "2", "iii": "3", "iv": "4", "v": "5", "one": "1", "two": "2", "three": "3"}
_FIELDS = re.compile(r"\s+(?:-+|\|)\s+")

# "03 Title", "3. Title", "1-03 Title" and "A2. Title", but not "99 Luftballons" or "5.15".
_TRACK_NUMBER = re.compile(r"(\d{1,2}[-.])?0\d{1,2}[-.) ]+(?=.)|([a-d]|\d{1,2}[-.])?\d{1,3} ?[-.)](\s+|(?=[^\W\d]{2}))")
_FILE_NUMBER = re.compile(r"(\d[-.]?)?[0-3]\d +(?=.)")  # at the start of a file's name, "12 Title" is numbered too

_PLACEHOLDERS = """
    intro introduction introduccion introducao introduzione einleitung outro interlude interludio intermezzo
    intermission skit prelude preludio overture ouverture prologue epilogue finale reprise instrumental bonus
    bonustrack hiddentrack silence applause credits endcredits opening ending theme maintheme maintitle medley demo
    live track trk audiotrack audio title titel titre titulo titolo piste pista faixa traccia spur spar nummer utwor
    sciezka stopa raita parca untitled untitledtrack notitle noname unnamed unknown unknowntitle unknowntrack
    sanstitre sintitulo semtitulo senzatitolo ohnetitel unbenannt unbekannt unbekanntertitel zondertitel naamloos
    beztytulu inconnu pisteinconnue desconocido pistadesconocida recording newrecording voicememo side sidea sideb
    cd disc part chapter file
    трек дорожка аудиодорожка безназвания безназви неизвестно интро аутро вступление
    トラック 無題 イントロ アウトロ 曲目 音轨 音軌 无题 未命名 无标题 未知 未知标题 未知曲目 序曲 前奏 间奏
    트랙 무제 제목없음 인트로 아웃트로 مقطع مقدمة بدونعنوان רצועה ट्रैक แทร็ก
"""
_TEMPO_MARKS = """
    grave largo larghetto larghissimo lento adagio adagietto adagissimo andante andantino moderato allegretto allegro
    allegrissimo vivace vivacissimo vivo presto prestissimo maestoso sostenuto tempo
    langsam massig massige bewegt lebhaft schnell rasch ruhig lent lentement modere vif vite anime
"""
_FORMS = """
    movement movt mvt mvmt mov satz mouvement movimento movimiento часть 楽章 乐章 樂章 악장 finale intermezzo
    scherzo minuet minuetto menuet menuetto menuett trio rondo rondeau aria air recitative recitativo rezitativ
    chorus chor coro choral chorale fugue fuga fuge prelude preludio praeludium toccata cadenza coda introduzione
    allemande allemanda courante corrente sarabande sarabanda gigue giga gavotte gavotta bourree siciliana siciliano
    romanze romanza marcia variation variations variazione variazioni variatio var tema thema
"""
_QUALIFIERS = """
    a al alla assai con di e ed et und and un poco pochissimo piu meno molto ma non troppo tanto quasi mosso moto
    brio fuoco spirito anima grazia espressione espressivo cantabile grazioso agitato appassionato animato tranquillo
    giocoso giusto comodo energico scherzando spiritoso risoluto semplice dolce marcato lamentoso funebre primo
    attacca da capo sehr nicht zu etwas ziemlich doch aber tres assez peu trop pas no nr 第 제
    first second third fourth fifth 一 二 三 四 五
"""
_SPEED_MARK = re.compile(
    r"night ?core|day ?core|(sped|speed(ed)?|pitch(ed)?|slow(ed)?)[ -]?(up|down)|slowed|pitched|screwed|chipmunk"
    r"|(?<![\w.])([012][.,]\d+ ?x|x ?[012][.,]\d+)(?!\w)|\b(fast|slow)(er)? (version|ver|edit)\b|\b432 ?hz"
    r"|acelerad[ao]|accelere|ralenti|ускорен|замедлен|加速|降速|减速|倍速|慢速"
)


def _folded(text: str) -> str:
    """Without case, accents and width. Underscores are spaces."""
    if not text.isascii():
        text = _OPTIONAL_MARKS.sub("", unicodedata.normalize("NFKD", text.replace("\u00b4", "'")).casefold())
        text = unicodedata.normalize("NFC", text).translate(_PLAIN_FORMS)
    return " ".join(text.lower().replace("_", " ").split())


def _letters(text: str) -> str:
    text = text.strip().removeprefix("the ").replace("&", "and")
    if text.isascii():
        return re.sub(r"[^a-z0-9]+", "", text)
    return "".join(char for char in text if unicodedata.category(char)[0] in "LNM")


_PLACEHOLDER = re.compile(rf"(\d*({'|'.join(_folded(_PLACEHOLDERS).split())})(no)?\d*){{1,2}}|\d{{0,2}}|0\d+")


_MOVEMENT_WORDS = frozenset(_folded(_TEMPO_MARKS + _FORMS).split())
_QUALIFYING_WORDS = frozenset(_folded(_QUALIFIERS).split())
_MOVEMENT_NUMBER = re.compile(r"\d{1,2}(st|nd|rd|th|er?|eme)?|(?=.)x{0,3}(i[xv]|v?i{0,3})")


def _is_movement(text: str) -> bool:
    """Whether it only numbers a movement or gives its tempo or form, as "I. Allegro con brio" and "2nd Mvt" do."""
    words = re.findall(r"\d+[a-z]{0,3}\b|[楽乐樂]章|[第一二三四五]|[^\W\d]+|\d+", text)
    rest = [word for word in words if not _MOVEMENT_NUMBER.fullmatch(word)]
    if not rest:
        return len(words) == 1
    return not _MOVEMENT_WORDS.isdisjoint(rest) and _MOVEMENT_WORDS.issuperset(set(rest) - _QUALIFYING_WORDS)


def speed_marks(text: str) -> set[str]:
    """The words in a title or a path that announce another speed or pitch, such as "nightcore" and "slowed"."""
    return {found[0] for found in _SPEED_MARK.finditer(_folded(text))}


def _without_brackets(text: str) -> str:
    """Brackets after the title go. Round ones that open it or stand inside it stay, unless they hold a note."""

    def kept(found: re.Match[str]) -> str:
        inside, before, after = found[1].strip(), text[: found.start()], text[found.end() :]
        if _NOTE.fullmatch(inside) or inside.isdigit():
            return " "
        is_inside_title = found[0][0] == "(" and re.match(r"\s*\w", after) and not _FEATURING.match(after)
        is_all_there_is = not (before or after) or before.rstrip().endswith("untitled")
        return f" {inside} " if is_inside_title or is_all_there_is or _PART.fullmatch(inside) else " "

    for _ in range(2):  # brackets within brackets
        text = _BRACKETS.sub(kept, text)
    return text.strip()


def _file_title(path: str) -> str:
    """A file's name without its suffix, with " - " between its fields."""
    if "://" in path:
        path = unescaped(path.partition("?")[0])
    name = re.sub(r"\.[A-Za-z][A-Za-z0-9]{1,4}$", "", path.replace("\\", "/").rpartition("/")[2])
    if " " not in name:
        name = re.sub(r"(?i)_+(live|demo|remix|acoustic|remastered)_$", "", name)  # brackets saved as underscores
        if name.count("+") == 2:  # artist+album+title
            return name.rpartition("+")[2]
        if "_" in name:
            return re.sub(r"(?<=[^_]{2})-(?=[^_]{2})", " - ", name) if re.match(r"\d+-.+-", name) else name
    return name


def title_key(title: str | None, path: str, artist: str | None = None) -> str | None:
    """The key of a track's title, or None if it names no work, as "Intro", "Track 01" and "I. Allegro" do not.

    ``title`` comes from tags or metadata. Without one, the last field of the file's name in ``path`` is taken, as in
    "03 - Artist - Title (Live).mp3". A field that equals ``artist`` is left out, as are track numbers and notes.
    """
    is_tagged = bool(title and title.strip())
    text = _without_brackets(_folded(title if title and is_tagged else _file_title(path)))
    number = _TRACK_NUMBER.match(text) or (None if is_tagged else _FILE_NUMBER.match(text))
    first, *others = _FIELDS.split(text[number.end() if number else 0 :])
    fields = [
        _FEATURING.sub("", field) for field in (first, *(field for field in others if not _NOTE.fullmatch(field)))
    ]
    if artist and fields[1:]:
        fields = [field for field in fields if _letters(field) != _letters(_folded(artist))] or fields[:1]
    if not is_tagged:
        if fields[2:] and _letters(fields[-1]) in _letters(fields[0]):  # "Artists - Title - Artist"
            fields.pop()
        fields = fields[-2:] if _PART.fullmatch(fields[-1]) else fields[-1:]
        if others and (number := _TRACK_NUMBER.match(fields[0])):
            fields[0] = fields[0][number.end() :]
    key = _letters(_PART.sub(lambda part: f"part{_NUMERALS.get(part[1], part[1])}", " ".join(fields)))
    return None if _PLACEHOLDER.fullmatch(key) or _is_movement(" ".join(fields)) else key
