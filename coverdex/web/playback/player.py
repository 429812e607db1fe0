"""An indexed track's audio, as it is or as WAV."""

import posixpath
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from coverdex.web.playback import readings
from coverdex.web.playback.decoder import Decoder
from descriptors.errors import InputError
from indexer.catalog import Catalog
from indexer.errors import GoneError
from indexer.inputs.files import SourceFile
from indexer.inputs.urls import lacks_secrets, redacted, without_query
from indexer.inputs.walk import walk
from indexer.results import Track, TrackFile


class Player:
    """Remembers which changed files still hold their tracks, and the last two conversions."""

    def __init__(self, catalog: Catalog, decoder: Decoder) -> None:
        def read(action: Callable[..., Any], file: SourceFile, *arguments: Any) -> Any:
            name = posixpath.basename(without_query(file.path).replace("\\", "/"))
            return decoder.run(action, file.path, name, *arguments)

        self._catalog = catalog
        self._ids = lru_cache(256)(partial(read, readings.ids))
        self._wav = lru_cache(2)(partial(read, readings.wav))

    def _holds(self, file: SourceFile, indexed: TrackFile, track: Track) -> bool:
        if (file.size, file.stamp) == (indexed.size_bytes, indexed.stamp):
            return True
        try:
            return bool({track.track_id, indexed.audio_id} & self._ids(file, track.stream, track.span_s))
        except InputError:
            return False

    def file(self, track: Track) -> SourceFile:
        """A file that still holds the indexed audio. Whatever else now lies at its path is not ours to serve."""
        for indexed in self._catalog.files(track):
            now = next(walk(indexed.path, follow_lists=False), None)
            if isinstance(now, SourceFile) and now.path == redacted(indexed.path) and self._holds(now, indexed, track):
                return now
        if any(map(lacks_secrets, track.paths)):
            raise GoneError("the audio's URL needs a password or a signature, which the catalogue does not store")
        raise GoneError("the audio has moved or changed since it was indexed; ingest its folder again")

    def wav(self, track: Track, longest_s: float) -> bytes:
        return self._wav(self.file(track), track.stream, track.span_s, longest_s)
