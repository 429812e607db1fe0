"""Which files of one recording are spare.

People delete what this calls spare, so every doubt counts for keeping. A file is spare only beside a kept file that
has been seen on disk just now, is at least as good, and holds all of its sound: the same audio, or a ``copy`` by a
link between these two tracks themselves.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from indexer.inputs.files import SourceFile, local_file
from indexer.inputs.urls import is_url, suffix_of
from indexer.matching.relations import COPY, EDIT, SPEED
from indexer.results import DuplicateFile, Duplicates, Group, Link, Track
from indexer.store.snapshot import Snapshot
from indexer.works.columns import TrackColumns

_LOSSLESS = ("pcm", "flac", "alac", "ape", "wavpack", "tta", "tak", "shorten", "truehd", "mlp", "wmalossless", "dsd")
_AUDIO_ONLY = (
    ".aac .aif .aifc .aiff .ape .au .caf .dsf .flac .m4a .mp2 .mp3 .mpc .oga .ogg .opus .tta .w64 .wav .wma .wv"
)
# What a bit is worth against one of MP3. So a CD goes before its MP3 and a telephone's WAV does not, and FLAC, which
# packs to about 0.6, stands level with its WAV.
_PCM_WEIGHT, _PACKED_WEIGHT = 2, 3.4
_UNMATCHED_S = 2.0  # of sound in all, since the peaks that confirm a copy do not reach its very ends
_OVERHANG_S = 0.5  # of sound before the kept file starts or after it ends
_RELATIONS = {EDIT: "an edit of the recording", SPEED: "the recording at another speed or pitch"}

_Links = dict[frozenset[str], Link]  # those between copies, by their tracks


@dataclass(frozen=True)
class _File:
    track: Track
    indexed: SourceFile
    now: SourceFile | None
    sounding_s: tuple[float, float]  # the track without its silent ends

    @property
    def is_lossless(self) -> bool:
        return (self.track.format or "").startswith(_LOSSLESS)

    @property
    def quality(self) -> float:
        weight = 1 if not self.is_lossless else _PCM_WEIGHT if self.track.format == "pcm" else _PACKED_WEIGHT
        return weight * (self.track.bit_rate_kbps or 0)

    @property
    def is_unchanged(self) -> bool:
        return self.now == self.indexed

    @cached_property
    def identity(self) -> str:
        """The same for every name of one file."""
        return (self.now and self.now.inode) or str(Path(self.indexed.path).resolve())


def _files(snapshot: Snapshot, serial: int, track: Track, is_compared: bool) -> Iterable[_File]:
    sections = snapshot.structure(serial).sections if is_compared else ()
    heard = [section for section in sections if section.label != "silence"]
    sounding_s = (heard[0].start_s, heard[-1].end_s) if heard else (0.0, track.duration_s)
    for file in sorted(snapshot.entry(serial).files, key=lambda file: track.paths.index(file.path)):
        yield _File(track, file, None, sounding_s)


def _holds(kept: _File, file: _File, links: _Links) -> bool:
    """Whether all the sound of ``file`` is in ``kept``."""
    ids = file.track.track_id, kept.track.track_id
    link = links.get(frozenset(ids))
    if not link or not link.is_match or "peaks" not in link.evidence or link.passages[1:]:
        return ids[0] == ids[1]
    spans_s = link.passages[0].query_span_s, link.passages[0].track_span_s
    (start_s, end_s), (kept_start_s, kept_end_s) = spans_s if link.track_id == ids[0] else spans_s[::-1]
    before_s, after_s = max(start_s - file.sounding_s[0], 0), max(file.sounding_s[1] - end_s, 0)
    overhang_s = max(before_s - kept_start_s, after_s - (kept.track.duration_s - kept_end_s))
    return before_s + after_s <= _UNMATCHED_S and overhang_s <= _OVERHANG_S


def _needed_anyway(file: _File, files: Sequence[_File]) -> str | None:
    """Why deleting the file would lose something, or free nothing, whatever else holds its sound."""
    if any(other is not file and other.identity == file.identity for other in files):
        return "a link leads to it"
    if file.track.span_s or file.track.stream is not None:
        return "the file also holds other audio"
    if suffix_of(file.indexed.path) not in _AUDIO_ONLY.split():
        return "the file may hold more than sound, such as a video or a score"
    return "it has a hard link elsewhere" if Path(file.indexed.path).stat().st_nlink > 1 else None


@dataclass(frozen=True)
class Copies:
    """What the catalogue has of one recording that has several files."""

    group: Group
    files: Sequence[_File]
    links: _Links

    def judged(self) -> Duplicates:
        """By the files as they are now."""
        now = (None if is_url(file.indexed.path) else local_file(file.indexed.path) for file in self.files)
        seen = [replace(file, now=state) for file, state in zip(self.files, now, strict=True)]
        files = _judged(seen, self.links, self.group.relations)
        spare_bytes = sum(file.size_bytes for file in files if file.verdict == "spare")
        return Duplicates(work_id=self.group.work_id, files=tuple(files), spare_bytes=spare_bytes)


def copies_in(groups: Iterable[Group], columns: TrackColumns) -> Iterator[Copies]:
    """``groups`` must have the links between their copies."""
    snapshot = columns.snapshot
    found = [(group, tracks) for group in groups for tracks in group.recordings if tracks[1:] or tracks[0].paths[1:]]
    wanted = {columns.serials[track.track_id]: (track, len(tracks) > 1) for _, tracks in found for track in tracks}
    files = {serial: list(_files(snapshot, serial, *wanted[serial])) for serial in sorted(wanted)}  # as they are stored
    for group, tracks in found:
        links = () if snapshot.manifest.needs_migration else (link for link in group.links if link.relation == COPY)
        own = [file for track in tracks for file in files[columns.serials[track.track_id]]]
        yield Copies(group, own, {frozenset((link.track_id, link.other_track_id)): link for link in links})


def _judged(files: Sequence[_File], links: _Links, relations: dict[str, str]) -> list[DuplicateFile]:
    """Best first. ``relations`` are as in a group."""
    targets = {file.identity for file in files if file.now and file.now.target}

    def rank(file: _File) -> tuple[bool, bool, float, float, bool]:
        is_real, is_plain = (
            file.is_unchanged and not (file.now and file.now.target),
            file.track.track_id not in relations,
        )
        is_plain = is_plain or relations[file.track.track_id] == COPY
        return is_real, is_plain, file.quality, round(file.track.duration_s), file.identity in targets

    kept, real, found = list[_File](), dict[str, str](), list[DuplicateFile]()

    def verdict(file: _File) -> tuple[str, str, str | None]:
        if is_url(file.indexed.path):
            return "keep", "a remote file, which is not checked", None
        if not file.now:
            return "missing", "not found, or out of reach", None
        if target := real.get(file.identity) or file.now.target:
            if not file.now.target and Path(target).resolve() == Path(file.indexed.path).resolve():
                return "keep", f"the same file as {target}, through a linked folder", None
            return "link", f"another name of {target}", None
        real[file.identity] = file.indexed.path
        if not file.is_unchanged:
            return "keep", "changed since it was indexed; ingest it again", None
        as_good = (other for other in kept if other.is_lossless or not file.is_lossless)
        holder = next((other for other in as_good if _holds(other, file, links)), None)
        needed = _needed_anyway(file, files)
        if holder and not needed:
            how = "the same audio as" if holder.track is file.track else "all of it is in"
            return "spare", f"{how} {holder.indexed.path}", holder.indexed.path
        kept.append(file)
        if not kept[1:]:
            return "keep", "the best of the files at hand", None
        other = _RELATIONS.get(relations.get(file.track.track_id, COPY), "no better file is known to hold all of it")
        return "keep", needed if holder and needed else other, None

    for file in sorted(files, key=rank, reverse=True):
        said, reason, kept_path = verdict(file)
        path, size = file.indexed.path, (file.now or file.indexed).size
        found.append(
            DuplicateFile(
                track=file.track, path=path, size_bytes=size, verdict=said, reason=reason, kept_path=kept_path
            )
        )
    return found
