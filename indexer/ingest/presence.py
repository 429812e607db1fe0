"""Whether a file is there, gone, or only out of reach."""

import os
import re
from contextlib import suppress
from pathlib import Path

from indexer.io.retries import explained
from indexer.io.sources import filesystem, is_url

FSTAB = Path("/etc/fstab")
_USUAL_MOUNT_POINT = re.compile(r"/mnt|/(mnt|Volumes|media|(run/)?media/[^/]+)/[^/]+")


def presence(location: str) -> bool | None:
    """None if the question got no answer: a server is down, say, or a folder cannot be read."""
    if is_url(location):
        try:
            system, path = filesystem(location)
            system.info(path)
        except Exception as error:  # remote back ends raise types of their own
            return False if isinstance(explained(error), FileNotFoundError) else None
        return True
    try:
        Path(location).stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return False
    except OSError:
        return None
    return True


def exists(location: str) -> bool:
    """False only if it is certainly not there now."""
    return presence(location) is not False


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
    try:
        return not any(folder.iterdir())
    except OSError:
        return True


def _is_within_reach(path: Path, roots: tuple[str, ...]) -> bool:
    """Whether the place where a missing local file would be can be looked at."""
    if not path.is_absolute():  # another system's path, such as D:\Music on Linux
        return False
    nearest = next((one for one in (path, *path.parents) if os.path.lexists(one)), None)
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
