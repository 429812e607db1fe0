"""A beets plug-in that finds the versions of each work in the library. It never writes to audio files."""

import os
from collections import Counter, defaultdict
from optparse import Values
from pathlib import Path
from typing import Any

from beets import ui
from beets.library import Item, Library
from beets.plugins import BeetsPlugin

FIELD = "coverdex_work"


class CoverdexPlugin(BeetsPlugin):
    def __init__(self) -> None:
        super().__init__()
        self.config.add({"catalog": None, "workers": None, "singing": True})

    def commands(self) -> list[ui.Subcommand]:
        index = ui.Subcommand("coverdex", help=f"find the versions of each work, and set {FIELD}")
        versions = ui.Subcommand("versions", help="list the other versions of the matching items")
        versions.parser.add_format_option(target=Item)
        versions.parser.add_path_option()
        index.parser.usage, versions.parser.usage = "%prog [QUERY]", "%prog [options] QUERY"
        index.func, versions.func = self._index, self._versions
        return [index, versions]

    def _catalog_folder(self, library: Library) -> Path:
        if self.config["catalog"].get():
            return Path(self.config["catalog"].as_filename())
        database = Path(os.fsdecode(library.path))
        return database.with_name(f"{database.stem}-coverdex")

    def _index(self, library: Library, _: Values, query: list[str]) -> None:
        """Items of earlier runs are looked at too, whatever the query, since they may have moved."""
        import coverdex  # beets loads every plug-in for every command

        folder, items = self._catalog_folder(library), list(library.items())
        asked = {item.id for item in library.items(query)}
        paths = [_path(item) for item in items if item.id in asked or (_work(item) and Path(_path(item)).exists())]
        if query and not asked:
            raise ui.UserError("no matching items")
        if not paths and not folder.exists():
            ui.print_("The library is empty.")
            return
        try:
            catalog, workers = coverdex.Catalog(folder), self.config["workers"].get()
            singing = self.config["singing"].get(bool)
            report = catalog.ingest(paths, workers=workers, singing=singing, progress=self._progress("indexed"))
            if gone := self._gone(items, catalog.list()):
                catalog.remove(gone)
            tracks = {path: track for track in reversed(catalog.list()) for path in track.paths}
            indexed = [(item, tracks[_path(item)]) for item in items if _path(item) in tracks]
            newest_first = sorted(indexed, key=lambda pair: -(pair[0].id or 0))
            known = {track.track_id: _work(item) for item, track in newest_first if _work(item) and not track.span_s}
            work_ids = catalog.work_ids(known=known, workers=workers, progress=self._progress("searched"))
        except coverdex.CoverdexError as error:
            raise ui.UserError(f"coverdex: {error}") from error
        # A file that holds a whole album is no version of its songs, so it has a value of its own.
        values = [
            (item, _work(item) or track.track_id if track.span_s else work_ids[track.track_id])
            for item, track in indexed
        ]
        changed, sizes = _store(library, values), Counter(value for _, value in values).values()
        ui.print_(
            f"{len(values)} items in {len(sizes)} works; {sum(size > 1 for size in sizes)} with several. "
            f"{report.added + report.replaced} analysed, {len(report.failures)} failed, {changed} given a new {FIELD}."
        )
        if report.failures:
            raise ui.UserError(f"coverdex: {len(report.failures)} failed; the first: {report.failures[0].message}")

    def _gone(self, items: list[Item], tracks: list[Any]) -> list[Any]:
        """The tracks of no item. None while an indexed item is unreadable at a new path, since any may be its own."""
        held, known = set(map(_path, items)), {path for track in tracks for path in track.paths}
        gone = [track for track in tracks if held.isdisjoint(track.paths)]
        if gone and (lost := [_path(item) for item in items if _work(item) and _path(item) not in known]):
            self._log.warning(
                "no track is dropped while {} moved item(s) cannot be read, such as {}", len(lost), lost[0]
            )
            return []
        return gone

    def _progress(self, verb: str) -> Any:
        def report(progress: Any) -> None:
            if progress.done and progress.done % 100 == 0:
                self._log.info("{} {} of {}", verb, progress.done, progress.total)

        return report

    def _versions(self, library: Library, _: Values, query: list[str]) -> None:
        asked, matching = list(library.items(query)), defaultdict(set)
        if not asked:
            raise ui.UserError("no matching items")
        for item in asked:
            matching[_work(item)].add(item.id)
        if unknown := matching.pop("", None):
            self._log.warning("{} matching item(s) are not indexed yet; run `beet coverdex`", len(unknown))
        others = [item for item in library.items() if matching.get(_work(item), set()) - {item.id}]
        for item in sorted(others, key=_work):
            ui.print_(format(item))


def _path(item: Item) -> str:
    return os.path.normpath(os.fsdecode(item.path))


def _work(item: Item) -> str:
    return str(item.get(FIELD, "", with_album=False) or "")


def _store(library: Library, values: list[tuple[Item, str]]) -> int:
    """Returns how many items have changed."""
    changes = [(item, value) for item, value in values if _work(item) != value]
    with library.transaction():
        for item, value in changes:
            item[FIELD] = value
            item.store()
    return len(changes)
