"""What a walk leaves out: the folders that systems keep for themselves, and the user's own patterns."""

import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase

from indexer.inputs.names import folded
from indexer.inputs.urls import is_url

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
