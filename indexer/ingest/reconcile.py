"""The fourth stage: enter what each file turned out to hold, and prune the paths of files that are gone."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath

from descriptors import peaks
from descriptors.words import FILE, METADATA, SCORE, TAGS, more_trusted
from indexer.analysis import why_unfindable
from indexer.checkpoints import Checkpoints
from indexer.ingest.discover import FileQueue
from indexer.ingest.identify import IdentifiedFile
from indexer.ingest.job import IngestJob
from indexer.ingest.reading import FoundTrack
from indexer.inputs.cuesheets import album_wide
from indexer.inputs.files import SourceFile, exists, has_left, is_as_read, is_gone, looks_alike, may_be_pruned
from indexer.inputs.tags import LYRICS_KEY
from indexer.inputs.urls import is_url, without_digest
from indexer.inputs.walk import is_excluded, is_system_folder
from indexer.results import Failure
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Snapshot

log = logging.getLogger("coverdex")


def is_same_music(analysis: Analysis, snapshot: Snapshot, serial: int) -> bool:
    """Whether an analysis is of a stored track's recording, perhaps encoded again, remastered or cut."""
    from indexer.matching.relations import OTHER_SPEED, PASSAGE
    from indexer.search import peak_evidence
    from indexer.search.pipeline import match_alone  # loads numba, which an ingest seldom needs

    sequence, stored, stored_peaks = analysis.sequence, snapshot.sequence(serial), snapshot.peaks(serial)
    if abs(len(sequence) - len(stored)) <= 1 and snapshot.is_same_sound(serial, sequence, shifted=True):
        return True  # also where it is too short for an alignment
    by_peaks = []
    if analysis.peaks and stored_peaks:
        by_peaks.append(peak_evidence.of_pair(peaks.unpack(analysis.peaks), peaks.unpack(stored_peaks)))
    pair = match_alone(sequence, stored, by_peaks)
    is_in_step = pair.semitones == 0 and abs(pair.shared.tempo_ratio - 1) < OTHER_SPEED
    return pair.is_match and pair.shared.relation != PASSAGE and (pair.is_copy or is_in_step)


def _rank(file: SourceFile, earlier: Sequence[SourceFile]) -> tuple[bool, bool, bool, bool, str]:
    """A track's main path is no link, lies in no recycle bin or snapshot, and is reached through no linked folder.

    Of hard links to one file, it is the first among the track's ``earlier`` files.
    """
    is_binned = any(is_system_folder(str(folder)) for folder in PurePath(file.path).parents)
    is_indirect = _is_indirect(file)
    twins = (other for other in earlier if file.inode and other.inode == file.inode and not other.target)
    first = next((other for other in twins if _is_indirect(other) == is_indirect), file)
    return bool(file.target), is_binned, is_indirect, first.path != file.path, file.path


def _is_indirect(file: SourceFile) -> bool:
    return not is_url(file.path) and os.path.realpath(file.path) != file.path


def _is_newer(file: SourceFile, others: list[SourceFile]) -> bool:
    """Stamps that are not times cannot be ordered, and then the first path counts."""
    if all(other.stamp.isdecimal() for other in (file, *others)):
        return all((int(file.stamp), other.path) > (int(other.stamp), file.path) for other in others)
    return all(file.path < other.path for other in others)


class Reconciler:
    def __init__(self, job: IngestJob, queue: FileQueue) -> None:
        self._job, self._queue, self._files_done = job, queue, 0
        self._index, self._writer, self._roots = job.index, job.writer, job.roots
        self._arrived = set[tuple[str, int]]()  # the paths and serials that were linked ahead of their files

    def enter(self, file: IdentifiedFile) -> None:
        job, path = self._job, file.task.name
        if file.is_arrival:  # so that each of these tracks outlives the loss of its old path
            for track, serial in file.known:
                self._link(track, serial)
                self._arrived.add((path, serial))
            return
        for warning in file.reading.warnings:
            log.warning("%s", warning)
        if file.reading.why_unheard:
            job.hearing.report(f"a worker reports: {file.reading.why_unheard}")
        for message in file.reading.faults:
            job.fail(Failure(path=path, message=message))
        if file.tracks:
            self._replace_tracks(file)
        else:
            job.unread[file.task.file.size, file.task.file.stamp].add(path)
        self._files_done += 1
        job.options.workers.report(self._files_done, job.files_to_read)

    def prune(self, checkpoints: Checkpoints) -> None:
        job = self._job
        for path in self._queue.unseen():
            root = next((root for root in self._roots if path.startswith(root)), "")
            if is_excluded(path, root, job.options.exclude):
                continue
            serials = self._index.serials_at(path)
            file = next(file for file in self._writer.entry(serials[0]).files if file.path == path)
            if may_be_pruned(file, self._roots) and not any(self._must_keep(path, serial) for serial in serials):
                job.counts["removed"] += sum(self._index.forget(path, serial) for serial in serials)
                job.would_drop += [path] if job.options.dry_run else []
                checkpoints.commit_if_due()

    def _must_keep(self, path: str, serial: int) -> bool:
        """Whether a track would end here, though its audio may be in a file that could not be read."""
        (file, *others) = self._writer.entry(serial).files
        if others or self._job.unread.get((file.size, file.stamp), set()) <= {file.path}:
            return False
        log.warning("%s: its former track stays for now, as it may have moved to a file that could not be read", path)
        return True

    def _passes_metadata_on(self, serial: int, track: FoundTrack) -> bool:
        """Whether a displaced track gives its joined metadata to the new track at its path.

        It does if the file is only read another way, or if its audio is in no other file and is the same music.
        """
        files, now = self._writer.entry(serial).files, track.entry.files[0]
        if not (track.analysis and self._joined(serial)):
            return False
        if any(file.path == now.path and looks_alike(file, now) for file in files):
            return True
        others = (file.path for file in files if file.path != now.path)
        is_lost = all(self._index.is_vacated(path, serial) or is_gone(path, self._roots) for path in others)
        return is_lost and is_same_music(track.analysis, self._writer.snapshot, serial)

    def _joined(self, serial: int) -> dict[str, str]:
        """What the user's tables gave a track."""
        words = self._writer.words(serial)
        lyrics = {"lyrics": words.text} if words and words.source == METADATA else {}
        return self._writer.entry(serial).metadata | lyrics

    def _replace_tracks(self, file: IdentifiedFile) -> None:
        """Make the file's tracks the only ones at its path.

        A new track without an analysis is only counted, for a dry run. Paths are forgotten last, so that an
        interruption loses nothing.
        """
        counts, path = self._job.counts, file.task.name
        leaving = [serial for serial in file.displaced if not self._must_keep(path, serial)]
        by_place, succeeded = {_place(self._writer.entry(serial)): serial for serial in leaving}, set()
        whole, donors = by_place.get(None), set()
        for track, serial in file.tracks:
            if serial is not None:
                if (path, serial) not in self._arrived:
                    self._link(track, serial)
                continue
            before = by_place.pop(_place(track.entry), None)
            succeeded.add(before)
            if track.analysis:
                former = whole if before is None else before
                donor = former if former is not None and self._passes_metadata_on(former, track) else None
                donors.add(donor)
                self._add(track, donor)
            counts["added" if before is None else "replaced"] += 1
        if whole is not None and len(file.tracks) > 1:
            track_id = self._writer.entry(whole).track_id
            log.warning("%s: was one track, %s, and is now the %d songs of its sheet", path, track_id, len(file.tracks))
        for serial in leaving:
            joined, track_id = self._joined(serial), self._writer.entry(serial).track_id
            is_removed = self._index.forget(path, serial)
            counts["removed"] += is_removed and serial not in succeeded
            if is_removed and joined and serial not in donors:
                log.warning(
                    "%s: now holds other audio, which does not get the metadata of the former track %s: %s",
                    *(path, track_id, ", ".join(f"{key} {value!r}" for key, value in joined.items())),
                )

    def _add(self, track: FoundTrack, former: int | None) -> None:
        """With what the user's table gave the ``former`` track: all of it, or for a song what holds for its album."""
        assert track.analysis
        entry, words, writer = replace(track.entry, tags=_without_lyrics(track.entry.tags)), track.words, self._writer
        if former is not None and _place(writer.entry(former)) != _place(entry):
            entry = replace(entry, metadata=album_wide(writer.entry(former).metadata))
        elif former is not None:
            entry, given = replace(entry, metadata=writer.entry(former).metadata), writer.words(former)
            words = given if given and given.source == METADATA else words
        self._index.add(entry, replace(track.analysis, words=words))
        if reason := why_unfindable(track.analysis.sequence, track.analysis.peaks):
            name = entry.files[0].path + (f", track {_place(entry)}" if entry.span_s else "")
            log.warning("%s: no query or scan will find it, as %s", name, reason)

    def _take_words(self, track: FoundTrack, serial: int, others: list[SourceFile]) -> bool:
        """Whether they have changed. Words go when their source is deleted, but not when the audio moves without it."""
        writer, file = self._writer, track.entry.files[0]
        stored = kept = writer.words(serial)
        before = next((other for other in writer.entry(serial).files if other.path == file.path), None)
        if stored and before and file.lyrics_stamp is not None:
            had_sidecar = before.lyrics_stamp and not any(other.lyrics_stamp for other in others)
            if (stored.source == FILE and had_sidecar) or (stored.source in (TAGS, SCORE) and not others):
                kept = None
        words = more_trusted(track.words, kept)
        if is_changed := words != stored:
            writer.put_words(serial, words)
        return is_changed

    def _is_superseded(self, old: SourceFile, new: SourceFile) -> bool:
        """Whether ``old`` has the same path, or is an earlier signing of the same URL that this run does not name."""
        is_signing = without_digest(old.path) == without_digest(new.path)
        return old.path == new.path or (is_signing and not self._queue.has(old.path))

    def _link(self, track: FoundTrack, serial: int) -> None:
        """Record that a file holds an indexed track, and take its tags and words. Paths it has left are forgotten."""
        read, entry = track.entry, self._writer.entry(serial)
        file = read.files[0]
        others = [other for other in entry.files if not self._is_superseded(other, file)]
        was_here = len(others) < len(entry.files)
        others = [other for other in others if not has_left(other, file, self._roots)]
        copies = [other for other in others if is_as_read(other) and not self._index.is_vacated(other.path, serial)]
        away = [other for other in others if other not in copies and not exists(other.path)]
        if not (copies or away):
            tags = read.tags
        else:  # of copies that are tagged differently, the one edited last has the say
            tags = entry.tags | read.tags if _is_newer(file, copies + away) else read.tags | entry.tags
        tags = _without_lyrics(tags)
        is_old = serial < self._job.first_new_serial  # within one run, the order of arrival is chance
        earlier = [other for other in entry.files if is_old and (other.path == file.path or other in copies)]
        files = (
            *sorted([file, *copies], key=partial(_rank, earlier=earlier)),
            *sorted(other for other in others if other not in copies),
        )
        has_new_words = self._take_words(track, serial, others)
        self._index.put(serial, replace(entry, files=files, tags=tags, audio_id=read.audio_id, stream=read.stream))
        is_same = was_here and (
            tags == _without_lyrics(entry.tags) or (entry.audio_id is None and read.track_id == entry.track_id)
        )
        self._job.counts["unchanged" if is_same and not has_new_words else "linked"] += 1
        self._job.with_unreachable_path += bool(away) and not was_here


def _without_lyrics(tags: dict[str, str]) -> dict[str, str]:
    """Lyrics are stored as a track's words."""
    return {key: value for key, value in tags.items() if not LYRICS_KEY.fullmatch(key)}


def _place(entry: Entry) -> str | None:
    """A song's number in its image; None for a whole file."""
    return entry.tags.get("track") if entry.span_s else None
