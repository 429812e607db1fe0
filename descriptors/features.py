"""Every descriptor of one recording, each computed once, when first asked for."""

from functools import cached_property

from descriptors import beats as beat_model
from descriptors import chroma, fingerprints
from descriptors import pitch as pitch_model
from descriptors.frames import PITCH_CLASSES, RATE_HZ, Array, Frames, LabelledArray
from descriptors.peaks import PeakFinder
from descriptors.scores import Song
from descriptors.singing import Singing, hear
from descriptors.spectra import constant_q, log_mel, loudness_db, mfcc, spectra

_KEPT_S = 20 * 60  # 77 MB of samples


def _by_pitch(values: Array, name: str, rows: str, columns: str) -> LabelledArray:
    return LabelledArray.of(values, name, (rows, PITCH_CLASSES), (columns, PITCH_CLASSES))


class Features:
    """Takes mono samples at 16 kHz, and keeps them unless they are long. A score's pitch is read, not heard.

    ``singing`` allows Whisper's encoder to be loaded, without which that descriptor is None.
    """

    def __init__(
        self,
        samples: Array,
        score: Song | None = None,
        *,
        tuning_semitones: float | None = None,
        threads: int = 1,
        singing: bool = False,
    ) -> None:
        self.duration_s = len(samples) / RATE_HZ
        finder = PeakFinder()
        self.spectra = spectra(samples, tuning_semitones=tuning_semitones, on_short=None if score else finder.add)
        self.constellation = None if score else finder.finish()  # a score is no recording, so it has no copies
        self.samples = samples if self.duration_s <= _KEPT_S else None
        self._score, self._threads, self._may_hear = score, threads, singing and not score
        if self._may_hear and self.samples is None:
            self.singing = hear(samples, threads=threads)

    @cached_property
    def singing(self) -> Singing | None:
        return hear(self.samples, threads=self._threads) if self._may_hear and self.samples is not None else None

    @cached_property
    def peaks(self) -> Frames:
        return chroma.contrast(self.spectra.long)

    @cached_property
    def chroma(self) -> Frames:
        return chroma.chroma(self.peaks).named("chroma", PITCH_CLASSES)

    @cached_property
    def constant_q(self) -> Frames:
        """Of a recording too long to keep, the pitch bands of the long transform stand in. They have the same axis."""
        return self.spectra.long if self.samples is None else constant_q(self.samples, self.spectra.tuning_semitones)

    @cached_property
    def pitch(self) -> pitch_model.Pitch:
        if self._score:
            from descriptors.notes import pitch_of  # loads SciPy

            return pitch_of(self._score, self.duration_s)
        return pitch_model.pitch(chroma.contrast(self.spectra.short), self.peaks, self._threads)

    @cached_property
    def melody_hz(self) -> Frames:
        return pitch_model.melody_hz(self.pitch.salience, self.spectra.tuning_semitones).named("melody, Hz")

    @property
    def harmony(self) -> Frames:
        return self.pitch.harmony.named("harmony", PITCH_CLASSES)

    @property
    def bass(self) -> Frames:
        return self.pitch.bass.named("bass", PITCH_CLASSES)

    @property
    def melody(self) -> Frames:
        return self.pitch.melody.named("melody", PITCH_CLASSES)

    @cached_property
    def bihistogram(self) -> LabelledArray:
        return _by_pitch(fingerprints.bihistogram(self.melody), "pitch bihistogram", "first note", "later note")

    @cached_property
    def chroma_correlation(self) -> LabelledArray:
        return _by_pitch(fingerprints.chroma_correlation(self.chroma), "chroma correlation", "chroma", "chroma")

    @cached_property
    def harmonisation(self) -> LabelledArray:
        chroma = Frames(self.chroma.values.take(range(len(self.melody)), 0, mode="clip"), self.chroma.rate_hz)
        return _by_pitch(fingerprints.harmonisation(self.melody, chroma), "harmonisation", "melody", "chroma")

    @property
    def stability_by_interval(self) -> LabelledArray:
        return _by_pitch(fingerprints.interval_weights(), "stability by interval", "first note", "later note")

    @property
    def stability_by_position(self) -> LabelledArray:
        return LabelledArray.of(
            fingerprints.position_weights(4), "stability by position", ("section's quarter", "1234")
        )

    @cached_property
    def log_mel(self) -> Frames:
        return log_mel(self.spectra.mel).named("mel band")

    @cached_property
    def mfcc(self) -> Frames:
        return mfcc(self.log_mel).named("MFCC")

    @cached_property
    def loudness_db(self) -> Frames:
        return loudness_db(self.spectra.mel).named("loudness, dB")

    @cached_property
    def onsets(self) -> Frames:
        return beat_model.onsets(self.log_mel).named("onset strength")

    @cached_property
    def tempogram(self) -> Frames:
        return beat_model.tempogram(self.onsets).named("lag, in 25 ms")

    @cached_property
    def pulse(self) -> Frames:
        return beat_model.pulse(self.log_mel, self.pitch.stacked)

    @cached_property
    def beats(self) -> beat_model.Beats:
        return beat_model.track(self.pulse, self.onsets)
