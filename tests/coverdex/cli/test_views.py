from dataclasses import replace

import pytest
from rich.cells import cell_len
from typer.main import get_command

from coverdex import Group, Match, Passage, QueryResult, Track
from coverdex.cli import views
from coverdex.cli.main import app

FOLDER = "/home/someone/Music/" + "a long folder name/" * 6
NAMES = [("Procol Harum", "A Whiter Shade of Pale"), (None, None), ("歌手" * 20, "曲名" * 20)]
TRACKS = [
    Track(
        track_id=f"{at}" * 20,
        path=f"{FOLDER}file-{at}.mp3",
        duration_s=240,
        title=title,
        artist=artist,
        album=None,
        work=None,
        paths=(),
        tags={},
        metadata={},
    )
    for at, (artist, title) in enumerate(NAMES)
]
EVIDENCE = {
    "score": 12.3,
    "transposition_semitones": -2,
    "tempo_ratio": 1.1,
    "query_span_s": (0, 4000),
    "track_span_s": (700, 900),
}
MATCHES = tuple(
    Match(
        track_id=one.track_id,
        path=one.path,
        title=one.title,
        artist=one.artist,
        probability=chance,
        is_match=chance >= 0.5,
        relation="copy" if chance >= 0.5 else None,
        **EVIDENCE,
    )
    for one, chance in zip(TRACKS, (0.99, 0.2, 0.19), strict=True)
)
RESULT = QueryResult(query=f"{FOLDER}query.mp3", matches=MATCHES, accepted=1)
VIEWS = {
    "query": lambda: views.query(RESULT),
    "list": lambda: views.tracks(TRACKS),
    "groups": lambda: views.groups([Group(recordings=(tuple(TRACKS[:2]), (TRACKS[2],)))]),
}


@pytest.mark.parametrize("columns", [80, 120])
@pytest.mark.parametrize("view", VIEWS)
def test_rows_fit_and_the_name_always_shows(view, columns, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    VIEWS[view]()
    out = capsys.readouterr().out
    assert max(map(cell_len, out.splitlines())) <= columns
    assert all(name in out for name in ("Procol Harum", "Shade of Pale", "file-1.mp3", "曲名"))
    if view == "query":
        assert ("in track" in out, "key" in out, "query.mp3: 1 match, 1 possible" in out) == (
            columns == 120,
            True,
            True,
        )


@pytest.mark.parametrize("view", VIEWS)
def test_a_pipe_gets_whole_paths(view, capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    VIEWS[view]()
    out = capsys.readouterr().out
    assert all(track.path in out for track in TRACKS)


def test_copies_with_one_title_are_told_apart(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    views.tracks([TRACKS[0], replace(TRACKS[0], track_id="0" * 10 + "1" * 10, path=f"{FOLDER}copy.flac")])
    out = capsys.readouterr().out
    assert all(part in out for part in ("file-0.mp3", "copy.flac", "00000000001 "))


def test_verdicts_and_a_count_beyond_top(capsys):
    views.query(replace(RESULT, accepted=12))
    heading, _, *rows = capsys.readouterr().out.strip().splitlines()
    assert heading.endswith(": 12 matches, 1 shown")
    assert [(row.split()[1], "x1.10" in row) for row in rows] == [("copy", True), ("possible", True), ("no", False)]


def test_a_copy_that_is_aired_twice_lists_both_times(capsys):
    airings = tuple(Passage(query_span_s=(0, 4), track_span_s=(at, at + 4)) for at in (60, 600))
    for passages, is_listed in ((airings, True), (airings[1:], False)):
        views.query(replace(RESULT, matches=(replace(MATCHES[0], passages=passages),)))
        assert ("10:00-10:04" in capsys.readouterr().out) == is_listed


def test_h_works_everywhere(cli):
    def paths(command):
        yield []
        for name, child in getattr(command, "commands", {}).items():
            yield from ([name, *rest] for rest in paths(child))

    for words in paths(get_command(app)):
        shown = cli(*words, "-h")
        assert (shown.status, shown.out[:6]) == (0, "Usage:")
