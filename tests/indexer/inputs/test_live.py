"""Stations on loopback, from their URL to samples: each second that was broadcast comes once."""

import gzip
import io
import shutil
import ssl
import subprocess
import threading
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from itertools import pairwise

import numpy as np
import pytest

from coverdex import InputError
from descriptors.frames import RATE_HZ
from indexer.inputs import live
from indexer.inputs.samples import wav_bytes
from tests import music
from tests.harness import free_port, optional, serving

pytestmark = pytest.mark.filterwarnings("error:.*option")  # PyAV 19's warning of an option that FFmpeg did not use

SECONDS = 12
OK = b"HTTP/1.0 200 OK\r\n\r\n"


class Site(BaseHTTPRequestHandler):
    """``server.files`` by path: a body, a whole response, a status, or a list of those whose last one repeats."""

    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.requests.append((self.path, self.headers["Authorization"]))
        answer = self.server.files.get(self.path, 404)
        if isinstance(answer, list):
            answer = answer.pop(0) if answer[1:] else answer[0]
        if isinstance(answer, int):
            return self.send_error(answer)
        answer = answer.encode() if isinstance(answer, str) else answer
        if not answer.startswith((b"HTTP/", b"ICY ")):
            answer = b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(answer), answer)
        with suppress(OSError):
            self.wfile.write(answer)


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr(live, "PAUSES_S", (0.01,))
    with serving(Site) as server:
        server.files, server.requests = {}, []
        yield server


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    """A WAV file whose second ``n`` is a tone of ``400 + 100 n`` Hz, in a little noise."""
    tones = np.concatenate([music.tone(1, 400 + 100 * second) for second in range(SECONDS)])
    return music.save(tmp_path_factory.mktemp("show") / "show.wav", 0.8 * tones + 0.02 * music.noise(SECONDS))


def ffmpeg(show, *options):
    optional(shutil.which("ffmpeg"), "ffmpeg")
    return subprocess.run(["ffmpeg", "-v", "error", "-i", show, *options], check=True, capture_output=True).stdout


@pytest.fixture(scope="module")
def mp3(show):
    return ffmpeg(show, "-b:a", "64k", "-id3v2_version", "0", "-f", "mp3", "-")


@pytest.fixture(scope="module")
def segments(show):
    """Six of 2 s, in MPEG-TS, under names without an extension."""
    ffmpeg(show, "-hls_list_size", "0", "-hls_time", "2", show.with_name("ts.m3u8"))
    return {f"/s{number}": show.with_name(f"ts{number}.ts").read_bytes() for number in range(6)}


def playlist(first, end, *, ended=False, numbered_from=None, base=""):
    head = f"#EXTM3U\n#EXT-X-TARGETDURATION:0\n#EXT-X-MEDIA-SEQUENCE:{numbered_from or first}\n"
    return head + "".join(f"#EXTINF:2,\n{base}s{number}\n" for number in range(first, end)) + "#EXT-X-ENDLIST" * ended


def heard(source, *, until_s=None):
    """The seconds of the show that came, in order, and what was lost between blocks. It must not end before that."""
    stop, blocks = threading.Event(), []
    feed, timer = live.Feed(source, stop), threading.Timer(20, stop.set)
    timer.start()
    try:
        for block in feed:
            blocks.append(block)
            if until_s and sum(len(block.samples) for block in blocks) > (until_s - 0.3) * RATE_HZ:
                stop.wait(0.3)  # for anything that would come twice
                blocks += feed.rest()
                break
        else:
            assert (until_s, stop.is_set()) == (None, False)
    finally:
        timer.cancel()
        feed.close()
    samples = np.concatenate([block.samples for block in blocks])
    middles = [samples[at : at + 1600] for at in range(RATE_HZ // 2, len(samples) - 1600, RATE_HZ)]
    assert min(map(np.std, middles)) > 0.5 * max(map(np.std, middles))
    seconds = [round(np.abs(np.fft.rfft(middle)).argmax() / 10) - 4 for middle in middles]
    return seconds, [block.lost_s for block in blocks[1:] if block.lost_s != 0]


WHOLE = list(range(SECONDS)), []


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    optional(shutil.which("openssl"), "openssl")
    folder = tmp_path_factory.mktemp("certificates")
    for name in ("trusted", "other"):
        options = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -addext subjectAltName=IP:127.0.0.1"
        files = ["-subj", f"/CN={name}", "-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
        subprocess.run(["openssl", "req", *options.split(), *files], check=True, capture_output=True)
    return folder


@contextmanager
def secure(files, certificate):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate.with_suffix(".pem"), certificate.with_suffix(".key"))
    with serving(Site, context) as server:
        server.files, server.requests = files, []
        yield server


def test_the_certificate_of_every_segment_is_checked(segments, certificates, monkeypatch, caplog):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "trusted.pem"))
    with secure(dict(segments), certificates / "trusted") as good, secure(segments, certificates / "other") as bad:
        good.files["/good"] = playlist(0, 6, ended=True)
        assert heard(f"{good.url}/good") == WHOLE
        good.files["/bad"] = playlist(0, 6, ended=True, base=f"{bad.url}/")
        good.files["/later"] = playlist(0, 6, ended=True).replace("s2", f"{bad.url}/s2")
        good.files["/name"] = playlist(0, 6, ended=True, base=f"https://localhost:{good.server_port}/")
        for url in (f"{good.url}/bad", f"{good.url}/name", f"{bad.url}/s0"):
            with pytest.raises(InputError, match="certificate"):
                heard(url)
        assert heard(f"{good.url}/later", until_s=4)[0] == [0, 1, 2, 3]
        assert ("certificate" in caplog.text, bad.requests) == (True, [])


@pytest.mark.parametrize(
    "reloads",
    [
        [503, 503, playlist(1, 5), playlist(0, 4), playlist(3, 6)],  # an outage, and then a stale copy
        [playlist(0, 6, ended=True)],
        [playlist(0, 4, ended=True), playlist(0, 4, ended=True), playlist(4, 6, numbered_from=2)],  # a new encoder
        [
            403,
            playlist(1, 4, numbered_from=9000),
            playlist(3, 6, numbered_from=9002),
        ],  # a new session numbers the same audio differently
    ],
)
def test_hls_gives_each_segment_once_and_waits_for_a_station_that_ends(site, segments, reloads, caplog):
    site.files = segments | {"/live": [playlist(0, 3), *reloads]}
    assert heard(f"{site.url}/live", until_s=SECONDS)[0] == WHOLE[0]
    assert "waiting for more" in caplog.text


def test_a_refused_segment_is_asked_for_again_and_then_passed_over(site, segments, caplog):
    site.files = segments | {"/live": playlist(0, 6, ended=True), "/s1": [500, segments["/s1"]], "/s3": 404}
    assert heard(f"{site.url}/live") == ([0, 1, 2, 3, 4, 5, 8, 9, 10, 11], [2])
    assert "a segment is missing (HTTP 404)" in caplog.text


def test_one_variant_is_downloaded(site, segments):
    variants = {
        "low": "32000",
        "video": "100000,RESOLUTION=64x64",
        "gone": "100000",
        "good": "128000",
        "high": "320000",
    }
    master = "".join(f"#EXT-X-STREAM-INF:BANDWIDTH={rest}\n{name}\n" for name, rest in variants.items())
    site.files = segments | {f"/{name}": playlist(0, 6, ended=True) for name in variants if name != "gone"}
    site.files["/live"] = b"HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(master.encode())
    site.files["/tv"] = (
        '#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="x",URI="low"\n'
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="y",DEFAULT=YES,URI="good"\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=900000,AUDIO="a"\nvideo\n'
    )
    assert heard(f"{site.url}/live") == heard(f"{site.url}/tv") == WHOLE
    assert [path for path, _ in site.requests] == ["/live", "/gone", "/good", *segments, "/tv", "/good", *segments]


@pytest.mark.parametrize("options", ["-hls_segment_type fmp4", "-hls_flags single_file", "-hls_key_info_file {}"])
def test_hls_in_fragments_in_byte_ranges_and_encrypted(site, show, tmp_path, options):
    (tmp_path / "key").write_bytes(bytes(range(16)))
    (tmp_path / "info").write_text(f"key\n{tmp_path / 'key'}\n")
    ffmpeg(show, "-hls_list_size", "0", *options.format(tmp_path / "info").split(), tmp_path / "live.m3u8")
    site.files = {f"/{path.name}": path.read_bytes() for path in tmp_path.iterdir()}
    assert heard(f"{site.url}/live.m3u8") == WHOLE


@pytest.mark.parametrize(
    ("codec", "container", "option"), [("aac", "adts", "write_id3v2=1"), ("mp3", "mp3", "write_xing=0")]
)
def test_hls_of_bare_audio_with_tags_in_a_careless_playlist(site, show, codec, container, option):
    options = f"-map 0 -c:a {codec} -f segment -segment_time 2 -segment_format {container} -segment_format_options"
    ffmpeg(show, *options.split(), option, show.with_name(f"{container}-%d"))
    site.files = {f"/s{number}": show.with_name(f"{container}-{number}").read_bytes() for number in range(6)}
    careless = playlist(0, 6, ended=True).replace("DURATION:0", "DURATION:2.05\n#EXT-X-PROGRAM-DATE-TIME:now")
    site.files["/live"] = "\ufeff" + careless.replace("\n", "\r\n")
    assert heard(f"{site.url}/live") == WHOLE


def test_an_outage_is_told_once_and_ends_the_plays_in_progress(site, mp3, monkeypatch, caplog):
    monkeypatch.setattr(live, "OUTAGE_S", 0.2)
    site.files["/live"] = [OK + mp3, 503]
    with closing(live.Feed(f"{site.url}/live", threading.Event())) as feed:
        assert any(isinstance(item, live.Gap) for item in feed)
    assert (len(site.requests) > 3, caplog.text.count("HTTP 503")) == (True, 1)


def test_links_lead_to_the_first_stream_that_answers(site, mp3, tmp_path):
    site.files = {
        "/live": b"ICY 200 OK\r\nicy-name:x\r\n\r\n" + mp3,
        "/a.pls": f"[playlist]\r\nFile1={site.url}/gone\r\nFile2={site.url}/live\r\nNumberOfEntries=2\r\n",
        "/listen": "#EXTM3U\n#EXTINF:-1,A station\na.pls\n",
        "/moved": "HTTP/1.0 302 Found\r\nLocation: /listen\r\n\r\n",
    }
    (tmp_path / "saved.m3u").write_text(f"{site.url}/live\n", "utf-16")
    for source in (f"{site.url}/a.pls", f"{site.url}/moved", tmp_path / "saved.m3u"):
        assert heard(source, until_s=SECONDS) == WHOLE


def test_what_leads_to_no_stream_is_an_error(site, show):
    site.files = {
        "/page": "<!DOCTYPE html>\n<html>\n<p>Listen now</html>",
        "/loop.m3u": "loop.m3u\n",
        "/local.m3u": show.as_uri(),
        "/local": playlist(0, 1, ended=True).replace("s0", show.as_uri()),
    }
    causes = {"page": "not audio", "loop.m3u": "more playlists", "local.m3u": "not audio", "local": "file", "no": "404"}
    for path, cause in causes.items():
        with pytest.raises(InputError, match=f"/{path}: .*{cause}"):
            heard(f"{site.url}/{path}")


@pytest.mark.parametrize("length", [None, 2**30, 48_000])
def test_a_stream_that_drops_goes_on_whatever_length_it_states(site, show, tmp_path, length, caplog):
    ffmpeg(show, "-b:a", "64k", tmp_path / "timed.mp3")  # its first frame states a duration
    data = (tmp_path / "timed.mp3").read_bytes()
    head = b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n" % length if length else OK
    site.files["/live"] = [head + data[:48_000], head + data[48_000:96_000], 503]
    assert heard(f"{site.url}/live", until_s=SECONDS) == (WHOLE[0], [None])
    assert "the stream ended" in caplog.text


def test_what_a_server_sends_again_after_a_drop_comes_once(site, mp3):
    bursts = pairwise([0, 40_001, 60_002, 60_002, 60_002, len(mp3)])
    site.files["/live"] = [OK + mp3[max(start - 25_000, 0) : end] for start, end in bursts]
    assert heard(f"{site.url}/live", until_s=SECONDS) == WHOLE


def test_the_same_file_aired_again_after_a_drop_comes_again(site, mp3):
    site.files["/live"] = [OK + mp3[:48_000], OK + mp3[:16_000] + mp3[64_000:], 503]
    assert heard(f"{site.url}/live", until_s=12) == ([0, 1, 2, 3, 4, 5, 0, 1, 8, 9, 10, 11], [None])


def test_a_recording_is_read_once_and_said_to_be_one(site, mp3, caplog):
    cut_short = b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(mp3), mp3[:50_000])
    site.files["/show.mp3"] = [cut_short, mp3]
    assert heard(f"{site.url}/show.mp3") == WHOLE
    assert "a recording, not a live stream" in caplog.text


@pytest.mark.parametrize("variable", ["HTTP_PROXY", "http_proxy"])
def test_the_proxy_is_used_and_a_password_goes_only_to_its_own_host(site, segments, monkeypatch, variable):
    for name in ("no_proxy", "NO_PROXY", "http_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(variable, site.url)
    station, other = (f"http://127.0.0.1:{free_port()}" for _ in range(2))  # nothing listens there
    site.files = {f"{host}{path}": data for path, data in segments.items() for host in (station, other)}
    site.files[f"{station}/live?sig=a%7e%2f"] = playlist(0, 6, ended=True).replace("s5", f"{other}/s5")
    assert heard(station.replace("://", "://me:p%40ss@") + "/live?sig=a%7e%2f") == WHOLE
    assert [password for _, password in site.requests] == ["Basic bWU6cEBzcw=="] * 6 + [None]


class Trickle(io.BytesIO):
    def read1(self, _):
        return self.read(11)


def test_an_ogg_chain_whose_links_change_quality_rate_and_codec(site, show):
    links = ["libvorbis -q:a 6 -ar 44100", "libvorbis -q:a 0 -ar 44100", "libvorbis -ar 22050 -ac 2", "libopus"]
    data = b"".join(
        ffmpeg(show, "-ss", str(3 * number), "-t", "3", "-c:a", *options.split(), "-f", "ogg", "-")
        for number, options in enumerate(links)
    )
    site.files["/live"] = OK + data
    assert heard(Trickle(data)) == heard(f"{site.url}/live", until_s=SECONDS) == WHOLE


def test_a_wav_pipe_is_read_past_its_stated_length(show):
    assert heard(io.BytesIO(wav_bytes(music.tone(1))[:44] + show.read_bytes()[44:])) == WHOLE
