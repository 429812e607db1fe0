"""Every frame-level descriptor of one recording, each computed once, when first asked for."""

from functools import cached_property

from descriptors import chroma, rhythm, timbre
from descriptors import pitch as pitch_model
from descriptors.frames import RATE_HZ, Array, Frames
from descriptors.peaks import PeakFinder
from descriptors.scores import Song
from descriptors.singing import Singing, hear
from descriptors.spectra import constant_q, spectra

_KEPT_S = 20 * 60  # 77 MB of samples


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
        return chroma.chroma(self.peaks)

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
        return pitch_model.melody_hz(self.pitch.salience, self.spectra.tuning_semitones)

    @cached_property
    def log_mel(self) -> Frames:
        return timbre.log_mel(self.spectra.mel)

    @cached_property
    def mfcc(self) -> Frames:
        return timbre.mfcc(self.log_mel)

    @cached_property
    def loudness_db(self) -> Frames:
        return timbre.loudness_db(self.spectra.mel)

    @cached_property
    def onsets(self) -> Frames:
        return rhythm.onsets(self.log_mel)

    @cached_property
    def tempogram(self) -> Frames:
        return rhythm.tempogram(self.onsets)

    @cached_property
    def beats_s(self) -> Array:
        return rhythm.beats_s(self.onsets, rhythm.beat_period(self.tempogram, self.onsets.rate_hz))
