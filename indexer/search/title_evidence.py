"""Titles as evidence: namesakes are candidates, and their number stands in for the catalogue's size in the prior."""

from collections import defaultdict
from dataclasses import replace
from weakref import WeakKeyDictionary

from indexer.matching.alignment import PitchSequence
from indexer.matching.pairs import Evidence, Pair, Recording
from indexer.matching.titles import title_key
from indexer.search.searcher import Searcher
from indexer.store.folder import StoredFile
from indexer.store.parquet import Reader
from indexer.store.records import Entry
from indexer.store.snapshot import Snapshot

_Keys = dict[str, list[int]]
_COLUMNS = ["serial", "title", "path", "artist", "image_start_s"]
_cache = WeakKeyDictionary[Reader, dict[StoredFile, _Keys]]()

_MOST_CANDIDATES = 50


def key_of(entry: Entry) -> str | None:
    """The name of an album's image is no title of its songs."""
    track = entry.to_track()
    return title_key(track.title, "" if track.span_s else track.path, track.artist)


def _read(reader: Reader, file: StoredFile) -> _Keys:
    keys = defaultdict(list)
    for row in reader.read(file, _COLUMNS).to_pylist():
        if key := title_key(row["title"], row["path"] if row.get("image_start_s") is None else "", row["artist"]):
            keys[key].append(row["serial"])
    return dict(keys)


def _of_parts(snapshot: Snapshot) -> list[_Keys]:
    """Files never change, so each is read once for as long as the catalogue is open and has it."""
    known, files = _cache.get(snapshot.reader, {}), (part.files["tracks"] for part in snapshot.manifest.parts)
    current = {file: known[file] if file in known else _read(snapshot.reader, file) for file in files}
    _cache[snapshot.reader] = current
    return list(current.values())


def serials_with_title(snapshot: Snapshot, key: str | None) -> list[int]:
    """The live tracks whose title has this key, in order. None gives none."""
    return [serial for keys in _of_parts(snapshot) for serial in keys.get(key, ())] if key else []


def serials_by_title(snapshot: Snapshot) -> dict[str, list[int]]:
    """Every key with its live tracks, in order."""
    merged = defaultdict[str, list[int]](list)
    for key, serials in (item for keys in _of_parts(snapshot) for item in keys.items()):
        merged[key] += serials
    return dict(merged)


def evidence(_searcher: Searcher, snapshot: Snapshot, query: Recording, without: int, *_: object) -> Evidence | None:
    namesakes = [serial for serial in serials_with_title(snapshot, query.title) if serial != without]

    def add(serial: int, pair: Pair, notes: PitchSequence, _track: PitchSequence) -> Pair:
        chances = len(namesakes) + notes.settings.fewest_namesakes
        return replace(pair, titled_chances=chances) if serial in namesakes else pair

    return Evidence(namesakes[-_MOST_CANDIDATES:], add) if namesakes else None
