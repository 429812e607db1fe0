"""Seeded songs for the tests, and files of them in any format."""

from functools import cache

import av
import numpy as np
import soxr
import symusic

from coverdex.demo import Arrangement, Tune, chord_of, events, note_of, perform
from descriptors.frames import RATE_HZ
from indexer.inputs.samples import wav_bytes

STRAIN_S = 16.0
FORM_LAB = "0 16 verse\n16 32 chorus\n32 48 verse_(solo)\n48 64 bridge\n64 80 chorus\n"  # of the form ABACB
_SCALE = ["C4", "D4", "E4", "F4", "G4", "A4", "B4", "C5", "D5", "E5"]
_CHORDS = ["C", "d", "e", "F", "G", "a", "A#", "D"]


def tune(seed, form="ABAB"):
    rng = np.random.default_rng(seed)

    def strain():
        lengths = np.concatenate([[(1, 1), (2,), (1.5, 0.5), (0.5, 0.5, 1)][kind] for kind in rng.integers(4, size=16)])
        steps = np.abs((np.cumsum(rng.integers(-2, 3, len(lengths))) + rng.integers(18)) % 18 - 9)
        melody = " ".join(f"{_SCALE[step]}:{length}" for step, length in zip(steps, lengths, strict=True))
        return melody, " ".join(f"{chord}:4" for chord in rng.choice(_CHORDS, 8))

    return Tune(f"Song {seed}", "Tests", 4, 120, form, {name: strain() for name in "ABCD"})


@cache
def song(seed, form="ABAB", semitones=0, speed=1.0, plucked=False):
    samples = perform(tune(seed, form), Arrangement(semitones, speed, plucked))
    samples.flags.writeable = False
    return samples


def cover(seed, form="ABAB", semitones=3, speed=1.2):
    return song(seed, form, semitones, speed, True)


def midi(seed, form="ABAB", piano=False):
    """The song's score: for a band, or with every note in one part."""
    written, score = tune(seed, form), symusic.Score(480)
    parts = [symusic.Track(name, program) for name, program in (("Melody", 73), ("Chords", 16), ("Bass", 32))]
    for at, strain in enumerate(form):
        melody, chords = written.strains[strain]
        notes = [(0, note_of(name), *times) for name, *times in events(melody, 32 * at)]
        for name, *times in events(chords, 32 * at):
            notes += [(2, chord_of(name)[0] - 12, *times), *((1, note - 12 * piano, *times) for note in chord_of(name))]
        for part, pitch, start, beats in notes:
            parts[0 if piano else part].notes.append(symusic.Note(int(480 * start), int(480 * beats), pitch, 90))
    score.tracks.extend(parts)
    return score.dumps_midi()


def seconds(samples, start_s, end_s):
    return samples[int(start_s * RATE_HZ) : int(end_s * RATE_HZ)]


def noise(duration_s, seed=0):
    return 0.1 * np.random.default_rng(seed).standard_normal(int(duration_s * RATE_HZ), np.float32)


def tone(duration_s, hz=440.0):
    return (0.3 * np.sin(2 * np.pi * hz * np.arange(int(duration_s * RATE_HZ)) / RATE_HZ)).astype(np.float32)


def save(path, samples):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(wav_bytes(samples))
    return path


def encode(path, samples, codec, rate_hz=44100, gains=(1, 1), container=None, tags=None, picture=None):
    """Write one channel for each of ``gains``; ``picture`` names a codec for a video track or cover art."""
    layout = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}[len(gains)]
    mixed = (soxr.resample(samples, RATE_HZ, rate_hz)[:, None] * gains).astype(np.float32)
    with path.open("wb") as file, av.open(file, "w", format=container) as out:
        out.metadata.update(tags or {})
        stream = out.add_stream(codec, rate=rate_hz, layout=layout)
        stream.bit_rate = 96_000
        if picture:
            video = out.add_stream(
                picture, rate=1, width=16, height=16, pix_fmt="rgb24" if picture == "png" else "yuv420p"
            )
            out.mux([*video.encode(av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))), *video.encode(None)])
        frame = av.AudioFrame.from_ndarray(mixed.reshape(1, -1), format="flt", layout=layout)
        frame.sample_rate, frame.pts = rate_hz, 0
        out.mux([*stream.encode(frame), *stream.encode(None)])
    return path
