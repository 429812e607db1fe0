"""The files whose replacement is a commit: the manifest and the table of decisions, each with its backup."""

from indexer.errors import CatalogError
from indexer.store.folder import Folder
from indexer.store.lock import WriterLock

_BACKUP_ATTEMPTS = 3


class CommitFile:
    """Reads the file once. From then on it replaces only the version that it read or last wrote."""

    def __init__(self, folder: Folder, name: str, backup: str, lock: WriterLock) -> None:
        self._folder, self._name, self._backup, self._lock = folder, name, backup, lock
        self._version = folder.version(name)

    @property
    def data(self) -> bytes | None:
        """None if there is no such file."""
        return self._version.data

    def commit(self, data: bytes) -> None:
        written = self._folder.swap(self._name, self._version, data, self._lock.check)
        if written is None:
            raise CatalogError(f"{self._folder.name}: changed by another writer; run the command again")
        self._version = written
        for _ in range(_BACKUP_ATTEMPTS):  # a former writer's late backup may get in between
            # In this order: a later writer's backup follows its commit, so it fails either the test or the swap.
            former = self._folder.version(self._backup)
            if self._folder.version(self._name).data != data or self._folder.swap(self._backup, former, data):
                return
        raise CatalogError(f"{self._folder.name}: the change is made, but {self._backup} could not be replaced")
