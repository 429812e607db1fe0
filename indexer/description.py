"""A recording's features in a user's hands: with its name, its fingerprints, and the singing on demand."""

from dataclasses import replace
from functools import cached_property

from descriptors.features import Features
from descriptors.fingerprints import in_all_keys
from descriptors.frames import LabelledArray
from descriptors.singing import Singing, hear
from indexer.analysis import fingerprints_of, structure_of
from indexer.inputs.sources import Loaded
from indexer.jobs.task import THREADS
from indexer.settings import Settings
from segmenters.display import clock, short_name


class Description(Features):
    """What :func:`describe` returns. Each descriptor is computed on first use, and kept."""

    __slots__ = ("_unheard",)

    def __init__(self, loaded: Loaded) -> None:
        super().__init__(loaded.samples, loaded.score, threads=THREADS)
        self.path, self.track_id, self._loaded = loaded.name, loaded.track_id, loaded
        # The verbs get plain features that share every descriptor but the singing, which segmenting would load.
        self._unheard = Features.__new__(Features)
        self._unheard.__dict__ = self.__dict__

    @cached_property
    def _heard(self) -> Singing | None:
        return None if self._loaded.score else hear(self._loaded.samples, threads=THREADS)

    @property
    def singing(self) -> Singing | None:  # type: ignore[override]
        return self._heard

    @property
    def loaded(self) -> Loaded:
        return replace(self._loaded, features=self._unheard, hear=lambda: self._heard)

    @cached_property
    def fingerprints(self) -> LabelledArray:
        stored = in_all_keys(fingerprints_of(self._unheard, structure_of(self._unheard, Settings())))
        rows = [name * (key == 6) for name in ("whole", "thumbnail 1", "thumbnail 2") for key in range(12)]
        columns = [name * (at == 72) for name in ("bihistogram", "correlation", "harmonisation") for at in range(144)]
        return LabelledArray.of(stored, "fingerprints", ("each in 12 keys", rows), ("", columns))

    def __repr__(self) -> str:
        return f"<Description {short_name(self.path)!r}, {clock(self.duration_s)}>"
