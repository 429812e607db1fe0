"""Entering what a file turned out to hold: tracks known by their bytes or their audio, and new ones."""

import logging
import os
from dataclasses import replace
from pathlib import PurePath

from descriptors.frames import Array
from descriptors.words import FILE, METADATA, SCORE, TAGS, more_trusted
from indexer.analysis import why_unfindable
from indexer.ingest.ledger import Ledger
from indexer.ingest.messages import Piece
from indexer.ingest.overwrites import Overwrites
from indexer.ingest.presence import has_left, is_as_read, is_gone, looks_alike
from indexer.inputs.cuesheets import album_wide
from indexer.inputs.files import SourceFile, exists
from indexer.inputs.skipping import is_system_folder
from indexer.inputs.tags import LYRICS_KEY
from indexer.inputs.urls import is_url, without_digest
from indexer.store.records import Entry
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

_CODEC_DELAY_S = 0.12  # a tagger that rewrites an MP3's first frame changes how much of its ends is trimmed


def is_same_music(sequence: Array, snapshot: Snapshot, serial: int) -> bool:
    """Whether a pitch sequence is of a stored track's recording, perhaps encoded again, remastered or cut."""
    from indexer.matching.relations import OTHER_SPEED, PASSAGE
    from indexer.search.pipeline import match_alone  # loads numba, which an ingest seldom needs

    stored = snapshot.sequence(serial)
    if abs(len(sequence) - len(stored)) <= 1 and snapshot.is_same_sound(serial, sequence, shifted=True):
        return True  # also where it is too short for an alignment
    pair = match_alone(sequence, stored)
    is_in_step = pair.semitones == 0 and abs(pair.shared.tempo_ratio - 1) < OTHER_SPEED
    return pair.is_match and pair.shared.relation != PASSAGE and (pair.is_copy or is_in_step)


def _rank(file: SourceFile) -> tuple[bool, bool, bool, str]:
    """A track's main path is no link, lies in no recycle bin or snapshot, and is reached through no linked folder."""
    is_binned = any(is_system_folder(str(folder)) for folder in PurePath(file.path).parents)
    is_indirect = not is_url(file.path) and os.path.realpath(file.path) != file.path
    return bool(file.target), is_binned, is_indirect, file.path


def _is_newer(file: SourceFile, others: list[SourceFile]) -> bool:
    """Stamps that are not times cannot be ordered, and then the first path counts."""
    if all(one.stamp.isdecimal() for one in (file, *others)):
        return all((int(file.stamp), other.path) > (int(other.stamp), file.path) for other in others)
    return all(file.path < other.path for other in others)


class Filing:
    """``roots`` are the folders named in this run that are there, each with its final slash."""

    def __init__(self, ledger: Ledger, writer: Writer, overwrites: Overwrites, roots: tuple[str, ...]) -> None:
        self._ledger, self._writer, self._overwrites, self._roots = ledger, writer, overwrites, roots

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
        moved = (one for one in alike if not any(map(is_as_read, self._writer.entry(one).files)))
        return next((one for one in moved if self._sounds_like(piece, one)), None)

    def _sounds_like(self, piece: Piece, serial: int) -> bool:
        if serial >= self._writer.snapshot.manifest.next_serial:
            return False
        apart_s = abs(self._writer.entry(serial).duration_s - piece.entry.duration_s)
        assert piece.analysis
        return apart_s <= _CODEC_DELAY_S and self._writer.snapshot.is_same_sound(
            serial, piece.analysis.sequence, shifted=apart_s > 0
        )

    def displaced(self, path: str, pieces: list[tuple[Piece, int | None]]) -> list[int]:
        """The tracks that are listed at a path, but are not among its pieces."""
        staying = {serial for _, serial in pieces}
        return [serial for serial in self._ledger.serials_at(path) if serial not in staying]

    def must_keep(self, path: str, serial: int) -> bool:
        """Whether a track would end here, though its audio may be in a file that could not be read."""
        (file, *others) = self._writer.entry(serial).files
        if others or not self._overwrites.may_be_unread(file):
            return False
        log.warning("%s: its former track stays for now, as it may have moved to a file that could not be read", path)
        return True

    def _passes_metadata_on(self, serial: int, piece: Piece) -> bool:
        """Whether a displaced track gives its joined metadata to the new track at its path.

        It does if the file is only read another way, or if its audio is in no other file and is the same music.
        """
        files, now = self._writer.entry(serial).files, piece.entry.files[0]
        if not (piece.analysis and self._joined(serial)):
            return False
        if any(file.path == now.path and looks_alike(file, now) for file in files):
            return True
        others = (file.path for file in files if file.path != now.path)
        is_lost = all(self._overwrites.is_vacated(path, serial) or is_gone(path, self._roots) for path in others)
        return is_lost and is_same_music(piece.analysis.sequence, self._writer.snapshot, serial)

    def _joined(self, serial: int) -> dict[str, str]:
        """What the user's tables gave a track."""
        words = self._writer.words(serial)
        lyrics = {"lyrics": words.text} if words and words.source == METADATA else {}
        return self._writer.entry(serial).metadata | lyrics

    def arrive(self, piece: Piece, serial: int) -> None:
        """Give a track its new path ahead of :meth:`enter`, so that it outlives the loss of its old one."""
        self._link(piece, serial)
        self._overwrites.note_arrival(piece.entry.files[0].path, serial)

    def enter(self, file: SourceFile, pieces: list[tuple[Piece, int | None]]) -> None:
        """Make these, each with its :meth:`serial`, the tracks of a file.

        A new track takes the place of the one that it follows there, and its joined metadata unless that one's audio
        is still somewhere. One without an analysis is only counted, for a dry run. Paths are forgotten last, so
        that an interruption loses nothing.
        """
        ledger, path = self._ledger, file.path
        leaving = [serial for serial in self.displaced(path, pieces) if not self.must_keep(path, serial)]
        by_place, succeeded = {_place(self._writer.entry(serial)): serial for serial in leaving}, set()
        whole, donors = by_place.get(None), set()
        for piece, serial in pieces:
            if serial is not None:
                if not self._overwrites.has_arrived(path, serial):
                    self._link(piece, serial)
                continue
            before = by_place.pop(_place(piece.entry), None)
            succeeded.add(before)
            if piece.analysis:
                former = whole if before is None else before
                donor = former if former is not None and self._passes_metadata_on(former, piece) else None
                donors.add(donor)
                self._add(piece, donor)
            ledger.counts["added" if before is None else "replaced"] += 1
        if whole is not None and len(pieces) > 1:
            track_id = self._writer.entry(whole).track_id
            log.warning("%s: was one track, %s, and is now the %d songs of its sheet", path, track_id, len(pieces))
        for serial in leaving:
            joined, track_id = self._joined(serial), self._writer.entry(serial).track_id
            is_removed = ledger.forget(path, serial)
            ledger.counts["removed"] += is_removed and serial not in succeeded
            if is_removed and joined and serial not in donors:
                log.warning(
                    "%s: now holds other audio, which does not get the metadata of the former track %s: %s",
                    *(path, track_id, ", ".join(f"{key} {value!r}" for key, value in joined.items())),
                )

    def _add(self, piece: Piece, former: int | None) -> None:
        """With what the user's table gave the ``former`` track: all of it, or for a song what holds for its album."""
        assert piece.analysis
        entry, words, writer = replace(piece.entry, tags=_without_lyrics(piece.entry.tags)), piece.words, self._writer
        if former is not None and _place(writer.entry(former)) != _place(entry):
            entry = replace(entry, metadata=album_wide(writer.entry(former).metadata))
        elif former is not None:
            entry, given = replace(entry, metadata=writer.entry(former).metadata), writer.words(former)
            words = given if given and given.source == METADATA else words
        self._ledger.add(entry, replace(piece.analysis, words=words))
        if reason := why_unfindable(piece.analysis.sequence, piece.analysis.peaks):
            name = entry.files[0].path + (f", track {_place(entry)}" if entry.span_s else "")
            log.warning("%s: no query or scan will find it, as %s", name, reason)

    def _take_words(self, piece: Piece, serial: int, others: list[SourceFile]) -> bool:
        """Whether they have changed. Words go when their source is deleted, but not when the audio moves without it."""
        writer, file = self._writer, piece.entry.files[0]
        stored = kept = writer.words(serial)
        before = next((one for one in writer.entry(serial).files if one.path == file.path), None)
        if stored and before and file.lyrics_stamp is not None:
            had_sidecar = before.lyrics_stamp and not any(one.lyrics_stamp for one in others)
            if (stored.source == FILE and had_sidecar) or (stored.source in (TAGS, SCORE) and not others):
                kept = None
        words = more_trusted(piece.words, kept)
        if is_changed := words != stored:
            writer.put_words(serial, words)
        return is_changed

    def _is_superseded(self, old: SourceFile, new: SourceFile) -> bool:
        """Whether ``old`` has the same path, or is an earlier signing of the same URL that this run does not name."""
        is_signing = without_digest(old.path) == without_digest(new.path)
        return old.path == new.path or (is_signing and not self._ledger.is_queued(old.path))

    def _link(self, piece: Piece, serial: int) -> None:
        """Record that a file holds an indexed track, and take its tags and words. Paths it has left are forgotten."""
        read, entry = piece.entry, self._writer.entry(serial)
        file = read.files[0]
        others = [other for other in entry.files if not self._is_superseded(other, file)]
        was_here = len(others) < len(entry.files)
        others = [other for other in others if not has_left(other, file, self._roots)]
        copies = [one for one in others if is_as_read(one) and not self._overwrites.is_vacated(one.path, serial)]
        away = [one for one in others if one not in copies and not exists(one.path)]
        if not (copies or away):
            tags = read.tags
        else:  # of copies that are tagged differently, the one edited last has the say
            tags = entry.tags | read.tags if _is_newer(file, copies + away) else read.tags | entry.tags
        tags = _without_lyrics(tags)
        files = (*sorted([file, *copies], key=_rank), *sorted(one for one in others if one not in copies))
        has_new_words = self._take_words(piece, serial, others)
        self._ledger.put(serial, replace(entry, files=files, tags=tags, audio_id=read.audio_id, stream=read.stream))
        is_same = was_here and (
            tags == _without_lyrics(entry.tags) or (entry.audio_id is None and read.track_id == entry.track_id)
        )
        self._ledger.counts["unchanged" if is_same and not has_new_words else "linked"] += 1
        self._ledger.counts["out of reach"] += bool(away) and not was_here


def _without_lyrics(tags: dict[str, str]) -> dict[str, str]:
    """Lyrics are stored as a track's words."""
    return {key: value for key, value in tags.items() if not LYRICS_KEY.fullmatch(key)}


def _place(entry: Entry) -> str | None:
    """A song's number in its image; None for a whole file."""
    return entry.tags.get("track") if entry.span_s else None
