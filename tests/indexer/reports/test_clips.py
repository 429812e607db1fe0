"""Clips are measured against the samples of their originals."""

import shutil
from pathlib import Path

import av
import mutagen
import numpy as np
import pytest
import soundfile
import soxr

from coverdex import Catalog, Clip, UsageError
from indexer.inputs.files import local_file
from indexer.reports.cutting import Cut, CuttingTask
from indexer.store.records import Entry
from tests import music


def read(path):
    with av.open(str(path)) as container:
        converter, stream = av.AudioResampler("dbl"), container.streams.audio[0]
        parts = [part.to_ndarray()[0] for frame in container.decode(stream) for part in converter.resample(frame)]
        return np.concatenate(parts).reshape(-1, stream.layout.nb_channels), stream.rate


def cut(path, span_s, codec, format=None):
    """Without a catalogue, whose analysis would take most of the time."""
    entry = Entry("id", 5, (local_file(str(path)),), codec=codec)
    ((format, data),) = CuttingTask((Cut(entry, "part", span_s),), format).perform()
    (clip := path.with_name(f"clip.{format}")).write_bytes(data)
    return clip


def assert_is_span(clip, original, span_s):
    (samples, rate_hz), (whole, own_rate_hz) = (soundfile.read(path, always_2d=True) for path in (clip, original))
    wanted = whole[round(span_s[0] * rate_hz) : round(span_s[1] * rate_hz)]
    assert (samples.shape, rate_hz) == (wanted.shape, own_rate_hz)
    between_fades = slice(rate_hz // 50 + 1, -rate_hz // 2 - 1)
    assert np.array_equal(samples[between_fades], wanted[between_fades])
    assert np.abs(samples[[0, 1, -2, -1]]).max() < 1e-3


@pytest.mark.parametrize(
    ("subtype", "rate_hz", "channels", "asked", "suffix"),
    [
        ("PCM_16", 44100, 2, None, ".flac"),
        ("PCM_24", 96000, 6, None, ".flac"),
        ("PCM_24", 48000, 1, "wav", ".wav"),
        ("PCM_16", 22050, 10, None, ".wav"),
        ("PCM_32", 48000, 2, None, ".wav"),
        ("FLOAT", 48000, 3, None, ".wav"),
    ],
)
def test_a_lossless_clip_has_the_originals_samples(tmp_path, subtype, rate_hz, channels, asked, suffix):
    noise = np.random.default_rng(0).uniform(-0.9, 0.9, (4 * rate_hz, channels))
    soundfile.write(original := tmp_path / "original.wav", noise, rate_hz, subtype)
    clip = cut(original, (1.237, 3.5), "pcm", asked)
    assert (clip.suffix, soundfile.info(clip).subtype) == (suffix, subtype)
    assert_is_span(clip, original, (1.237, 3.5))


@pytest.mark.parametrize(
    ("name", "codec", "channels", "suffix"),
    [("a.mp3", "mp3", 2, ".mp3"), ("a.m4a", "aac", 1, ".mp3"), ("a.ac3", "ac3", 6, ".flac")],
)
def test_a_lossy_clip_is_in_step_with_its_original(tmp_path, name, codec, channels, suffix):
    original = music.encode(tmp_path / name, music.noise(4) / 2, codec, 48000, gains=(1,) * channels)
    clip = cut(original, (1.237, 3.5), codec)
    (samples, rate_hz), wanted = read(clip), read(original)[0][59376:168000]
    assert (clip.suffix, rate_hz, samples.shape) == (suffix, 48000, wanted.shape)
    assert np.corrcoef(samples[1000:-24000, 0], wanted[1000:-24000, 0])[0, 1] > 0.99


def test_mp3_on_request_takes_what_it_can_hold(tmp_path):
    original = music.encode(tmp_path / "a.flac", music.tone(4), "flac", 96000, gains=(0.5,) * 6)
    samples, rate_hz = read(cut(original, (1, 3), "flac", "mp3"))
    assert (samples.shape, rate_hz) == ((96000, 2), 48000)


def test_a_catalogues_previews_and_thumbnails(shared, tmp_path, cli):
    catalog, done = Catalog(shared), cli("clip", shared, "--out", tmp_path, "--json")
    assert (done.status, [row["track_id"] for row in done.rows]) == (0, [track.track_id for track in catalog])
    assert f"{len(catalog)}/{len(catalog)} clips" in done.err
    for row in done.rows:
        assert_is_span(row["file"], row["path"], catalog.structure(row["track_id"]).preview_s)
    structure = catalog.structure(row["track_id"])
    clips = catalog.clip(row["track_id"], out=tmp_path, section="thumbnails", seconds=structure.duration_s - 1)
    assert len({clip.file for clip in clips}) == 2
    for clip in clips:
        assert soundfile.info(clip.file).duration == pytest.approx(structure.duration_s - 1, abs=1e-3)


@pytest.mark.parametrize(
    "options", [{"section": "refrain"}, {"section": "0:30-0:10"}, {"seconds": float("nan")}, {"format": "ogg"}]
)
def test_wrong_options_write_nothing(shared, tmp_path, options):
    with pytest.raises(UsageError):
        Catalog(shared).clip(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_library_as_it_changes(tmp_path, cli):
    (library := tmp_path / "library").mkdir()
    for seed, name in enumerate(("retagged", "gone", "changed")):
        music.encode(library / f"{name}.flac", music.song(seed)[:200_000], "flac", 16000, tags={"title": "Old"})
    (library / "score.mid").write_bytes(music.midi(0, "A"))
    both = np.concatenate([music.song(seed)[:160_000] for seed in (3, 4)])
    soundfile.write(image := library / "album.wav", soxr.resample(both, 16000, 22050), 22050)
    songs = (f'TRACK 0{n + 1} AUDIO\nTITLE "../../x"\nINDEX 01 00:{n}0:00\n' for n in range(2))
    (library / "album.cue").write_text('FILE "album.wav" WAVE\n' + "".join(songs))
    catalog, out = Catalog(tmp_path / "catalog"), tmp_path / "out"
    assert catalog.ingest(library, scores=True, workers=1).added == 6
    (library / "gone.flac").unlink()
    shutil.copy(image, library / "changed.flac")
    tagged = mutagen.File(library / "retagged.flac")
    tagged.update({"title": 'Nöw "=;\n', "isrc": "GBAAA0000001", "itunsmpb": "0 840"})
    tagged.save()

    done = cli("clip", tmp_path / "catalog", "--out", out, "--section", "0:02-0:06.5", "--workers", 1, "--json")
    assert done.status == 1
    for message in ("gone.flac: no such file", "changed.flac: no longer holds", "score.mid: a score"):
        assert message in done.err
    first, second, retagged = (Path(row["file"]) for row in done.rows)
    assert sorted(out.iterdir()) == sorted([first, second, retagged])
    assert_is_span(first, image, (2, 6.5))
    assert_is_span(second, image, (12, 16.5))
    assert mutagen.File(second)["tracknumber"] == ["2"]
    tags = mutagen.File(retagged)
    assert (tags["title"], tags["isrc"], "itunsmpb" in tags) == (['Nöw "=;\n'], ["GBAAA0000001"], False)
    assert "no section 'Q'" in catalog.clip(library / "retagged.flac", out=out, section="q")[0].message

    def again(**options):
        return catalog.clip(library / "retagged.flac", out=out, section=(2, 6.5), **options)

    retagged.write_bytes(b"mine")
    with pytest.raises(UsageError, match="did not write"):
        again()
    assert isinstance(again(overwrite=True)[0], Clip)
    assert catalog.ingest(retagged).added == 1
    with pytest.raises(UsageError, match="never replaced"):
        again(overwrite=True)
