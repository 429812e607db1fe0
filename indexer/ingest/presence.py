"""Whether an indexed file that is missing is gone for good, or only out of reach, as on an unplugged drive."""

import os
import re
from contextlib import suppress
from pathlib import Path

from indexer.inputs.files import SourceFile, exists, local_file, presence
from indexer.inputs.sources import is_url

FSTAB = Path("/etc/fstab")
_USUAL_MOUNT_POINT = re.compile(r"/mnt|/(mnt|Volumes|media|(run/)?media/[^/]+)/[^/]+")


def looks_alike(first: SourceFile, second: SourceFile) -> bool:
    """Whether they agree in all that a renaming keeps, as far as it is known."""
    inodes = {first.inode, second.inode} - {None}
    return (first.size, first.stamp) == (second.size, second.stamp) and len(inodes) < 2


def is_as_read(file: SourceFile) -> bool:
    """Whether it is there and unchanged. A remote file need only be there."""
    if is_url(file.path):
        return exists(file.path)
    return local_file(file.path) == file


def _is_empty(folder: Path) -> bool:
    try:
        with os.scandir(folder) as entries:
            return not any(entries)
    except OSError:
        return True


def _awaits_a_drive(folder: Path) -> bool:
    """A drive's mount point, while the drive is away, is missing or an empty folder."""
    listed = []
    with suppress(OSError):
        listed = re.findall(r"(?m)^[ \t]*[^#\s]+[ \t]+(\S+)", FSTAB.read_text(errors="replace"))
    points = {Path(point.replace("\\040", " ")) for point in listed}
    if not (folder in points or _USUAL_MOUNT_POINT.fullmatch(folder.as_posix())) or os.path.ismount(folder):
        return False
    if folder not in points and any(map(os.path.ismount, folder.parents[:-1])):  # a folder on a drive that is there
        return False
    return _is_empty(folder)


def _nearest(path: Path) -> Path | None:
    """The path, or else the lowest folder above it that is there."""
    return next((place for place in (path, *path.parents) if os.path.lexists(place)), None)


def _is_within_reach(path: Path, roots: tuple[str, ...]) -> bool:
    """Whether the place where a missing local file would be can be looked at."""
    if not path.is_absolute():  # another system's path, such as D:\Music on Linux
        return False
    nearest = _nearest(path)
    if nearest is None:  # a drive letter or a share that is not there
        return False
    real = Path(os.path.realpath(path))
    if any(map(_awaits_a_drive, real.parents)):
        return False
    if not presence(str(nearest)):  # a symbolic link to nothing
        return nearest == path and presence(str(real.parent)) is True
    return nearest == path.parent or str(path).startswith(roots)


def is_gone(location: str, roots: tuple[str, ...] = ()) -> bool:
    """A definite "not found", from a place that can be looked at.

    That is the file's own folder, or one of ``roots`` above it: folders that are there, each with its final slash.
    """
    if presence(location) is not False:
        return False
    if not is_url(location):
        return _is_within_reach(Path(location), roots)
    is_web = location.lower().startswith(("http://", "https://"))  # a web server need not have folders
    return is_web or location.startswith(roots) or presence(location.rpartition("/")[0]) is True


def _is_on_its_device(folder: Path, file: SourceFile) -> bool:
    now = local_file(str(folder))
    return bool(now and now.inode and file.inode and now.inode.partition(":")[0] == file.inode.partition(":")[0])


def _empty_folder_above(file: SourceFile) -> Path | None:
    nearest = None if is_url(file.path) else _nearest(Path(file.path).parent)
    return nearest if nearest and _is_empty(nearest) else None


def may_be_pruned(file: SourceFile, roots: tuple[str, ...]) -> bool:
    """As :func:`is_gone`, but an empty folder on another device than the file had is its drive's mount point."""
    if not is_gone(file.path, roots):
        return False
    empty = _empty_folder_above(file)
    return not (empty and file.inode) or os.path.ismount(empty) or _is_on_its_device(empty, file)


def has_left(old: SourceFile, new: SourceFile, roots: tuple[str, ...]) -> bool:
    """Whether a track's ``old`` file is definitely gone, now that its audio has turned up as ``new``.

    Nobody has asked to prune, so any empty folder is taken for a mount point. But a file that kept its inode was
    renamed, whatever became of its folder.
    """
    if is_gone(old.path, roots) and not _empty_folder_above(old):
        return True
    if not (old.inode and new.inode and looks_alike(old, new)) or exists(old.path):
        return False
    nearest = _nearest(Path(old.path))  # two drives that take turns at one port can have the same numbers
    return nearest is not None and _is_on_its_device(nearest, old)
