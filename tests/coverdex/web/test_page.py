"""The page in headless Chromium, against a real ``coverdex serve``."""

import os
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from coverdex import Catalog
from descriptors.words import FILE, TRANSCRIPT, Line, Words
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from segmenters.drawing import colour
from tests import music
from tests.harness import COVERDEX, free_port, is_listening, optional, running, until
from tests.linking import link, store_links

HOSTILE = '<img src=x onerror="document.title=1">'
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def site(shared, library, tmp_path_factory):
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    optional(chromium, "chromium on the PATH, or its path in CHROMIUM")
    folder, port = tmp_path_factory.mktemp("site"), free_port()
    catalog = shutil.copytree(shared, folder / "catalog")
    music.encode(folder / "odd.wma", music.song(20), "wmav2", tags={"title": HOSTILE})
    for number in range(20):
        music.save(folder / f"moved-{number}.wav", music.seconds(music.song(21), number, number + 6))
    Catalog(catalog).ingest([folder / "odd.wma", *folder.glob("moved-*")])
    for path in folder.glob("moved-*"):
        path.unlink()
    for number, text in ((0, "a paper boat drifts past the mill"), (3, f"A paper boat drifts past the mill {HOSTILE}")):
        with writing(Store(catalog)) as writer:
            lines = Line(text, 20 + number, 26), Line(f"lanterns number {number}" * number or "oh", 50, 55)
            serial = writer.snapshot.find(library / f"song-{number}.wav")
            writer.put_words(serial, Words(lines, TRANSCRIPT if number else FILE))
            writer.commit()
    chances = (1, 0.999), (2, 0.25), (3, 0.45), (4, 0.35)  # song 0 was found to be song 1, and perhaps song 2, 3 or 4
    store_links(catalog, [link(0, other, chance, spans=((0, 50), (10, 60))) for other, chance in chances])
    with (
        running(*COVERDEX, "serve", catalog, "--port", port, "--token", "secret", "--allow-review"),
        sync_playwright() as playwright,
    ):
        until(lambda: is_listening(port))
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-quic", "--disable-background-networking"]
        )
        yield SimpleNamespace(browser=browser, url=f"http://127.0.0.1:{port}/", catalog=catalog)


@pytest.fixture
def page(site):
    page, faults = site.browser.new_page(viewport={"width": 360, "height": 720}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: site.url[:-1] in request.url or faults.append(request.url))
    page.goto(site.url)
    page.get_by_label("token").fill("secret")
    page.keyboard.press("Enter")
    expect(page.locator("#sign-in")).to_be_hidden()
    yield page
    assert not faults
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.close()


def position(page, side):
    until(lambda: page.locator(f"#{side}-audio").evaluate("audio => !audio.paused && !audio.seeking"), 30)
    return page.locator(f"#{side}-audio").evaluate("audio => audio.currentTime")


def open_track(page, words):
    page.get_by_role("link", name="Catalogue").press("Enter")
    expect(page.locator("#count")).to_have_text(re.compile("25 of 27"))
    page.get_by_role("searchbox").fill(words)
    page.keyboard.press("Enter")
    expect(page.locator("#tracks li")).to_have_count(1)
    page.locator("#tracks a").press("Enter")


def test_hear_a_match_and_switch_in_place(page, tmp_path):
    page.locator("#file").set_input_files(music.save(tmp_path / "cover.wav", music.cover(1)))
    expect(page.locator("#matches li")).to_contain_text(
        [re.compile(r"Version.*song-1.*3 semitones higher.*1\.(19|20|21)")]
    )
    expect(page.locator("#matches polygon").first).to_be_visible()
    for name in ("Query's sections", "Track's sections"):
        expect(page.get_by_role("toolbar", name=name).get_by_role("button").nth(1)).to_be_visible()
    page.locator("#matches").get_by_role("button", name="Play query").press("Enter")
    position(page, "query")
    page.get_by_role("button", name="Pause").click()
    page.get_by_label("Position").fill("30")
    page.keyboard.press("s")
    assert position(page, "track") == pytest.approx(36.5, abs=1.5)
    assert page.locator("#query-audio").evaluate("audio => audio.paused")


def test_no_match_and_a_bad_file_are_said_plainly(page, tmp_path):
    page.locator("#file").set_input_files(music.save(tmp_path / "noise.wav", music.noise(10)))
    expect(page.locator("#outcome")).to_have_text("No match for noise.wav")
    page.locator("#file").set_input_files({"name": "<b>.mp3", "mimeType": "audio/mpeg", "buffer": b"words"})
    expect(page.locator(".fault")).to_contain_text("<b>.mp3: not audio")


def test_paging(page):
    page.get_by_role("link", name="Catalogue").click()
    expect(page.locator("#tracks li")).to_have_count(25)
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#tracks li")).to_have_count(2)
    expect(page.get_by_role("button", name="Next")).to_be_disabled()


def test_section_of_a_format_the_browser_lacks_plays_by_keyboard_and_tags_stay_text(page):
    open_track(page, "odd.wma")
    expect(page.locator("#track-name")).to_have_text(HOSTILE)
    page.get_by_role("toolbar", name="Sections").get_by_role("button").first.press("ArrowRight")
    minutes, seconds = re.search(r"(\d+):(\d+)", page.locator(":focus").get_attribute("title")).groups()
    page.keyboard.press("Enter")
    assert position(page, "track") == pytest.approx(60 * int(minutes) + int(seconds) + 0.5, abs=1.5)
    assert int(seconds) > 2
    with page.expect_download() as download:
        page.get_by_role("link", name="JAMS").click()
    assert download.value.suggested_filename.endswith(".jams")
    assert page.title() == "Coverdex"


def test_moved_audio_is_explained(page):
    open_track(page, "moved-19.wav")
    page.locator(".chips button").first.click()
    expect(page.get_by_role("alert")).to_contain_text("moved or changed")


def test_several_files_are_each_queried(page, tmp_path):
    files = [music.save(tmp_path / f"{seed}.wav", music.seconds(music.song(seed), 5, 20)) for seed in (2, 3)]
    page.locator("#file").set_input_files(files)
    expect(page.locator("#find .matches li")).to_contain_text([re.compile("Copy.*song-2"), re.compile("Copy.*song-3")])


def test_space_pauses_and_resumes_while_the_playhead_follows(page):
    open_track(page, "song-3.wav")
    page.locator(".chips button").nth(1).click()
    started_s = position(page, "track")
    until(lambda: position(page, "track") > started_s + 1)
    page.keyboard.press("Space")
    paused_s = page.locator("#track-audio").evaluate("audio => audio.paused && audio.currentTime")
    assert paused_s > started_s + 1
    head = page.locator("#track .playhead")
    until(
        lambda: head.evaluate("head => parseFloat(head.style.left)") == pytest.approx(100 * paused_s / 64, abs=0.2), 5
    )
    page.keyboard.press("Space")
    assert position(page, "track") >= paused_s


def test_sections_are_whole_and_coloured_as_in_plots(page):
    open_track(page, "song-3.wav")
    blocks = page.get_by_role("toolbar", name="Sections").get_by_role("button")
    expect(blocks.first).to_have_text(re.compile("A"))
    shown = blocks.evaluate_all(
        "all => all.map(one => [one.title, one.style.backgroundColor, one.scrollWidth - one.clientWidth])"
    )
    for title, background, clipped in shown:
        assert "#" + bytes(map(int, re.findall(r"\d+", background))).hex() == colour(re.match(r"\w+", title)[0])
        assert clipped <= 0
        assert len(set(re.findall(r"\d+:\d+", title))) == 2


def test_a_click_on_a_scans_timeline_plays_that_moment_beside_the_track(page, tmp_path):
    mix = np.concatenate([music.seconds(music.song(2), 0, 30), music.seconds(music.song(3), 20, 50)])
    page.get_by_role("link", name="Scan").click()
    page.locator("#scan-file").set_input_files(music.save(tmp_path / "mix.wav", mix))
    expect(page.locator("#scan .outcome")).to_have_text("2 plays in mix.wav, 1:00")
    page.get_by_role("toolbar", name="Plays").get_by_role("button").last.click()
    assert position(page, "query") == pytest.approx(45.5, abs=2)
    page.keyboard.press("s")
    assert position(page, "track") % 32 == pytest.approx(4, abs=2.5)  # the song is its first half twice


def click_at(target, across, down=0.5):
    box = target.bounding_box()
    target.click(position={"x": across * box["width"], "y": down * box["height"]})


def test_review_shows_why_and_a_click_plays_that_place(page):
    page.get_by_role("link", name="Review").click()
    expect(page.get_by_role("toolbar", name="Second's sections").get_by_role("button").first).to_be_visible()
    click_at(page.locator("#review .ribbons"), 35 / 64, 0.98)
    assert position(page, "track") == pytest.approx(35.5, abs=2)
    page.keyboard.press("s")
    assert position(page, "query") == pytest.approx(26, abs=3)
    ours, theirs = page.locator("#review .quote").all()
    expect(page.locator("#review .quote")).to_contain_text(["First ▸ 0:20", "Second ▸ 0:23"])
    expect(ours).not_to_contain_text("machine-transcribed")
    expect(theirs).to_contain_text(f"{HOSTILE}machine-transcribed")
    theirs.click()
    assert position(page, "track") == pytest.approx(23.5, abs=1.5)


def test_a_line_finds_its_song_whose_page_has_the_words_by_section(page):
    page.get_by_label("line of its words").fill("lanterns number 3 lanterns")
    page.keyboard.press("Enter")
    page.locator("#word-results .quote").first.click()
    assert position(page, "track") == pytest.approx(50.5, abs=1.5)
    page.locator("#word-results a").first.click()
    expect(page.locator("#track-words .sung")).to_contain_text([HOSTILE, "lanterns"])
    expect(page.locator("#track")).to_contain_text("Machine-transcribed")


def decided(site):
    return {one.other_path[-10:-4]: one.decision for one in Catalog(site.catalog).links() if one.decision}


def test_review_by_keys_changes_the_works(page, site):
    page.get_by_role("link", name="Review").click()
    for key, left, name in (("2", 3, "song-3"), ("y", 3, "song-3"), ("k", 2, "song-4"), ("n", 1, "song-2")):
        expect(page.locator("#review")).to_contain_text(re.compile(f"{left} pairs? left.*{name}"))
        page.keyboard.press(key)
        assert key != "2" or position(page, "track") < 20
    expect(page.locator("#review h2")).to_have_text("No doubtful pairs are left")
    assert decided(site) == {"song-2": "unlink", "song-3": "link"}
    page.keyboard.press("u")
    expect(page.locator("#review")).to_contain_text("song-2")
    assert decided(site) == {"song-3": "link"}
    page.get_by_role("link", name="Works").click()
    expect(page.locator("#works .member")).to_contain_text([re.compile("song-[013].wav.*PCM, 256 kbit/s")] * 3)
    expect(page.locator("#works-count")).to_have_text("1 work")
    page.get_by_label("Search the works").fill("song-5")
    page.keyboard.press("Enter")
    expect(page.locator("#works-count")).to_have_text("0 works with “song-5”")
    page.get_by_label("Search the works").fill("")
    page.get_by_label("List").select_option("disagreements")
    expect(page.locator("#works-count")).to_have_text("No title or ISWC disagrees with the music.")
