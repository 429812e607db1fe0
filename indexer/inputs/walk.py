"""From folders, playlists, lists and cue sheets to audio files, without what the system or the user excludes."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from descriptors.errors import InputError
from indexer.inputs.cuesheets import LARGEST_SHEET_BYTES, SECTIONS_COMMENT, read_sheet
from indexer.inputs.files import Sheet, SourceFile, exists, file_at, presence, remote_file
from indexer.inputs.midi import SUFFIXES as SCORE_SUFFIXES
from indexer.inputs.names import folded, on_disk
from indexer.inputs.playlists import LIST_SUFFIXES, PLAYERS_SUFFIXES, Listed, read_list
from indexer.inputs.references import AUDIO_SUFFIXES, image_of, resolve_moved
from indexer.inputs.remote import classify_error, with_retries
from indexer.inputs.sources import Location, absolute, filesystem, open_audio, unreadable
from indexer.inputs.urls import as_named, is_url, redacted, suffix_of, without_query
from indexer.results import Failure

log = logging.getLogger("coverdex")

Found = SourceFile | Failure

_SYSTEM_FOLDERS = {
    "Windows": r"\$recycle\.bin|recycler|system volume information|found\.\d{3}|dfsrprivate",
    "macOS": r"\.(trashes|spotlight-v100|fseventsd|temporaryitems|documentrevisions-v100|mobilebackups|timemachine)"
    r"|__macosx|backups\.backupdb",
    "Netatalk": r"\.apple(double|db|desktop)|network trash folder|temporary items",
    "Linux and Android": r"\.trash(-\d+)?|lost\+found|\.trash-storage|\.thumbnails",
    "Samba, TrueNAS and Unraid": r"\.recycle(\.bin|bin)?|@gmt-\d{4}\.\d\d\.\d\d-[\d.]+",
    "ZFS, Btrfs, Ceph and NetApp": r"\.zfs|[.~]snapshots?|@snapshots|\.snap|\.ckpt|timeshift(-btrfs)?",
    "Synology": r"#recycle|#snapshot|@eadir|@sharesnap|@tmp|\.synologyworkingdirectory",
    "QNAP": r"@recycle|@recently-snapshot|\.@__\w+|\.@upload_cache|@transcode|\.streams|\.qsync",
    "Asustor, Buffalo, Netgear and WD": r"network recycle bin( \d+)?|trashbox|recycle bin|\.wdmc|\.webaxs",
    "Syncthing, Resilio and Dropbox": r"\.stversions|\.stfolder|\.sync|\.dropbox\.cache",
}
"""Whole names, in lower case. Not every name with a leading dot or @: "...And Justice for All" is an album."""
_SYSTEM_FOLDER = re.compile("|".join(_SYSTEM_FOLDERS.values()))
_COMPANIONS = re.compile(
    r"|\.(jpe?g|png|gif|bmp|tiff?|webp|heic|svg|ico|pdf|txt|md|rtf|docx?|html?|xml|json|ya?ml|csv|tsv|xlsx?|nfo|log|lrc"
    r"|srt|vtt|cue|m3u8?|pls|xspf|wpl|sfv|md5|ffp|accurip|par2|torrent|url|lnk|ini|db|lab|jams|asd|parquet|faiss)"
)
"""Extensions of what usually lies beside music, and so is left out without a word."""
_MOST_SHOWN = 4


def _slashed(path: str) -> str:
    return folded(path.replace(os.sep, "/")).rstrip("/")


def is_system_folder(path: str) -> bool:
    """A recycle bin, a folder of snapshots, or one of thumbnails and resource forks."""
    path = _slashed(path)
    return bool(_SYSTEM_FOLDER.fullmatch(path.rpartition("/")[2])) or path.endswith("/.local/share/trash")


def _fits(text: str, pattern: str) -> bool:
    """Brackets, which are common in albums' names, may also stand for themselves."""
    return fnmatchcase(text, pattern) or fnmatchcase(text, pattern.replace("[", "[[]"))


def is_excluded(path: str, root: str, patterns: Iterable[str]) -> bool:
    """Whether a shell pattern fits ``path`` or a folder between it and ``root``, in any case.

    A pattern with no slash is for one name. One with a slash is for several in a row, or for the whole path.
    """
    if not (patterns := tuple(patterns)):
        return False
    path, root = _slashed(path), _slashed(root)
    root = root if path.startswith(f"{root}/") else ""
    names = path[len(root) :].split("/")
    stretches = ["/".join(names[:end]) for end in range(1, len(names) + 1)]
    for written in patterns:
        pattern = re.sub(r"^(\./|\*\*/)+", "", _slashed(written))
        whole = pattern if is_url(written) else _slashed(os.path.abspath(written))  # noqa: PTH100
        if "/" not in pattern:
            if any(name and _fits(name, pattern) for name in names):
                return True
        elif any(
            stretch and (_fits(stretch, pattern) or _fits(stretch, f"*/{pattern}") or _fits(root + stretch, whole))
            for stretch in stretches
        ):
            return True
    return False


def _is_fork(path: str) -> bool:
    """Resource forks (``._song.mp3``) borrow their song's name."""
    return Path(without_query(path)).name.startswith("._")


def is_audio_name(path: str, suffixes: tuple[str, ...] = AUDIO_SUFFIXES) -> bool:
    return suffix_of(path) in suffixes and not _is_fork(path)


def walk(
    location: Location,
    encoding: str | None = None,
    *,
    follow_lists: bool = True,
    scores: bool = False,
    exclude: Iterable[str] = (),
) -> Iterator[Found]:
    """A named file is taken whatever it is called; in a folder, only audio, video and cue sheets are.

    A folder's MIDI files are taken too with ``scores``, or if it holds no audio at any depth.
    A file that a cue sheet describes comes once, with that sheet.
    Below a folder, a system's own folders are left out. There and in a list, so is what fits a pattern of ``exclude``:
    see :func:`is_excluded`. One line of the log says so.
    """
    path = _as_on_disk(absolute(location))
    is_list = suffix_of(path) in LIST_SUFFIXES | {".cue"}
    root = path.rpartition("/" if is_url(path) else os.sep)[0] if is_list else path
    walker = _Walker(root, encoding, scores, tuple(exclude))
    yield from walker.visit(path, follow_lists=follow_lists)
    walker.report(path)


def _as_on_disk(path: str) -> str:
    with suppress(OSError, ValueError):
        return path if is_url(path) else on_disk(path) or path
    return path


class _NoImage(Failure):
    """A sheet's file is not there."""


def _images(sheet: str, encoding: str | None) -> Iterator[Found]:
    with open_audio(sheet) as file:
        images = read_sheet(file.read(LARGEST_SHEET_BYTES + 1), sheet, encoding)
    taken = set()
    for image in images:
        path, where = image_of(image.name, sheet, only=len(images) == 1), f"{sheet}, line {image.line}"
        if path is None or (found := file_at(path)) is None:
            yield _NoImage(path=sheet, message=f"{where}: {image.name}: no such audio file beside the sheet")
        elif path in taken:
            yield Failure(path=sheet, message=f"{where}: {image.name}: the sheet has described {path} already")
        else:
            taken.add(path)
            yield replace(found, sheet=Sheet.of(sheet, image.songs))


class _Entry(NamedTuple):
    path: str
    is_folder: bool
    listed: SourceFile | None = None  # a store's listing describes each file, which saves a request


def _local_entries(folder: str, seen: set[tuple[int, int]]) -> Iterator[_Entry]:
    """Nothing, if a symbolic link has led back to a folder that was ``seen``."""
    status = Path(folder).stat()
    if (status.st_dev, status.st_ino) in seen:
        return
    seen.add((status.st_dev, status.st_ino))
    for entry in sorted(os.scandir(folder), key=lambda entry: (entry.is_symlink(), entry.name)):
        is_folder = os.path.isdir(entry.path)  # noqa: PTH112 (unlike the entry's own method, it never raises)
        # A link to a folder above this one would drag in everything else up there.
        if not (is_folder and entry.is_symlink() and Path(entry.path).resolve() in Path(folder).resolve().parents):
            yield _Entry(entry.path, is_folder)


@dataclass
class _Walker:
    """Starts at ``root``, and remembers what it has left out."""

    root: str
    encoding: str | None
    takes_scores: bool
    patterns: tuple[str, ...]
    excluded: set[str] = field(default_factory=set)
    system_folders: dict[str, None] = field(default_factory=dict)
    unread: Counter[str] = field(default_factory=Counter)  # files by extension

    def visit(self, path: str, *, follow_lists: bool = True) -> Iterator[Found]:
        try:
            found = file_at(path)
            if found is None:
                yield from self._tree(path)
            elif _is_fork(path):
                return
            elif suffix_of(path) == ".cue":
                yield from (image for image in _images(path, self.encoding) if not self._excludes(image.path))
            elif suffix_of(path) in LIST_SUFFIXES and (entries := self._read_list(path)) is not None:
                if not follow_lists:
                    raise InputError(f"{path}: a list within a list is not followed; name it by itself")
                yield from self._listed(entries, path)
            else:
                yield found
        except InputError as error:
            yield Failure(path=path, message=str(error))
        except Exception as error:  # remote back ends raise types of their own
            if not is_url(path) and not isinstance(error, OSError | ValueError):
                raise
            yield Failure(path=path, message=unreadable(path, classify_error(error) if is_url(path) else error))

    def _read_list(self, path: str) -> Iterator[Listed] | None:
        with open_audio(path) as file:
            return read_list(file, path, self.encoding)

    def _listed(self, entries: Iterable[Listed], path: str) -> Iterator[Found]:
        started, sheets, own_schemes = False, set[str](), ("file", path.partition(":")[0])
        for entry in entries:
            where = f"{path}, line {entry.line}"
            is_elsewhere = is_url(entry.text) and entry.text.partition(":")[0].lower() not in own_schemes
            if is_elsewhere and suffix_of(path) in PLAYERS_SUFFIXES:
                started, url = True, redacted(entry.text)
                yield Failure(path=url, message=f"{where}: {url}: a playlist's URLs are not fetched")
                continue
            target = absolute(resolve_moved(entry.text, path))
            if target in sheets or (not started and entry.may_be_title and not exists(target)):
                continue
            if entry.may_be_comment and not (is_audio_name(target) and presence(target)):
                continue
            started = True
            if self._excludes(target):
                continue
            if suffix_of(target) == ".cue":  # foobar2000 names a sheet once for each of its songs
                sheets.add(target)
            for found in self.visit(_as_on_disk(target), follow_lists=False):
                yield replace(found, message=f"{where}: {found.message}") if isinstance(found, Failure) else found
        if not started:
            raise InputError(f"{path}: not audio, and lists no files")

    def _tree(self, path: str) -> Iterator[Found]:
        scores, has_audio = list[_Entry](), False
        for found in self._folder(path, set(), scores):
            has_audio |= isinstance(found, SourceFile)
            yield found
        for entry in scores:
            yield from self._file(entry, is_wanted=not has_audio)

    def _folder(self, folder: str, seen: set[tuple[int, int]], scores: list[_Entry]) -> Iterator[Found]:
        """MIDI files that were not asked for are put into ``scores``."""
        try:
            entries = list(self._remote_entries(folder) if is_url(folder) else _local_entries(folder, seen))
        except OSError as error:
            if is_url(folder):  # in an outage, each further folder would wait too
                raise
            yield Failure(path=folder, message=unreadable(folder, error))
            return

        def below() -> Iterator[Found]:
            for entry in entries:
                if entry.is_folder:
                    yield from () if self._skips(entry.path) else self._folder(entry.path, seen, scores)
                elif is_audio_name(entry.path, SCORE_SUFFIXES) and not self.takes_scores:
                    scores.append(entry)
                elif not _is_fork(entry.path):
                    yield from self._file(entry, is_wanted=suffix_of(entry.path) in AUDIO_SUFFIXES + SCORE_SUFFIXES)

        sheets = [entry.path for entry in entries if is_audio_name(entry.path, (".cue",)) and not entry.is_folder]
        yield from self._with_sheets(sheets, below())

    def _remote_entries(self, url: str) -> Iterator[_Entry]:
        """With the keys that have ``//`` right after the folder's name, which fsspec's own walk loses."""
        system, folder = filesystem(url)
        listing = with_retries(lambda: system.ls(folder, detail=True))
        below = [details for details in listing if details["name"].rstrip("/") != folder.rstrip("/")]
        if len(below) < len(listing) and "s3" in system.protocol:  # the folder's own marker, or a name that is empty
            keys = with_retries(lambda: system.find(folder, prefix="/", detail=True)).values()
            below += [details for details in keys if details["type"] != "directory"]
        for details in sorted(below, key=lambda details: details["name"]):
            names = details["name"].removeprefix(folder.rstrip("/")).removeprefix("/").rstrip("/").split("/")
            _, *parents, path = map(redacted, accumulate(names, "{}/{}".format, initial=as_named(url)))
            if not any(map(self._skips, parents)):
                is_folder = details["type"] == "directory"
                yield _Entry(path, is_folder, None if is_folder else remote_file(path, details))

    def _file(self, entry: _Entry, *, is_wanted: bool) -> Iterator[Found]:
        """One that is left out for its extension alone is counted."""
        if is_wanted and not self._excludes(entry.path):
            yield from [entry.listed] if entry.listed else self.visit(entry.path)
        elif not (_COMPANIONS.fullmatch(suffix_of(entry.path)) or is_excluded(entry.path, self.root, self.patterns)):
            self.unread[suffix_of(entry.path)] += 1

    def _with_sheets(self, sheets: list[str], files: Iterable[Found]) -> Iterator[Found]:
        """One folder's files. Of several sheets for one image, the first that can be read counts.

        A sheet of exported sections does not count, or an export into a library would split its songs.
        """
        described: dict[str, SourceFile] = {}
        failures = []
        for found in (found for sheet in sheets if not self._excludes(sheet) for found in self.visit(sheet)):
            if isinstance(found, Failure):
                failures.append(found)
            elif found.sheet and found.sheet.songs[0].tags.get("comment") != SECTIONS_COMMENT:
                described.setdefault(found.path, found)
        yield from described.values()
        has_audio = bool(described)
        for found in files:
            has_audio = True
            if found.path not in described:
                yield found
        for failure in failures:
            if has_audio and isinstance(failure, _NoImage):  # often left behind when an image was split
                log.warning("%s", failure.message)
            else:
                yield failure

    def _excludes(self, path: str) -> bool:
        if is_out := is_excluded(path, self.root, self.patterns):
            self.excluded.add(path)
        return is_out

    def _skips(self, folder: str) -> bool:
        if is_out := is_system_folder(folder):
            self.system_folders[folder] = None
        return is_out or self._excludes(folder)

    def report(self, location: str) -> None:
        """Log a line on the extensions that were not read, and one on the skipped folders and patterns."""
        if self.unread:
            counts = ", ".join(f"{count} {suffix}" for suffix, count in self.unread.most_common())
            log.warning("%s: left out %s file(s) for their extension; a file that you name is tried", location, counts)
        parts = [f"{len(self.excluded)} excluded file(s) or folder(s)"] if self.excluded else []
        if names := list(dict.fromkeys(re.split(r"[/\\]", path)[-1] for path in self.system_folders)):
            count, shown = (
                len(self.system_folders),
                ", ".join(names[:_MOST_SHOWN] + ["..."] * bool(names[_MOST_SHOWN:])),
            )
            parts.append(f"{count} recycle bin, snapshot or sidecar folder(s) ({shown}); name one to read it")
        if parts:
            log.info("%s: skipped %s", location, " and ".join(parts))
