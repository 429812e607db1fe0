"""The page in headless Chromium, against a real ``coverdex serve``."""

import os
import re
import shutil
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright

from indexer import Catalog
from tests import music
from tests.harness import COVERDEX, free_port, is_listening, optional, running, until

HOSTILE = '<img src=x onerror="document.title=1">'
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def site(shared, tmp_path_factory):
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
    with running(*COVERDEX, "serve", catalog, "--port", port, "--token", "secret"), sync_playwright() as playwright:
        until(lambda: is_listening(port))
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        yield SimpleNamespace(browser=browser, url=f"http://127.0.0.1:{port}/")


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
        [re.compile(r"Cover.*song-1.*3 semitones higher.*1\.(19|20|21)")]
    )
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
    expect(page.get_by_role("alert")).to_contain_text("<b>.mp3: not audio")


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
