import io
import struct

import av
import numpy as np
import pytest

from descriptors.errors import InputError
from descriptors.frames import RATE_HZ
from indexer.inputs.decoding import decode, excerpt
from indexer.inputs.media import identify
from tests import music
from tests.collecting import id3, retag, two_streams

TONE = music.tone(6) + 0.1 * music.noise(6)
MBID = "0b6b0d8e-5d3c-4b8e-9a53-1f2e3d4c5b6a"


def read(data, **options):
    return decode(io.BytesIO(data), "the-file", **options)


def contents(data):
    return identify(io.BytesIO(data), "the-file")


def pitch_hz(samples):
    return np.abs(np.fft.rfft(samples[:RATE_HZ])).argmax()


def mp3_frames(path, *how):
    with av.open(str(music.encode(path, *how[:1], "libmp3lame", *how[1:]))) as container:
        return b"".join(map(bytes, container.demux()))


@pytest.mark.parametrize("gains", [[(1, 1), (1,)], [(1,), (1, 1)]], ids=["to mono", "to stereo"])
def test_channels_may_change_within_a_file(tmp_path, gains):
    parts = [
        mp3_frames(tmp_path / "a.mp3", music.tone(6, hz), 44100, one) for hz, one in zip((300, 500), gains, strict=True)
    ]
    recording = read(b"".join(parts))
    assert len(recording.samples) / RATE_HZ == pytest.approx(12, abs=0.2)
    for start_s, hz in ((2, 300), (8, 500)):
        second = music.seconds(recording.samples, start_s, start_s + 1)
        assert (pitch_hz(second), second.max()) == (hz, pytest.approx(0.3, abs=0.03))


def test_every_link_of_a_chained_ogg_plays(tmp_path):
    kinds = [(300, "libopus", 48000, (1, 1)), (500, "flac", 22050, (1,)), (700, "libopus", 16000, (1,))]
    links = [music.encode(tmp_path / "a.ogg", music.tone(4, hz), *how).read_bytes() for hz, *how in kinds]
    recording = read(b"".join([*links, links[0]]))  # the last repeats a serial number
    assert (len(recording.samples) / RATE_HZ, recording.warnings) == (pytest.approx(16, abs=0.05), ())
    assert [pitch_hz(recording.samples[at * RATE_HZ :]) for at in (1, 5, 9, 13)] == [300, 500, 700, 300]
    assert "truncated" in read(b"".join(links)[:-9000]).warnings[0]


def test_duration_guessed_from_a_bit_rate_is_no_truncation(tmp_path):
    def at(bit_rate, codec, container):
        with av.open(str(tmp_path / "a"), "w", format=container) as out:
            stream = out.add_stream(codec, rate=44100, layout="mono", bit_rate=bit_rate)
            frame = av.AudioFrame.from_ndarray(music.noise(11)[None], format="flt", layout="mono")
            frame.sample_rate, frame.pts = 44100, 0
            packets = [*stream.encode(frame), *stream.encode(None)]
            bare = b"".join(map(bytes, packets))
            out.mux(packets)
        return bare, (tmp_path / "a").read_bytes()

    mp3, aac = ([at(rate, *how) for rate in (32_000, 192_000)] for how in (("libmp3lame", "mp3"), ("aac", "adts")))
    for data in (mp3[0][0] + mp3[1][0], mp3[0][1] + mp3[1][0], aac[0][1] + aac[1][1]):
        recording = read(data)
        assert (len(recording.samples) / RATE_HZ, recording.warnings) == (pytest.approx(8, abs=0.2), ())


def test_one_of_several_streams_is_named_or_chosen(tmp_path):
    data = two_streams(tmp_path / "a.mkv", music.tone(6, 300), music.tone(6, 500)).read_bytes()
    first, second = read(data), read(data, stream=1)
    assert (pitch_hz(first.samples), pitch_hz(second.samples)) == (300, 500)
    assert "2 audio streams, numbered from 0; using stream 0" in first.warnings[0]
    assert (second.warnings, "title" in first.contents.tags) == ((), False)
    with pytest.raises(InputError, match="no audio stream 2; it has streams 0 to 1"):
        read(data, stream=2)


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mp3", "libmp3lame"), ("a.flac", "flac"), ("a.opus", "libopus"), ("a.m4a", "aac"), ("a.wav", "pcm_s16le")],
)
def test_audio_id_ignores_tags_and_needs_no_decoding(tmp_path, name, codec):
    path = music.encode(tmp_path / name, TONE, codec, 48000, (1,))
    decoded = read(path.read_bytes()).contents
    assert contents(path.read_bytes()) == decoded
    retagged = contents(retag(path, path, title="New " * 99).read_bytes())
    assert (retagged.audio_id, retagged.tags["title"][:3]) == (decoded.audio_id, "New")
    other = np.concatenate([TONE[:-2000], 0 * TONE[-2000:]])
    assert contents(music.encode(path, other, codec, 48000, (1,)).read_bytes()).audio_id != decoded.audio_id


@pytest.mark.parametrize(("name", "codec"), [("a.mp3", "libmp3lame"), ("a.flac", "flac"), ("a.aac", "aac")])
def test_audio_id_ignores_tags_at_either_end(tmp_path, name, codec):
    data = music.encode(tmp_path / name, TONE, codec, 16000, (1,)).read_bytes()
    item = struct.pack("<II", 5000, 2) + b"Cover\0" + data[-5000:]  # a picture can look like audio
    ape = item + b"APETAGEX" + struct.pack("<IIII8x", 2000, len(item) + 32, 1, 0)
    old = b"TAG" + b"Old title".ljust(125, b"\0")
    forms = [data, data + old, data + ape + old, id3(TIT2="Title") + data]
    assert len({contents(form).audio_id for form in forms}) == 1


def test_tag_at_the_end_is_still_read(tmp_path):
    data = mp3_frames(tmp_path / "a.mp3", TONE, 16000, (1,)) + b"TAG" + b"Old title".ljust(125, b"\0")
    assert read(data).contents.tags["title"] == contents(data).tags["title"] == "Old title"


def test_credits_have_one_name_in_every_format(tmp_path):
    wanted = {"isrc": "XX0000000001", "iswc": "T-000.000.001-0", "composer": "Bach", "musicbrainz_trackid": MBID}
    frames = {"TSRC": wanted["isrc"], "TCOM": "Bach", "TXXX": f"ISWC\0{wanted['iswc']}"}
    tag = id3(**frames, UFID=b"http://musicbrainz.org\0" + MBID.encode())
    assert contents(tag + mp3_frames(tmp_path / "a.mp3", TONE, 16000, (1,))).tags.items() >= wanted.items()
    crowd = {f"a{number}": "x" for number in range(150)} | {"MusicBrainz Work Id": MBID}
    path = music.encode(tmp_path / "a.flac", TONE, "flac", tags=crowd | {key.upper(): wanted[key] for key in wanted})
    assert contents(path.read_bytes()).tags.items() >= (wanted | {"musicbrainz_workid": MBID}).items()


def test_excerpt_is_that_span_of_the_whole(tmp_path):
    data = music.encode(tmp_path / "a.flac", music.noise(12), "flac", 44100, (1,)).read_bytes()
    span = excerpt(io.BytesIO(data), "the-file", (4.5, 10.0), longest_s=6)
    assert np.array_equal(span, music.seconds(read(data).samples, 4.5, 10))
