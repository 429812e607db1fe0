"""Files as collectors keep them, a web server for them, and an ingest that runs in the test's own process."""

import threading
from collections import deque
from contextlib import contextmanager, nullcontext
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import av
import numpy as np
import pytest

from descriptors.frames import RATE_HZ
from indexer.jobs import pool
from tests import music

SONG_S = 8


def clip(seed, duration_s=SONG_S):
    return music.seconds(music.song(seed), 0, duration_s)


def counts(report):
    names = ("added", "replaced", "linked", "unchanged", "removed")
    found = {name: getattr(report, name) for name in names} | {"failed": len(report.failures)}
    return {name: count for name, count in found.items() if count}


def id3(**frames):
    """An ID3v2.3 tag with these frames: text, or bytes as they are."""
    bodies = {
        key: value if isinstance(value, bytes) else b"\0" + value.encode("latin-1") for key, value in frames.items()
    }
    body = b"".join(key.encode() + len(value).to_bytes(4) + b"\0\0" + value for key, value in bodies.items())
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 0x7F for shift in (21, 14, 7, 0)) + body


def retag(source, target, container=None, **tags):
    """Copy the packets into a new file, as ``ffmpeg -c copy`` does."""
    scratch = target.with_name(f"new-{target.name}")
    with av.open(str(source)) as old, av.open(str(scratch), "w", format=container) as new:
        new.metadata.update(tags)
        stream = new.add_stream_from_template(old.streams.audio[0])
        for packet in old.demux(audio=0):
            if packet.size:
                packet.stream = stream
                new.mux(packet)
    return scratch.replace(target)


def two_streams(path, first, second):
    with av.open(str(path), "w") as out:
        streams = [out.add_stream("flac", rate=RATE_HZ, layout="mono") for _ in range(2)]
        streams[0].metadata["title"] = "Stereo"
        for stream, samples in zip(streams, (first, second), strict=True):
            frame = av.AudioFrame.from_ndarray(np.array(samples)[None], format="flt", layout="mono")
            frame.sample_rate, frame.pts = RATE_HZ, 0
            out.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def sheet(image, *titles, song_s=SONG_S):
    lines = ['PERFORMER "The Band"', 'TITLE "The Album"', f'FILE "{image}" WAVE']
    for at, title in enumerate(titles):
        lines += [f"  TRACK {at + 1:02} AUDIO", f'    TITLE "{title}"', f"    INDEX 01 00:{at * song_s:02}:00"]
    return "\r\n".join(lines) + "\r\n"


def album(folder, seeds=(0, 1, 2), **tags):
    folder.mkdir(parents=True, exist_ok=True)
    samples = np.concatenate([clip(seed) for seed in seeds])
    return music.encode(folder / "album.flac", samples, "flac", RATE_HZ, (1,), tags=tags)


class _Watched(pool.InProcess):
    def __init__(self, analysed):
        self.analysed = analysed

    def next_outcome(self, wait_s):
        task, outcome = super().next_outcome(wait_s)
        self.analysed += [track.entry.tags.get("title") for track in getattr(outcome, "tracks", ()) if track.analysis]
        return task, outcome


@pytest.fixture
def analysed(monkeypatch):
    """Ingest without a cluster. Gives the title of each track analysed."""
    titles = []
    monkeypatch.setattr(pool, "connect", lambda **_: nullcontext(_Watched(titles)))
    return titles


class _Handler(BaseHTTPRequestHandler):
    """Sends whole files whatever range is asked for, as Python's own server does."""

    def do_GET(self):
        server = self.server
        path = server.folder / server.names.get(self.path, unquote(self.path).lstrip("/"))
        status = server.statuses.popleft() if server.statuses else server.status
        if status == "drop":
            return
        if status != 200 or not path.is_file():
            return self.send_error(404 if status == 200 else status)
        self.send_response(200)
        self.send_header("Last-Modified", formatdate(path.stat().st_mtime, usegmt=True))
        if server.tells_size:
            self.send_header("Content-Length", path.stat().st_size)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(path.read_bytes())

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def web_server(folder):
    """``statuses`` answer the next requests, and ``status`` those after them. ``names`` maps requests to files."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.folder, server.status, server.statuses, server.tells_size = folder, 200, deque(), True
        server.names = {}
        server.url, server.handle_error = f"http://127.0.0.1:{server.server_port}", lambda *_: None
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
