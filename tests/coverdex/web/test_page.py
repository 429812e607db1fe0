"""The page in headless Chromium, against a real ``coverdex serve``."""

import csv
import io
import os
import re
import shutil
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import openpyxl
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
    twins = [shutil.copy(folder / "odd.wma", folder / name) for name in ("twin.wma", "vanished.wma")]
    untagged = (folder / "moved-0.wav").rename(folder / "a_ha+Don_t_Let_It.wav")
    Catalog(catalog).ingest([folder / "odd.wma", *folder.glob("moved-*"), *twins, untagged])
    twins[1].unlink()
    (folder / "moved-19.wav").rename(folder / "away.wav")
    for number, text in ((0, "a paper boat drifts past the mill"), (3, f"A paper boat drifts past the mill {HOSTILE}")):
        with writing(Store(catalog)) as writer:
            lines = Line(text, 20 + number, 26), Line(f"lanterns number {number}" * number or "oh", 50, 55)
            serial = writer.snapshot.find(library / f"song-{number}.wav")
            writer.put_words(serial, Words(lines, TRANSCRIPT if number else FILE))
            writer.commit()
    chances = (1, 0.999), (2, 0.25), (3, 0.45), (4, 0.35)  # song 0 was found to be song 1, and perhaps song 2, 3 or 4
    store_links(catalog, [link(0, other, chance, spans=((0, 50), (10, 60))) for other, chance in chances])
    Catalog(catalog).groups()  # stores the works' ids
    with (
        running(*COVERDEX, "serve", catalog, "--port", port, "--token", "secret", "--allow-review"),
        sync_playwright() as playwright,
    ):
        until(lambda: is_listening(port))
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-quic", "--disable-background-networking"]
        )
        yield SimpleNamespace(browser=browser, url=f"http://127.0.0.1:{port}/", catalog=catalog, folder=folder)


@pytest.fixture
def page(site):
    with opened(site, 360) as page:
        yield page


@pytest.fixture
def wide(site):
    with opened(site, 1200) as page:
        yield page


@pytest.fixture(params=[360, 1200])
def either(site, request):
    with opened(site, request.param) as page:
        yield page


@contextmanager
def opened(site, width):
    page, faults = site.browser.new_page(viewport={"width": width, "height": 720}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: site.url[:-1] in request.url or faults.append(request.url))
    page.goto(site.url)
    page.get_by_label("token").fill("secret")
    page.keyboard.press("Enter")
    expect(page.locator("#sign-in")).to_be_hidden()
    yield page
    assert not faults
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()


def position(page, side):
    until(lambda: page.locator(f"#{side}-audio").evaluate("audio => !audio.paused && !audio.seeking"), 30)
    return page.locator(f"#{side}-audio").evaluate("audio => audio.currentTime")


def downloaded(page, label, name):
    with page.expect_download() as download:
        page.get_by_role("button", name=label).first.click()
    assert download.value.suggested_filename == name
    data = download.value.path().read_bytes()
    return openpyxl.load_workbook(io.BytesIO(data)).active if label == "Excel" else data.decode("utf-8-sig")


def downloaded_rows(page, name):
    return list(csv.DictReader(downloaded(page, "CSV", name).splitlines()))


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
    rows = downloaded_rows(page, "cover.csv")
    assert next((row["query"], row["path"][-10:]) for row in rows) == ("cover.wav", "song-1.wav")
    page.get_by_role("button", name="Close the player").click()
    expect(page.locator("#player")).to_be_hidden()
    assert page.locator("#track-audio").evaluate("audio => audio.paused")


def test_no_match_and_a_bad_file_are_said_plainly(page, tmp_path):
    page.locator("#file").set_input_files(music.save(tmp_path / "noise.wav", music.noise(10)))
    expect(page.locator("#outcome")).to_have_text("No match for noise.wav")
    page.locator("#file").set_input_files({"name": "<b>.mp3", "mimeType": "audio/mpeg", "buffer": b"words"})
    expect(page.locator(".fault")).to_contain_text("<b>.mp3: not audio")


def test_one_download_holds_every_file_as_text_and_nothing_is_analysed_again(either, tmp_path):
    clip = music.save(tmp_path / '=SUM("1").wav', music.noise(6))
    (bad := tmp_path / "+bad.mp3").write_text("words")
    either.locator("#file").set_input_files([clip, bad])
    expect(either.locator("#find")).to_contain_text("All 2 files")
    either.route(re.compile("/api/(query|segment)"), lambda route: route.abort())
    sheet = downloaded(either, "Excel", "matches.xlsx")
    assert {(cell.value, cell.data_type) for cell in sheet["A"][1:]} == {(clip.name, "s"), (bad.name, "s")}
    first, *_, last = downloaded_rows(either, "matches.csv")
    assert (first["query"], last["query"]) == (f"'{clip.name}", f"'{bad.name}")
    assert "not audio" in last["error"]


def test_paging_follows_the_address_and_back_keeps_the_place(page):
    page.get_by_role("link", name="Catalogue").click()
    expect(page.locator("#tracks li")).to_have_count(25)
    chosen = page.locator("#tracks a").nth(20)
    chosen.focus()
    top = page.evaluate("scrollY")
    chosen.press("Enter")
    expect(page.locator("#track-name")).to_be_visible()
    for come_back in (page.go_back, page.reload):
        come_back()
        expect(chosen).to_be_focused()
        assert page.evaluate("scrollY") == top > 0
    page.get_by_role("searchbox").fill("never sent")
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#count")).to_contain_text("26\u201327 of 27")
    expect(page.get_by_role("button", name="Next")).to_be_disabled()
    assert (page.evaluate("scrollY"), page.title()) == (0, "Catalogue \u2013 Coverdex")


def test_a_failed_request_can_be_repeated_and_a_late_answer_is_dropped(wide):
    wide.route("**/api/tracks?*", lambda route: route.abort(), times=1)
    wide.get_by_role("link", name="Catalogue").click()
    wide.get_by_role("button", name="Try again").click()
    expect(wide.locator("#tracks li")).to_have_count(25)
    expect(wide.get_by_role("alert")).to_have_count(0)
    held = []
    wide.route("**/words", lambda route: held.append(route), times=1)
    with wide.expect_request("**/words"):
        wide.locator("#tracks a").first.click()
    wide.go_back()
    wide.locator("#tracks a", has_text="song-5.wav").click()
    expect(wide.locator("#track-name")).to_have_text("song-5.wav")
    held[0].continue_()
    expect(wide.locator("#versions")).to_contain_text("no other version")
    expect(wide.locator("#track-name")).to_have_text("song-5.wav")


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
    assert page.title() == f"{HOSTILE} \u2013 Coverdex"


def test_moved_audio_is_explained_and_plays_once_it_is_back(page, site):
    open_track(page, "moved-19.wav")
    page.locator(".chips button").first.click()
    expect(page.get_by_role("alert")).to_contain_text("moved or changed")
    (site.folder / "away.wav").rename(site.folder / "moved-19.wav")
    page.reload()
    page.locator(".chips button").first.click()
    assert position(page, "track") < 6


def test_files_that_are_chosen_while_others_wait_are_all_answered(page, tmp_path):
    files = [music.save(tmp_path / f"{seed}.wav", music.seconds(music.song(seed), 5, 20)) for seed in (2, 3)]
    held = []
    page.route("**/api/query?*", lambda route: held.append(route), times=1)
    with page.expect_request("**/api/query?*"):
        page.locator("#file").set_input_files(files[0])
    page.locator("#file").set_input_files(files[1])
    held[0].continue_()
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
    page.locator(".chips button").first.press("Space")
    until(lambda: position(page, "track") < started_s, 5)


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


def test_a_click_on_a_scans_timeline_plays_that_moment_beside_the_track(either, tmp_path):
    mix = np.concatenate([music.seconds(music.song(2), 0, 30), music.seconds(music.song(3), 20, 50)])
    either.get_by_role("link", name="Scan").click()
    either.locator("#scan-file").set_input_files(music.save(tmp_path / "mix.wav", mix))
    expect(either.locator("#scan .outcome")).to_have_text("2 plays in mix.wav, 1:00")
    either.get_by_role("toolbar", name="Plays").get_by_role("button").last.click()
    assert position(either, "query") == pytest.approx(45.5, abs=2)
    either.keyboard.press("s")
    assert position(either, "track") % 32 == pytest.approx(4, abs=2.5)  # the song is its first half twice
    either.keyboard.press("s")
    position(either, "query")
    either.get_by_label("Position").fill("10")
    either.keyboard.press("s")
    expect(either.locator("#playing")).to_have_text("Match: song-2.wav")
    assert position(either, "track") % 32 == pytest.approx(11, abs=2.5)
    sheet = downloaded(either, "Cue sheet", "mix.cue")
    assert re.findall(r'(?:FILE|TITLE) "(.*)"', sheet) == ["mix.wav", "song-2", "song-3"]


def test_a_tracks_versions_play_in_alignment_and_lead_to_its_work(either):
    open_track(either, "song-0.wav")
    either.get_by_role("button", name="Play", exact=True).click()
    position(either, "track")
    either.get_by_label("Position").fill("20")
    either.get_by_role("button", name="Play song-1.wav").click()
    expect(either.locator("#playing")).to_have_text("song-1.wav")
    assert position(either, "track") == pytest.approx(31, abs=2)
    either.keyboard.press("s")
    assert position(either, "query") == pytest.approx(22, abs=3)
    either.locator("#versions").get_by_role("link", name="Work").click()
    expect(either.locator("#works .member")).to_contain_text(["song-0", "song-1"])


def test_a_zoomed_timeline_names_its_chords_and_follows_the_sound(either, site, library):
    structure = Catalog(site.catalog).structure(library / "song-0.wav")
    open_track(either, "song-0.wav")
    expect(either.locator(".bar-lines i")).to_have_count(len(structure.downbeats_s))
    either.get_by_role("toolbar", name="Preview").get_by_role("button").click()
    assert position(either, "track") == pytest.approx(structure.preview_s[0] + 0.5, abs=1.5)
    either.get_by_role("button", name="Zoom in").click()
    first = next(chord for chord in structure.chords if chord.label != "N")
    chords = either.get_by_role("toolbar", name="Chords").get_by_role("button")
    expect(chords.first).to_have_text(first.label.replace(":maj", "").replace(":min", "m"))
    for at_s in ("55", "2"):
        either.get_by_label("Position").fill(at_s)
        position(either, "track")
        expect(either.locator("#track .playhead")).to_be_in_viewport()


def test_an_untagged_track_is_found_and_searched_with_and_the_answer_is_downloaded(page):
    open_track(page, "a-ha Don't let it")
    page.get_by_role("link", name="Search with this track").click()
    expect(page.locator("#find h2")).to_contain_text("for a_ha+Don_t_Let_It.wav")
    best = downloaded_rows(page, "a_ha+Don_t_Let_It.csv")[0]
    assert best["query"].endswith("Don_t_Let_It.wav")
    expect(page.locator("#find .card").first).to_contain_text(best["path"])
    page.locator("#find").get_by_role("link", name=f"Work {best['coverdex_work']}").first.click()
    expect(page.locator("#works .card")).to_contain_text(best["coverdex_work"])


def test_duplicates_name_each_file_and_say_which_to_keep(either, site):
    open_track(either, "odd.wma")
    either.get_by_role("link", name="Which files to keep").click()
    either.reload()
    size = f"{(site.folder / 'odd.wma').stat().st_size / 1e6:.1f} MB"
    expect(either.locator("#duplicates")).to_contain_text(f"The spare files take {size}")
    expect(either.locator("#duplicates h2")).to_have_text(HOSTILE)
    rows = (f"Keep odd.wma.*{size} · WMAV2.*1:04.*best", "Spare twin.wma.*same audio as.*odd", "Missing vanished.wma")
    expect(either.locator("#duplicates .member")).to_contain_text(list(map(re.compile, rows)))
    assert [row["verdict"] for row in downloaded_rows(either, "duplicates.csv")] == ["keep", "spare", "missing"]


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
    assert downloaded_rows(page, "matches.csv")[0]["path"].endswith("song-3.wav")
    page.locator("#word-results a").first.click()
    expect(page.locator("#track-words .sung")).to_contain_text([HOSTILE, "lanterns"])
    expect(page.locator("#track")).to_contain_text("Machine-transcribed")


def decided(site):
    return {one.other_path[-10:-4]: one.decision for one in Catalog(site.catalog).links() if one.decision}


def test_a_double_click_decides_one_pair_and_two_reviewers_lose_nothing(page, wide, site):
    for reviewer in (page, wide):
        reviewer.get_by_role("link", name="Review").click()
        expect(reviewer.locator("#review .card")).to_contain_text("song-3")
    no = page.get_by_role("button", name="No N")
    no.click()
    expect(page.locator("#review .card")).to_contain_text("song-4")
    for target in (no, page.locator("#review .card a").first):  # the second half comes after the next pair is shown
        target.dispatch_event("click", {"detail": 2})
    expect(page.locator("#review-said")).to_contain_text("You said No: “song-0.wav” and “song-3.wav”")
    expect(page.locator("#review .card a").last).to_be_in_viewport()
    assert decided(site) == {"song-3": "unlink"}
    wide.get_by_role("button", name="Yes Y").dblclick(delay=60)
    expect(wide.locator("#review-said")).to_contain_text("Someone else had already said No")
    assert decided(site) == {"song-3": "link"}
    wide.get_by_role("button", name="Undo").click()
    expect(wide.locator("#review-said")).to_contain_text("Another decision holds: No")
    assert decided(site) == {"song-3": "unlink"}
    page.reload()
    page.get_by_role("button", name="Take back").click()
    expect(page.locator("#review .card")).to_contain_text("song-3")
    assert decided(site) == {}


def test_review_by_keys_changes_the_works(page, site):
    page.get_by_role("link", name="Review").click()
    for key, left, name in (("2", 3, "song-3"), ("y", 3, "song-3"), ("k", 2, "song-4"), ("n", 1, "song-2")):
        expect(page.locator("#review")).to_contain_text(re.compile(f"{left} pairs? left.*{name}"))
        page.keyboard.press(key)
        assert key != "2" or position(page, "track") < 20
    expect(page.locator("#review h2")).to_have_text("1 skipped pair left")
    assert decided(site) == {"song-2": "unlink", "song-3": "link"}
    page.get_by_role("link", name="Scan").click()
    page.go_back()
    expect(page.locator("#decisions li")).to_contain_text([re.compile("song-2.*No"), re.compile("song-3.*Yes")])
    page.keyboard.press("u")
    expect(page.locator("#review .card")).to_contain_text("song-2")
    assert decided(site) == {"song-3": "link"}
    page.get_by_role("link", name="Works").click()
    expect(page.locator("#works .member")).to_contain_text([re.compile("song-[013].wav.*PCM, 256 kbit/s")] * 3)
    expect(page.locator("#works-count")).to_have_text("2 works")
    page.get_by_label("Search the works").fill("song-5")
    page.keyboard.press("Enter")
    expect(page.locator("#works-count")).to_have_text("0 works with “song-5”")
    page.get_by_label("Search the works").fill("")
    page.get_by_label("List").select_option("disagreements")
    expect(page.locator("#works-count")).to_have_text("No title or ISWC disagrees with the music.")
