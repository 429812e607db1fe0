"""All that Coverdex knows about earlier formats and models.

A reader sees an older catalogue as a current one that lacks some derived data (:func:`parse`, :class:`Reader`).
A writer first commits that view, and then stores what is lacking, part by part (:func:`remaining_commits`).

| Left by | What | Becomes |
|---|---|---|
| 0.1.0, 0.2.0 | Vectors of another window model, and their index | Dropped, and made again from the sequences |
| 0.1.0, 0.2.0 | Sequences of the first pitch model | Listed in the manifest's ``old_sequences`` |
| 0.1.0, 0.2.0 | URLs with their secrets; no ``search_text`` | A new ``tracks`` file |
| 0.1.0, 0.2.0 | Lyrics among tags and metadata | Words |
| 0.1.0 to 0.3.0 | One index, without a file for its quantiser | One shard, built anew if it is quantised |
| 0.2.0, 0.3.0 | Links that say "the same recording", or rest on words | Marked, for ``groups`` to judge again |

Release 0.3.0 may have left any of these in format 3, so the models' hashes and the tables decide, not the number.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from descriptors.words import METADATA, SOURCES, TAGS, Words
from indexer.errors import CatalogError
from indexer.inputs.files import SourceFile
from indexer.inputs.tags import LYRICS_KEY
from indexer.inputs.urls import redacted, scrubbed
from indexer.store import links, manifest, parquet, tables
from indexer.store.cache import Cache, Files
from indexer.store.folder import DAMAGED, Folder, StoredFile
from indexer.store.manifest import FORMAT_VERSION, Manifest, Part
from indexer.store.records import Entry

log = logging.getLogger("coverdex")

_FIRST_PITCH_MODEL = "dea124a46df02fe089a1ce20ad64a22dfa6a2710897c5314e080c42da5777e4b"


def _with_shards(fields: manifest.Fields) -> manifest.Fields:
    """The indexes of formats 1 to 3, as one shard. A quantised file stands in for its own quantiser."""
    if "shards" in fields:
        return fields
    index, vectors, training = fields.pop("index"), {}, {}
    for name in ("windows", "fingerprints") if index else ():
        file, sample = index["files"][name], index["files"].get(f"{name}_sample")
        quantiser = file if index["trained_tracks"] else None
        vectors[name] = {"file": file, "end_serial": index["end_serial"], "tracks": index["tracks"]}
        training[name] = {"tracks": index["trained_tracks"], "sample": sample, "quantiser": quantiser}
    shard = {"first_serial": 0, "vectors": vectors, "inverted": fields.pop("inverted", {})}
    return fields | {"shards": [shard], "training": training}


def _without_vectors(current: Manifest) -> dict[str, Any]:
    return {"shards": tuple(replace(shard, vectors={}) for shard in current.shards), "training": {}}


def parse(data: bytes, catalog: str) -> Manifest:
    """A manifest of any format, in terms of the current one. It keeps its format's number until it is committed."""
    stored, shipped = manifest.parse(data, catalog, _with_shards), manifest.shipped_models()
    if stored.models.get("pitch") not in (shipped["pitch"], _FIRST_PITCH_MODEL):
        raise CatalogError(
            f"{catalog}: analysed with other models than this Coverdex ships; "
            "use the release that made it, or ingest into a new catalogue"
        )
    for key, own in manifest.singing_models().items() if stored.has("singing") else ():
        if stored.models.get(key, own) != own:
            raise CatalogError(
                f"{catalog}: its {key} is {stored.models[key]}, but this Coverdex compares singing with {own}; "
                "use the release that made it, or ingest into a new catalogue"
            )
    if stored.format_version == FORMAT_VERSION and shipped.items() <= stored.models.items():
        return stored
    current = replace(stored, models=stored.models | shipped, needs_migration=True)
    if stored.models["pitch"] == _FIRST_PITCH_MODEL:  # 0.3.0 added tracks without noting which, so all count as old
        current = replace(current, old_sequences=((0, stored.next_serial),) if stored.tracks else ())
    kept = set(tables.TABLES)  # not the vectors of an upgrade that an earlier release began
    if stored.models.get("windows") != shipped["windows"]:
        current, kept = replace(current, **_without_vectors(current)), kept - {"windows"}
    parts = (replace(part, files={name: part.files[name] for name in kept & set(part.files)}) for part in stored.parts)
    return replace(current, parts=tuple(parts))


def _redacted_file(file: SourceFile) -> SourceFile:
    return replace(
        file, path=redacted(file.path), sheet=file.sheet and replace(file.sheet, path=redacted(file.sheet.path))
    )


def _has_secret(entry: Entry) -> bool:
    paths = (path for file in entry.files for path in (file.path, file.sheet.path if file.sheet else ""))
    return any(redacted(path) != path for path in paths)


def _redacted_entry(entry: Entry) -> Entry:
    """Two signings of one URL become one file. A table of metadata may repeat the URL."""
    if not _has_secret(entry):
        return entry
    files = {file.path: file for file in map(_redacted_file, entry.files)}
    metadata = {key: scrubbed(value) for key, value in entry.metadata.items()}
    return replace(entry, files=tuple(files.values()), metadata=metadata)


def _current_tracks(table: pa.Table) -> pa.Table:
    return tables.tracks_table({serial: _redacted_entry(entry) for serial, entry in tables.entries(table).items()})


def _count_secrets(table: pa.Table) -> int:
    return sum(map(_has_secret, tables.entries(table).values()))


class Reader(parquet.Reader):
    """Reads a converted copy of a ``tracks`` file that has rows from before ``search_text`` and redacted URLs."""

    def __init__(self, folder: Folder, user_cache: Cache) -> None:
        super().__init__(folder)
        self.stored, self._cache = parquet.Reader(folder), user_cache
        self.converted = cache(self._convert)

    def _convert(self, file: StoredFile) -> bytes | None:
        def write(folder: Folder) -> Files:
            return {"tracks": parquet.write(folder, "tracks", [_current_tracks(self.stored.read(file))])}

        texts = self.stored.read(file, ["search_text"]).columns
        if texts and not texts[0].null_count:
            return None
        with self._cache.reader.folder.open(self._cache.files(file.sha256[:16], None, write)["tracks"]) as copy:
            return copy.read()

    @contextmanager
    def _open(self, file: StoredFile, footer: pq.FileMetaData | None = None) -> Iterator[pq.ParquetFile]:
        if file.name.startswith("tracks/") and (data := self.converted(file)):
            yield pq.ParquetFile(pa.BufferReader(data), metadata=footer, pre_buffer=False)
        else:
            with super()._open(file, footer) as stored:
                yield stored


def words_of(entry: Entry, stored: Words | None) -> Words | None:
    """The lyrics in a track's metadata or tags, if they are more trusted than its ``stored`` words; else those."""
    from indexer.inputs.lyrics import parse_lyrics  # which only a migration needs

    texts = [(entry.metadata.get("lyrics", ""), METADATA)]
    texts += [(text, TAGS) for key, text in entry.tags.items() if LYRICS_KEY.fullmatch(key)]
    found = filter(None, [stored, *(parse_lyrics(text, source) for text, source in texts if text)])
    return min(found, key=lambda words: SOURCES.index(words.source), default=None)


def _new_words(reader: Reader, part: Part, entries: dict[int, Entry]) -> dict[int, Words | None]:
    entries = {serial: entry for serial, entry in entries.items() if words_of(entry, None)}
    stored = tables.records("words", reader.read(part.files["words"])) if entries and "words" in part.files else {}
    found = {serial: words_of(entry, stored.get(serial)) for serial, entry in entries.items()}
    return {serial: words for serial, words in found.items() if words != stored.get(serial)}


def _redact_set_aside(folder: Folder, has_secrets: bool) -> None:
    """The ``tracks`` files that a repair has kept."""
    for name in (f"{DAMAGED}/{name}" for name in folder.names(DAMAGED) if name.startswith("tracks-")):
        former = folder.version(name)
        with suppress(pa.ArrowException, OSError, ValueError, KeyError):
            if _count_secrets(table := parquet.from_bytes(former.data or b"")):
                folder.swap(name, former, parquet.to_bytes(_current_tracks(table)))
            continue
        if has_secrets:
            log.warning("%s/%s: too damaged to clean, and may hold such secrets too; delete it", folder.name, name)


def _with_doubtful_links(reader: Reader, current: Manifest) -> Iterator[int]:
    """Releases up to 0.3.0 could call two tracks the same recording by their notes, or join them by a shared notice."""
    with suppress(CatalogError):  # `verify --repair` drops damaged links, but it migrates first
        for link in links.read(reader, current.links):
            if link.relation in ("copy", "edit", "speed") or "words" in link.evidence:
                yield link.serial


def remaining_commits(
    reader: Reader, current: Manifest, window_rows: Callable[[Part], Iterable[pa.Table]]
) -> Iterator[dict[str, Any]]:
    """Write what each part lacks, and yield the changes to commit. A part that is done is only read."""
    folder, parts, relink, with_secrets = reader.folder, list(current.parts), current.relink, 0
    for at, part in enumerate(parts):
        files, table = dict(part.files), reader.read(part.files["tracks"])
        if reader.converted(files["tracks"]):
            with_secrets += _count_secrets(reader.stored.read(files["tracks"]))
            files["tracks"] = parquet.write(folder, "tracks", [table])
        if "windows" not in files:
            files["windows"] = parquet.write(folder, "windows", window_rows(part))
        if words := _new_words(reader, part, tables.entries(table)):
            files = parquet.with_records(reader, files, "words", words)
            relink = manifest.with_serials(relink, (serial for serial in words if serial < current.linked_serial))
        if files != part.files:
            parts[at] = replace(part, files=files)
            yield {"parts": tuple(parts), "relink": relink}
    if with_secrets:
        message = "%s: removed a password or signature from the URLs of %d track(s); your own backups still have them"
        log.warning(message, folder.name, with_secrets)
    _redact_set_aside(folder, bool(with_secrets))
    if any(training.quantiser for training in current.training.values()):
        yield _without_vectors(current)
    yield {"needs_migration": False, "relink": manifest.with_serials(relink, _with_doubtful_links(reader, current))}
