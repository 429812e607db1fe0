"""Entering what a file turned out to hold: tracks known by their bytes or their audio, and new ones."""

import logging
from dataclasses import replace

import numpy as np

from descriptors.frames import Array
from descriptors.inputs.cuesheets import album_wide
from indexer.ingest.ledger import Ledger
from indexer.ingest.presence import exists
from indexer.ingest.tasks import Piece
from indexer.store.records import Entry, SourceFile
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

_CODEC_DELAY_S = 0.12  # a tagger that rewrites an MP3's first frame changes how much of its ends is trimmed
_SHIFTED_CORRELATIONS = (0.98, 0.95, 0.88)  # harmony, bass, melody; a song 69 ms later gave 0.99, 0.98 and 0.93


def is_same_sound(one: Array, other: Array, *, shifted: bool) -> bool:
    """Whether two stored sequences come from the same samples, perhaps ``shifted`` by a codec's delay."""
    count = min(len(one), len(other))
    one, other = one[:count].astype(np.float32), other[:count].astype(np.float32)
    if not shifted:
        return bool(np.abs(one - other).mean() < 0.01)  # processors round differently
    with np.errstate(invalid="ignore", divide="ignore"):
        return all(
            np.corrcoef(one[:, channel].ravel(), other[:, channel].ravel())[0, 1] > floor
            for channel, floor in enumerate(_SHIFTED_CORRELATIONS)
        )


def _is_newer(file: SourceFile, others: list[SourceFile]) -> bool:
    """Stamps that are not times cannot be ordered, and then the first path counts."""
    if all(one.stamp.isdecimal() for one in (file, *others)):
        return all((int(file.stamp), other.path) > (int(other.stamp), file.path) for other in others)
    return all(file.path < other.path for other in others)


class Filing:
    def __init__(self, ledger: Ledger, writer: Writer) -> None:
        self._ledger, self._writer = ledger, writer

    def serial(self, piece: Piece) -> int | None:
        """The indexed track that this is."""
        entry, ledger = piece.entry, self._ledger
        path, serial = entry.files[0].path, ledger.serial_of(entry.track_id)
        if serial is not None:
            return serial
        # Format 1 stored no audio id, so only the analysis can tell whether such a track was retagged.
        here = ledger.serial_at(path)
        if here is not None and entry.span_s is None and self._writer.entry(here).audio_id is None:
            if piece.analysis is None:
                return None
            if self._sounds_like(piece, here):
                return here
        serial = ledger.serial_of_audio(entry.audio_id, path)
        if serial is not None or piece.analysis is None or entry.span_s:
            return serial
        alike = ledger.without_audio_id(entry.duration_s - _CODEC_DELAY_S, entry.duration_s + _CODEC_DELAY_S)
        moved = (one for one in alike if not any(exists(file.path) for file in self._writer.entry(one).files))
        return next((one for one in moved if self._sounds_like(piece, one)), None)

    def _sounds_like(self, piece: Piece, serial: int) -> bool:
        assert piece.analysis
        if serial >= self._writer.snapshot.manifest.next_serial:
            return False
        apart_s = abs(self._writer.entry(serial).duration_s - piece.entry.duration_s)
        return apart_s <= _CODEC_DELAY_S and is_same_sound(
            piece.analysis.sequence, self._writer.snapshot.sequence(serial), shifted=apart_s > 0
        )

    def enter(self, path: str, pieces: list[tuple[Piece, int | None]]) -> None:
        """Make these, each with its :meth:`serial`, the tracks of a file.

        A new track takes the place and the joined metadata of the one that it follows there. One without an
        analysis is only counted, for a dry run.
        """
        ledger, staying = self._ledger, {serial for _, serial in pieces}
        former = [ledger.forget(path, serial) for serial in ledger.serials_at(path) if serial not in staying]
        whole = next((entry for entry in former if entry.span_s is None), None)
        for piece, serial in pieces:
            if serial is not None:
                self._link(piece.entry, serial)
                continue
            before = next((entry for entry in former if _place(entry) == _place(piece.entry)), None)
            metadata = before.metadata if before else album_wide(whole.metadata) if whole else {}
            former = [entry for entry in former if entry is not before]
            if piece.analysis:
                ledger.add(replace(piece.entry, metadata=metadata), piece.analysis)
            ledger.counts["replaced" if before else "added"] += 1
        if whole and len(pieces) > 1:
            log.warning(
                "%s: was one track, %s, and is now the %d songs of its sheet", path, whole.track_id, len(pieces)
            )
        if any(_place(entry) for entry in (*former, *(piece.entry for piece, _ in pieces))):
            ledger.counts["removed"] += sum(len(entry.files) == 1 for entry in former)

    def _link(self, read: Entry, serial: int) -> None:
        """Record that a file holds an indexed track, and take its tags. Paths it has moved from are forgotten."""
        file, entry = read.files[0], self._writer.entry(serial)
        was_here = any(other.path == file.path for other in entry.files)
        others = [other for other in entry.files if other.path != file.path and exists(other.path)]
        if not others:
            tags = read.tags
        else:  # of copies that are tagged differently, the one edited last has the say
            tags = entry.tags | read.tags if _is_newer(file, others) else read.tags | entry.tags
        files = tuple(sorted([file, *others]))
        self._ledger.put(serial, replace(entry, files=files, tags=tags, audio_id=read.audio_id, stream=read.stream))
        is_same = was_here and (tags == entry.tags or (entry.audio_id is None and read.track_id == entry.track_id))
        self._ledger.counts["unchanged" if is_same else "linked"] += 1


def _place(entry: Entry) -> str | None:
    """A song's number in its image; None for a whole file."""
    return entry.tags.get("track") if entry.span_s else None
