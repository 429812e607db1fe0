import io
import shutil
import socket
import subprocess

import av
import numpy as np
import pytest
import soundfile

from descriptors.errors import InputError, TooLongError
from descriptors.frames import RATE_HZ
from indexer.inputs.decoding import decode
from indexer.inputs.samples import from_array, wav_bytes
from tests import music

CLIP = music.seconds(music.song(0), 0, 20)


def read(data, **limits):
    return decode(io.BytesIO(data), "the-file", **limits)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"just some words\n" * 100, "not audio"),
        (np.random.default_rng(0).bytes(100_000), "not audio"),
        (wav_bytes(0 * CLIP), "silent"),
        (wav_bytes(0 * CLIP + 0.3), "silent"),
        (wav_bytes(CLIP[:RATE_HZ]), r"too short \(1.0 s; the minimum is 2 s"),
    ],
    ids=["empty", "text", "random", "silence", "offset", "short"],
)
def test_bad_input_is_named_with_its_cause(data, cause):
    with pytest.raises(InputError, match=f"^the-file: .*{cause}"):
        read(data)


@pytest.mark.parametrize(
    ("name", "codec"), [("a.wav", "pcm_s16le"), ("a.mp3", "libmp3lame"), ("a.flac", "flac"), ("a.opus", "libopus")]
)
def test_truncated_file_is_used_with_a_warning_and_a_whole_one_without(tmp_path, name, codec):
    data = music.encode(tmp_path / name, CLIP, codec, 48000).read_bytes()
    assert read(data).warnings == ()
    half = read(data[: len(data) // 2])
    assert 7 < len(half.samples) / RATE_HZ < 12
    assert "truncated" in half.warnings[0]


@pytest.mark.parametrize(("layout", "channels"), [("mono", 1), ("stereo", 2), ("5.1", 6), ("7.1", 8)])
@pytest.mark.parametrize(("kind", "bits"), [("s16", 16), ("s32", 24)])
def test_flac_gives_the_mean_of_its_channels_at_full_depth(layout, channels, kind, bits):
    values, file = np.random.default_rng(0).integers(-999, 999, (3 * RATE_HZ, channels)), io.BytesIO()
    with av.open(file, "w", "flac") as container:
        stream = container.add_stream("flac", rate=RATE_HZ, layout=layout, format=kind)
        pcm = values.astype(np.int16) if bits == 16 else values.astype(np.int32) << 8
        frame = av.AudioFrame.from_ndarray(pcm.reshape(1, -1), kind, layout)
        frame.sample_rate, frame.pts = RATE_HZ, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    assert np.allclose(read(file.getvalue()).samples * 2 ** (bits - 1), values.mean(axis=1), atol=1e-3)


def test_decoding_goes_on_after_damage(tmp_path):
    data = bytearray(music.encode(tmp_path / "a.mp3", CLIP, "libmp3lame").read_bytes())
    data[100_000:103_000] = np.random.default_rng(0).bytes(3000)
    recording = read(bytes(data))
    assert len(recording.samples) / RATE_HZ > 19
    assert "damaged" in recording.warnings[0]


def test_sample_rate_may_change_within_a_file(tmp_path):
    parts = [
        music.encode(tmp_path / "a.aac", CLIP, "aac", *how).read_bytes() for how in ((44100, (1, 1)), (22050, (1,)))
    ]
    assert len(read(b"".join(parts)).samples) / RATE_HZ == pytest.approx(40, abs=0.3)


def test_tags_come_in_lower_case(tmp_path):
    path = music.encode(tmp_path / "a.flac", CLIP, "flac", tags={"TITLE": "Déjà vu", "Artist": "坂本"})
    assert read(path.read_bytes()).contents.tags.items() >= {"title": "Déjà vu", "artist": "坂本"}.items()


def test_tag_that_is_not_utf8_is_read_in_its_code_page(tmp_path):
    data = music.encode(tmp_path / "a.flac", CLIP, "flac", tags={"title": "cafXs"}).read_bytes()
    assert read(data.replace(b"cafXs", b"caf\xe9s")).contents.tags["title"] == "cafés"


def test_overlong_file_is_refused_without_decoding(monkeypatch):
    monkeypatch.setattr("indexer.inputs.decoding._frames", lambda *_: pytest.fail("decoded"))
    with pytest.raises(TooLongError, match="limit of 10 s"):
        read(wav_bytes(CLIP), longest_s=10)


def test_header_that_overstates_the_duration_is_not_believed(tmp_path):
    data = bytearray(music.encode(tmp_path / "a.flac", CLIP, "flac").read_bytes())
    data[22] = 0x7F  # the high byte of the sample count: 13 hours
    assert len(read(bytes(data)).samples) / RATE_HZ == pytest.approx(20, abs=0.1)


def test_playlists_open_neither_files_nor_urls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    target = music.save(tmp_path / "secret.wav", CLIP)
    with socket.create_server(("127.0.0.1", 0)) as bait:
        url = f"http://127.0.0.1:{bait.getsockname()[1]}/a.wav"
        playlists = [
            f"#EXTM3U\n#EXT-X-TARGETDURATION:20\n#EXTINF:20,\n{entry}\n#EXT-X-ENDLIST\n" for entry in (target, url)
        ]
        for playlist in (*playlists, "ffconcat version 1.0\nfile secret.wav\n"):
            with pytest.raises(InputError, match="not audio"):
                read(playlist.encode())
        bait.setblocking(False)
        with pytest.raises(BlockingIOError):
            bait.accept()


@pytest.mark.parametrize(
    "shape",
    [lambda x: np.stack([x, x]), lambda x: np.stack([x, -x], 1), lambda x: (x * 32767).astype(np.int16), np.float64],
    ids=["channels first", "opposite phase", "integers", "doubles"],
)
def test_arrays_of_any_layout_give_the_same_samples(shape):
    assert np.allclose(from_array(shape(CLIP), RATE_HZ), CLIP, atol=1e-3)


@pytest.fixture(scope="module")
def dts_words():
    """Three seconds of a tone as DTS packets, in 16-bit words. PyAV has no encoder for them."""
    command = "ffmpeg -v error -f lavfi -i sine=440:d=3 -ac 6 -c:a dca -strict -2 -b:a 1234800 -f dts -"
    if not shutil.which("ffmpeg"):
        pytest.skip("needs FFmpeg")
    return np.frombuffer(subprocess.run(command.split(), capture_output=True, check=True).stdout, ">i2").astype("i2")


def in_14_bits(words):
    bits = np.unpackbits(words.astype(">i2").view("u1"))
    return (bits[: len(bits) // 14 * 14].reshape(-1, 14) @ np.r_[-(1 << 13), 1 << np.arange(12, -1, -1)]).astype("i2")


@pytest.mark.parametrize(("kind", "subtype"), [("FLAC", "PCM_16"), ("FLAC", "PCM_24"), ("WAV", "PCM_16")])
@pytest.mark.parametrize("stored", [np.copy, np.ndarray.byteswap, in_14_bits])
def test_dts_packets_in_place_of_samples_are_decoded(dts_words, kind, subtype, stored):
    words = np.concatenate([np.zeros(44100, "i2"), stored(dts_words)[1000:]])
    soundfile.write(file := io.BytesIO(), words[: len(words) // 2 * 2].reshape(-1, 2), 44100, subtype, format=kind)
    recording = decode(file, "a")
    second = recording.samples[-24000:-8000]
    power = np.abs(np.fft.rfft(second)) ** 2
    assert (power[438:443].sum() > 0.99 * power.sum(), recording.contents.codec) == (True, "dca")
