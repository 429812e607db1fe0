"""What words and titles add to the notes, from files to verdicts."""

import shutil
from functools import partial

import pytest

from coverdex import Catalog, compare
from descriptors.transcription import transcriber
from descriptors.words import TRANSCRIPT
from tests import music, singing
from tests.singing import VERSES

POEM = sum(VERSES, ())
OTHER_LINES = (
    "Eleven crooked chimneys lean against the velvet morning",
    "Grandmother keeps a walrus in the cupboard by the ladder",
    "We traded all our oranges for a ticket to the glacier",
    "The postman lost his trumpet in a field of frozen barley",
)
UNKNOWN = 40  # the seed of a tune that is in no catalogue


def sung(path, samples, lines=()):
    path.parent.mkdir(exist_ok=True)
    if lines:
        path.with_suffix(".lrc").write_text("".join(f"[00:{4 * at:02}.00]{line}\n" for at, line in enumerate(lines)))
    return music.save(path, samples)


@pytest.fixture(scope="module")
def catalog(shared, tmp_path_factory):
    """The library's songs, and ``Harbour Window.wav`` with ``POEM``."""
    folder = tmp_path_factory.mktemp("evidence")
    catalog = Catalog(shutil.copytree(shared, folder / "catalog"))
    catalog.ingest(sung(folder / "Harbour Window.wav", music.song(20), POEM), workers=1)
    return catalog


def harbour(result):
    return next((one for one in result.matches if one.path.endswith("Harbour Window.wav")), None)


def test_written_words_alone_join_nothing_since_they_may_be_a_notice(catalog, tmp_path):
    path = sung(tmp_path / "query.wav", music.cover(UNKNOWN), POEM)
    result = catalog.query(path)
    assert (harbour(result) is not None, result.accepted) == (True, 0)


def test_written_words_support_a_version_and_their_lines_are_quoted(catalog, tmp_path):
    path = sung(tmp_path / "query.wav", music.cover(20), POEM)
    match, without = (harbour(catalog.query(path, lyrics=lyrics)) for lyrics in (True, False))
    assert (match.is_match, match.evidence, match.score > without.score) == (True, ("notes", "words"), True)
    assert match.lines


def test_a_query_or_scan_is_transcribed_only_on_request(catalog, tmp_path, monkeypatch, cli):
    calls, folder = [], catalog._store.folder.name
    monkeypatch.setattr(
        transcriber, "transcribe", lambda *_, **__: calls.append(1) or singing.written(POEM, TRANSCRIPT)
    )
    path = sung(tmp_path / "query.wav", music.seconds(music.cover(UNKNOWN), 0, 40))
    assert not catalog.query(path).accepted
    assert (cli("query", folder, path).status, cli("scan", folder, path).status, calls) == (0, 0, [])
    assert "words" in cli("query", folder, path, "--lyrics", "--json").rows[0]["matches"][0]["evidence"]
    assert (cli("scan", folder, path, "--lyrics").status, calls) == (0, [1, 1])


@pytest.mark.parametrize("quoted", [1, 2])
def test_a_quotation_on_another_tune_is_no_match(catalog, tmp_path, quoted):
    path = sung(tmp_path / "query.wav", music.cover(UNKNOWN), (*OTHER_LINES, *POEM[:quoted] * 3))
    result = catalog.query(path)
    assert harbour(result)
    assert not any(one.is_match for one in result.matches)


def test_other_words_or_none_cost_a_version_nothing(catalog, tmp_path):
    translated, instrumental = (
        harbour(catalog.query(sung(tmp_path / f"{len(lines)}.wav", music.cover(20), lines)))
        for lines in (OTHER_LINES, ())
    )
    assert translated.is_match
    assert translated.score == pytest.approx(instrumental.score, abs=0.05)
    assert tuple(translated.evidence) == ("notes",)


def test_compare_hears_the_same_words_on_two_tunes_only_when_asked(tmp_path, monkeypatch):
    singing.need_whisper()
    monkeypatch.setattr(transcriber, "transcribe", partial(transcriber.transcribe, model=singing.MODEL))
    one, other = (
        music.save(tmp_path / f"{seed}.wav", singing.spoken(POEM, music.song(seed), voice))
        for seed, voice in ((20, "en-us"), (UNKNOWN, "en-gb+f3"))
    )
    assert not compare(one, other).is_match
    found = compare(one, other, lyrics=True)
    assert (found.is_match, "words" in found.evidence) == (True, True)


def test_a_title_raises_the_odds_and_makes_no_match_by_itself(catalog, tmp_path):
    version = sung(tmp_path / "03 - harbour window (Live).wav", music.cover(20))
    plain, titled = (harbour(catalog.query(version, titles=titles)) for titles in (False, True))
    assert (plain.evidence, titled.evidence) == (("notes",), ("notes", "title"))
    namesake = sung(tmp_path / "Harbour Window.wav", music.cover(UNKNOWN))
    plain, titled = (harbour(catalog.query(namesake, titles=titles)) for titles in (False, True))
    assert plain.probability < titled.probability < 0.5
