"""A station's URL to the bytes of its audio: an Icecast or SHOUTcast stream, HLS (RFC 8216), or a list of links.

Every request is made here, and FFmpeg is given only bytes. Its own HLS client does not check the certificates of
segments, downloads every variant, and forgets its place when it connects again.
"""

import base64
import gzip
import hashlib
import http.client
import io
import re
import threading
import time
import urllib.request
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.error import HTTPError, URLError
from urllib.parse import unquote_to_bytes, urljoin, urlsplit

import m3u8

from descriptors.errors import InputError
from indexer.inputs import urls
from indexer.inputs.playlists import read_list

TIMEOUT_S = 30.0
"""For a server to answer, or to send more."""
CHUNK_BYTES = 1 << 16
_HEAD_BYTES = 4096  # enough to tell text from audio
_TEXT = re.compile(rb"(?s)[^\0-\x08]*|\xff\xfe[#\[h]\0.*")  # no control characters, or a list in UTF-16
_UNUSED_TAG = re.compile(
    r"(?m)^#EXT-X-(?!(TARGETDURATION|MEDIA-SEQUENCE|PLAYLIST-TYPE|ENDLIST|STREAM-INF|MEDIA"
    r"|KEY|MAP|BYTERANGE|DISCONTINUITY|GAP)(:|\s*$)).*"
)
_LARGEST_BYTES = 256 << 20  # of a playlist or a segment
_DEEPEST_LIST, _RECHECK_S = 4, 0.2
_ENOUGH_BITS_PER_S = 96_000
_LONGEST_LAG_S = 600.0  # numbers that jump further ahead than an outage and this are of a new session
_FIRST_SEGMENTS = 3  # RFC 8216, 6.3.3: a client starts no nearer to the end of a live playlist


class Break(NamedTuple):
    """The bytes that follow need a new decoder."""

    lost_s: float | None = 0.0  # the audio that is missing here; None if unknown, and then some may also come twice
    cause: str = ""


class _Response(http.client.HTTPResponse):
    def _read_status(self) -> tuple[str, int, str]:
        if self.fp.peek(4).startswith(b"ICY "):  # SHOUTcast's status line is "ICY 200 OK"
            return "HTTP/1.0", int(self.fp.readline(1024).split()[1]), ""
        return super()._read_status()  # type: ignore[misc]


class _Connection(http.client.HTTPConnection):
    response_class = _Response


class _HttpHandler(urllib.request.HTTPHandler):
    def http_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(_Connection, request)


class _Client(urllib.request.BaseHandler):
    """HTTP and HTTPS with the system's proxies and trusted certificates. A playlist can name no local file."""

    handler_order = 400  # before the Host header is set

    def __init__(self) -> None:
        self._passwords = dict[tuple[str, str], str]()
        urllib.request.build_opener(self, _HttpHandler, urllib.request.HTTPCookieProcessor)

    def default_open(self, request: urllib.request.Request) -> None:
        """Is called first for every request, a redirected one too."""
        if request.type not in ("http", "https"):
            raise URLError(f"unknown url type: {request.type}")

    def http_request(self, request: urllib.request.Request) -> urllib.request.Request:
        """Moves a URL's user and password into a header, which is sent to that scheme, host and port alone."""
        parts = urlsplit(request.full_url)
        user, _, host = parts.netloc.rpartition("@")
        if user:
            request.full_url = request.full_url.replace(f"{user}@", "", 1)
            secret = unquote_to_bytes(user if ":" in user else f"{user}:")
            self._passwords[parts.scheme, host] = f"Basic {base64.b64encode(secret).decode()}"
        if header := self._passwords.get((parts.scheme, host)):
            request.add_unredirected_header("Authorization", header)
        return request

    https_request = http_request

    def get(self, url: str, headers: dict[str, str] | None = None) -> Any:
        headers = {"User-Agent": "Coverdex", "Accept": "*/*", **(headers or {})}
        return self.parent.open(urllib.request.Request(urls.escaped(url), headers=headers), timeout=TIMEOUT_S)

    def fetch(self, url: str, span: range | None = None) -> bytes:
        with self.get(url, {"Range": f"bytes={span.start}-{span.stop - 1}"} if span else None) as response:
            body = _body(response)
        return body[span.start : span.stop] if span and response.status != 206 else body


def _body(response: Any, head: bytes = b"") -> bytes:
    """All of a response whose ``head`` has been read."""
    body = head + response.read(_LARGEST_BYTES)
    if len(body) >= _LARGEST_BYTES:
        raise OSError(f"a playlist or segment is over the limit of {_LARGEST_BYTES >> 20} MiB")
    if response.length:
        raise OSError("the answer was cut short")
    if response.headers["Content-Encoding"] == "gzip":
        return gzip.GzipFile(fileobj=io.BytesIO(body)).read(_LARGEST_BYTES)
    return body


def _playlist(body: bytes) -> m3u8.M3U8:
    """Tags that do not lead to audio are left out, so that a fault in one, such as a date, does not matter."""
    text = _UNUSED_TAG.sub("", body.decode("utf-8-sig", "surrogateescape"))
    try:
        return m3u8.loads(re.sub(r"(?m)^(#EXT-X-TARGETDURATION:\d+)\.\d*", r"\1", text))
    except (ValueError, LookupError, TypeError) as error:
        raise OSError("its HLS playlist is malformed") from error


def _variant_links(playlist: m3u8.M3U8) -> list[str]:
    """Best first: one without video, and the smallest whose bit rate is enough, or else the largest."""

    def rank(variant: m3u8.Playlist) -> tuple[bool, bool, int]:
        bits_per_s = variant.stream_info.bandwidth or 0
        has_video = variant.stream_info.resolution is not None
        return has_video, bits_per_s < _ENOUGH_BITS_PER_S, abs(bits_per_s - _ENOUGH_BITS_PER_S)

    def audio_link(variant: m3u8.Playlist) -> str:
        renditions = [media for media in variant.media if media.type == "AUDIO"]
        chosen = max(renditions, key=lambda media: media.default == "YES", default=variant)
        return str(chosen.uri or variant.uri)

    return list(dict.fromkeys(map(audio_link, sorted(playlist.playlists, key=rank))))


def _listed_links(body: bytes, url: str) -> list[str]:
    """Of an M3U, PLS or XSPF list. Other text, such as a web page, has none."""
    try:
        entries = [entry.text for entry in read_list(io.BytesIO(body), urls.without_query(url)) or ()]
    except InputError:
        return []
    return entries if body.startswith(b"#EXTM3U") else [text for text in entries if re.fullmatch(r"[^\s<>]+", text)]


def _byte_spans(ranges: Iterable[str | None]) -> Iterator[range | None]:
    """Of ranges written ``length@start``. One without a start follows the one before."""
    end = 0
    for text in ranges:
        length, _, start = (text or "0").partition("@")
        end = int(start or end) + int(length)
        yield range(end - int(length), end) if text else None


def _decrypted(data: bytes, key: bytes, iv: int) -> bytes:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    padded = Cipher(algorithms.AES(key), modes.CBC(iv.to_bytes(16))).decryptor().update(data)
    return padded[: -padded[-1]] if padded else b""


@dataclass(frozen=True)
class _Place:
    """The segment that was read last."""

    playlist_url: str  # without its query
    number: int
    digest: bytes
    read_at_s: float


class _Hls:
    """Reads each segment once, and keeps its place from one connection to the next."""

    def __init__(self, client: _Client, closed: threading.Event) -> None:
        self._client, self._closed = client, closed
        self._place: _Place | None = None
        self._refused: int | None = None  # the number of the segment that the server last refused
        self._is_live = False  # whether the playlist was ever seen without an end
        self._ended: str | None = None  # the playlist with which a live station went off the air

    def _fetch(self, url: str, segment: m3u8.Segment, link: str, span: range | None) -> bytes:
        """A segment or its initialisation section."""
        data, key = self._client.fetch(urljoin(url, link), span), segment.key
        if not key or key.method == "NONE" or (link != segment.uri and data[4:8] == b"ftyp"):
            return data
        if key.method != "AES-128":
            raise OSError(f"its segments are encrypted with {key.method}, which is not read")
        iv = int(key.iv, 16) if key.iv else segment.media_sequence
        return _decrypted(data, self._client.fetch(urljoin(url, key.uri)), iv)

    def _start(self, playlist: m3u8.M3U8, url: str) -> tuple[int, float | None]:
        """The number of the segment to begin with, and the audio that is lost before it, as in :class:`Break`."""
        segments, first, place = playlist.segments, playlist.media_sequence, self._place
        if place is None:
            return first + (0 if playlist.is_endlist else max(len(segments) - _FIRST_SEGMENTS, 0)), None
        index, wanted_s = place.number - first, time.monotonic() - place.read_at_s
        if index < 0 and -index * (playlist.target_duration or 1) < wanted_s + _LONGEST_LAG_S:
            return first, 0.0 if index == -1 else None
        if 0 <= index < len(segments):
            if url.partition("?")[0] != place.playlist_url:  # another variant or mirror, whose bytes may differ
                return place.number + 1, 0.0
            span = list(_byte_spans(segment.byterange for segment in segments))[index]
            if hashlib.sha256(self._fetch(url, segments[index], segments[index].uri, span)).digest() == place.digest:
                return place.number + 1, 0.0
        # The segments are numbered anew: go back as far as the outage was long.
        index = max(len(segments) - _FIRST_SEGMENTS + 1, 0)
        while index and wanted_s > 0:
            index -= 1
            wanted_s -= segments[index].duration or 0
        return first + index, None

    def _segment(self, url: str, segment: m3u8.Segment, span: range | None) -> bytes | Break:
        """One that the server refuses is asked for again on the next connection, and then passed over."""
        if segment.gap_tag:
            return Break(segment.duration, "a segment is missing")
        try:
            data = self._fetch(url, segment, segment.uri, span)
        except HTTPError as error:
            has_expired = self._place is None and error.code in (404, 410)
            if has_expired or self._refused == segment.media_sequence:
                return Break(segment.duration, f"a segment is missing (HTTP {error.code})")
            self._refused = segment.media_sequence
            raise
        self._place = _Place(
            url.partition("?")[0], segment.media_sequence, hashlib.sha256(data).digest(), time.monotonic()
        )
        return data

    def chunks(self, playlist: m3u8.M3U8, url: str) -> Iterator[bytes | Break]:
        """Ends only at the end of a recording or an event. A station that goes off the air is an ``OSError``."""
        if playlist.dumps() == self._ended:
            raise OSError("the stream ended")
        number, lost_s = self._start(playlist, url)
        yield Break(lost_s)
        header: tuple[str, str | None] | None = None  # the initialisation section that the decoder has had
        news_at_s = time.monotonic()
        while True:
            if playlist.media_sequence > number:
                number, header = playlist.media_sequence, None
                yield Break(None, "segments left the playlist before they were read")
            spans = _byte_spans(segment.byterange for segment in playlist.segments)
            for segment, span in zip(playlist.segments, spans, strict=True):
                if segment.media_sequence < number:
                    continue
                data, section = self._segment(url, segment, span), segment.init_section
                wanted = (section.uri, section.byterange) if section else None
                if isinstance(data, Break):
                    header = None
                elif segment.discontinuity or wanted != header:
                    header = wanted
                    yield Break()
                    if section:
                        yield self._fetch(url, segment, section.uri, next(_byte_spans([section.byterange])))
                yield data
                number, news_at_s = segment.media_sequence + 1, time.monotonic()
            if playlist.is_endlist:
                if not self._is_live or playlist.playlist_type:
                    return
                self._ended = playlist.dumps()
                raise OSError("the stream ended")
            self._is_live, target_s = True, playlist.target_duration or 1
            if time.monotonic() - news_at_s > 3 * target_s:
                raise OSError("its playlist has no new segment")
            if self._closed.wait(target_s / 2):
                return
            playlist = _playlist(self._client.fetch(url))


class Station:
    """``location`` is a web URL, or the path of a list of them."""

    def __init__(self, location: str, closed: threading.Event) -> None:
        self._location, self._client, self._closed = location, _Client(), closed
        self._hls = _Hls(self._client, closed)
        self._finished = set[str]()  # the URLs of the recordings that have been read to their end

    def _first_that_answers(self, links: list[str], depth: int) -> Iterator[bytes | Break]:
        """Links are mirrors or variants of one stream. After a recording, such as an advert, the next is tried."""
        failure: Exception | None = None
        for link in links:
            chunks = self._chunks(link, depth + 1)
            try:
                first = next(chunks, None)
            except (OSError, http.client.HTTPException) as error:
                failure = failure or error
                continue
            if first is not None:
                yield first
                yield from chunks
                if link not in self._finished:
                    return
        if failure:
            raise failure

    def _listed(self, body: bytes, url: str, depth: int) -> Iterator[bytes | Break]:
        if depth > _DEEPEST_LIST:
            raise OSError("its playlists lead only to more playlists")
        if b"#EXT-X-STREAM-INF" in body:
            links = _variant_links(_playlist(body))
        elif re.search(rb"#EXT-X-(TARGETDURATION|MEDIA-SEQUENCE|ENDLIST)", body):
            return self._hls.chunks(_playlist(body), url)
        else:
            links = _listed_links(body, url)
        if not (links := [link for link in map(partial(urljoin, url), links) if urls.is_web(link)]):
            raise OSError("not audio, nor a playlist with a link to a stream")
        return self._first_that_answers(links, depth)

    def _chunks(self, url: str, depth: int) -> Iterator[bytes | Break]:
        """Live servers state lengths too, made up. Only a recording is the same when it is asked for again."""
        complete: tuple[int, bytes] | None = None  # the length and the start of the answer that has come whole
        while url not in self._finished:
            with self._client.get(url) as response:
                length, head = response.length, response.read(CHUNK_BYTES if complete else _HEAD_BYTES)
                if response.headers["Content-Encoding"] == "gzip" or _TEXT.fullmatch(head):
                    yield from self._listed(_body(response, head), response.url, depth)
                    return
                if (length, head) == complete:
                    self._finished.add(url)
                    return
                yield from (Break(None, "the stream ended; connected again" if complete else ""), head)
                while data := response.read1(CHUNK_BYTES):
                    head += data[: CHUNK_BYTES - len(head)]
                    yield data
            if not length or response.length or self._closed.wait(_RECHECK_S):
                raise OSError("the stream ended")
            complete = length, head

    def connection(self) -> Iterator[bytes | Break]:
        """The audio from now on. It ends at the end of a recording; any other end is an ``OSError``."""
        try:
            if urls.is_web(self._location):
                yield from self._chunks(urls.unredacted(self._location), 0)
            else:
                yield from self._listed(Path(self._location).read_bytes(), "", 0)
        except HTTPError as error:
            raise OSError(f"the server answered HTTP {error.code}") from None
        except URLError as error:
            raise error.reason if isinstance(error.reason, OSError) else OSError(error.reason) from None
        except (http.client.HTTPException, EOFError, zlib.error) as error:
            raise OSError(f"the answer was cut short or malformed ({type(error).__name__})") from None
        except ValueError:  # its text may hold a part of a URL, with a secret
            raise OSError("a URL, byte range or key is malformed") from None
