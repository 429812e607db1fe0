"""Making one record of two that describe the same thing. Where they contradict each other, the target's stands."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from descriptors.words import Words
from indexer.results.upkeep import Conflict
from indexer.store.decisions import UNLINK, Decision
from indexer.store.records import Entry
from indexer.store.tables import OPTIONAL

_NAMING_TAGS = ("title", "artist", "album", "work")
_QUOTED_CHARACTERS = 60


@dataclass
class Reconciler:
    """Collects the conflicts with the catalogue called ``other``."""

    other: str
    conflicts: dict[Conflict, None] = field(default_factory=dict)

    def _note(self, track_id: str, what: str, kept: str, theirs: str, message: str) -> None:
        conflict = Conflict(catalog=self.other, track_id=track_id, field=what, kept=kept, other=theirs, message=message)
        self.conflicts[conflict] = None

    def _differs(self, entry: Entry, what: str, kept: str, theirs: str) -> None:
        ours, other = (one[:_QUOTED_CHARACTERS] + "..." * bool(one[_QUOTED_CHARACTERS:]) for one in (kept, theirs))
        message = f"{entry.files[0].path}: kept the {what} {ours!r}; {self.other} has {other!r}"
        self._note(entry.track_id, what, kept, theirs, message)

    def entry(self, ours: Entry, theirs: Entry) -> Entry:
        for key, kept in ours.metadata.items():
            if (other := theirs.metadata.get(key)) and other != kept:
                self._differs(ours, key, kept, other)
        metadata = theirs.metadata | ours.metadata
        for key in (key for key in _NAMING_TAGS if key in ours.tags and key not in metadata):
            if (other := theirs.tags.get(key)) and other != ours.tags[key]:
                self._differs(ours, key, ours.tags[key], other)
        paths = {file.path for file in ours.files}
        return replace(
            ours,
            files=(*ours.files, *(file for file in theirs.files if file.path not in paths)),
            tags=ours.tags | theirs.tags | ours.tags,
            metadata=ours.metadata | metadata,
            audio_id=ours.audio_id or theirs.audio_id,
            tuning_semitones=theirs.tuning_semitones if ours.tuning_semitones is None else ours.tuning_semitones,
            codec=ours.codec or theirs.codec,
            bit_rate_kbps=ours.bit_rate_kbps or theirs.bit_rate_kbps,
        )

    def words(self, entry: Entry, ours: Words | None, theirs: Words | None) -> Words | None:
        """The more trusted. Two transcripts always differ a little, and that is no conflict."""
        if not (ours and theirs):
            return ours or theirs
        kept, other = (ours, theirs) if better("words", ours, theirs) is ours else (theirs, ours)
        if not other.is_transcribed and kept.text.split() != other.text.split():
            if kept is ours:
                self._differs(entry, "words", kept.text, other.text)
            else:
                message = f"{entry.files[0].path}: took the words of {self.other}, from a more trusted source"
                self._note(entry.track_id, "words", kept.text, other.text, f"{message} ({kept.source})")
        return kept

    def path(self, path: str, ours: Entry, theirs: Entry) -> None:
        """Two tracks claim one path, which is in order only for the songs of one image."""
        sizes = {file.size for entry in (ours, theirs) for file in entry.files if file.path == path}
        if ours.span_s and theirs.span_s and len(sizes) == 1 and not _overlap(ours.span_s, theirs.span_s):
            return
        message = (
            f"{path}: is track {ours.track_id} here and {theirs.track_id} in {self.other}; "
            "both stay until that path is ingested again"
        )
        self._note(theirs.track_id, "path", ours.track_id, theirs.track_id, message)

    def decisions(self, ours: list[Decision], theirs: Iterable[Decision], ids: dict[str, str]) -> list[Decision]:
        """The oldest first. ``ids`` gives the target's id for each track that the other catalogue calls otherwise."""
        by_pair = {frozenset((one.track_id, one.other_track_id)): one for one in ours}
        for decision in theirs:
            first, second = (ids.get(end, end) for end in (decision.track_id, decision.other_track_id))
            one, pair = replace(decision, track_id=first, other_track_id=second), frozenset((first, second))
            if len(pair) == 1:
                if one.decision == UNLINK:
                    message = f"{one.track_id}: {self.other} unlinks two tracks that are identical, and so one here"
                    self._note(one.track_id, "decision", "identical", UNLINK, message)
            elif (kept := by_pair.setdefault(pair, one).decision) != one.decision:
                message = f"{one.track_id} and {one.other_track_id}: kept {kept}; {self.other} has {one.decision}"
                self._note(one.track_id, "decision", kept, one.decision, message)
        return sorted(by_pair.values(), key=lambda one: one.decided)


def _overlap(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return max(one[0], other[0]) < min(one[1], other[1])


def better(name: str, ours: Any, theirs: Any) -> Any:
    """Of two records in an optional table; ours, if they are equally good."""
    return max(filter(None, (ours, theirs)), key=OPTIONAL[name].merit, default=None)
