"""Finding the links of the tracks that have none yet. Each is a cheap query, made with its stored vectors.

Tracks go in order of serial, so one number says how far the work has come. An old track need not ask again for a new
one, since the new one finds it.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from descriptors import sequences, windows
from indexer.checkpoints import Checkpoints
from indexer.jobs.pool import Pool, fits_in_process
from indexer.matching.alignment import Chromagram
from indexer.matching.lyrics import Lyrics
from indexer.matching.pairs import POSSIBLE, Pair, Recording
from indexer.results import Progress
from indexer.search import match_fields, word_evidence
from indexer.search.evidence import Evidence
from indexer.search.pipeline import Preset, gather, match
from indexer.search.searcher import Searcher
from indexer.search.track_query import stored_recording
from indexer.search.word_search import any_stands_out
from indexer.store import links
from indexer.store.links import Found
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer

_FIRST_COMMIT_S = 5.0
_TASK_TRACKS, _FEW_TRACKS = 24, 64
# The first look spends a quarter of a query's work. Tuned on benchmarks/works.py.
_FIRST_LOOK = Preset(neighbours=256, shortlist=50, coarse_rate_hz=0.55, examined=3, least_lead=0.3, threads=1)
_SECOND_LOOK = Preset(examined=0, threads=1)
_LARGE_TRACKS = 10_000
_PROBES, _WORTH_A_SECOND_LOOK = 12, 0.02

Batch = tuple[list[int], list[Found]]  # the serials that were searched, and what they found


class Finder:
    """Keeps the tracks that it has read, since look-alikes come up again and again."""

    def __init__(self, store: Store, searcher: Searcher) -> None:
        self._store, self._searcher = store, searcher
        self._fetch = lru_cache(2048)(lambda serial: Chromagram(store.read(lambda snapshot: snapshot.sequence(serial))))

    def _words_can_wait(self, snapshot: Snapshot, query: Recording, serial: int) -> bool:
        """A large index always has candidates, and reading them costs as much as the shortlist."""
        if snapshot.manifest.tracks <= _LARGE_TRACKS or not query.words:
            return False
        return not any_stands_out(self._searcher.inverted(snapshot, "words"), Lyrics(query.words), serial)

    def pairs(self, snapshot: Snapshot, serial: int) -> list[tuple[int, Pair]]:
        """A cheap look names the candidates, and these get the evidence that a query gives them."""
        query, stored = stored_recording(snapshot, serial, titles=True), snapshot.vectors_of("windows", serial)
        minutes = int(len(query.sequence) / sequences.RATE_HZ) // 60
        probes = windows.as_probes(stored[:: -(-len(stored) // max(_PROBES, minutes))])
        can_wait = self._words_can_wait(snapshot, query, serial)
        gathered = list(gather(self._searcher, snapshot, replace(query, words=None) if can_wait else query, serial))
        search = partial(match, self._searcher, snapshot, query, without=serial, fetch=self._fetch, gathered=gathered)
        first = search(_FIRST_LOOK, probes=probes)
        named = [other for other, pair in first if pair.probability >= _WORTH_A_SECOND_LOOK]
        if named and can_wait and (words := word_evidence.evidence(self._searcher, snapshot, query, serial)):
            gathered.insert(0, words)
        return search(_SECOND_LOOK, others=[Evidence(named)]) if named else first

    def _of_track(self, snapshot: Snapshot, serial: int) -> list[Found]:
        """Every namesake gets a row, however unlike it is: that is a disagreement."""
        entry, found = snapshot.entry(serial), []
        for other, pair in self.pairs(snapshot, serial):
            if pair.probability >= POSSIBLE or pair.titled_chances:
                shared, theirs = pair.shared, snapshot.entry(other)
                ends_s = entry.duration_s, theirs.duration_s
                figures = match_fields.figures(pair)
                figures["probability"] = round(pair.untitled_probability, 4)
                found.append(
                    Found(
                        *(serial, entry.track_id, other, theirs.track_id, shared.relation),
                        **figures,
                        passages_s=np.array([match_fields.spans(path_s, ends_s) for path_s in shared.passages_s]),
                        alignment_s=np.array(match_fields.anchors(shared.path_s, ends_s)),
                        titled_probability=round(pair.probability, 4) if pair.titled_chances else None,
                        evidence=pair.evidence,
                    )
                )
        return found

    def __call__(self, serials: list[int]) -> list[Found]:
        return [link for _, some in self._store.each(serials, self._of_track) for link in some]


@cache
def _finder(location: str) -> Finder:
    store = Store(location)
    return Finder(store, Searcher(store))


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    serials: list[int]
    finder: Finder | None  # the caller's own, if the task stays in its process

    def perform(self) -> list[Found]:
        return (self.finder or _finder(self.name))(self.serials)


def find(
    snapshot: Snapshot,
    here: Finder,
    workers: int | None,
    scheduler: str | None,
    report: Callable[[Progress], None],
    again: Collection[int] = (),
) -> Iterator[Batch]:
    """The links of new tracks, of those whose evidence has changed and of those to search ``again``, in order."""
    first, location = snapshot.manifest.linked_serial, snapshot.folder.url
    older = np.array([*snapshot.to_relink(), *again], np.int64)
    serials = np.union1d(older, first + np.flatnonzero(snapshot.is_live[first:]))
    starts = range(0, len(serials), _TASK_TRACKS)
    in_process = fits_in_process(location, workers, scheduler, is_small=len(serials) <= _FEW_TRACKS)
    tasks = (_Task(location, serials[at : at + _TASK_TRACKS].tolist(), here if in_process else None) for at in starts)
    done = 0
    report(Progress(done=0, total=len(serials)))
    with Pool(tasks=len(starts), workers=workers, scheduler=scheduler, in_process=in_process) as pool:
        for task, found in pool.results(tasks):
            yield task.serials, found
            done += len(task.serials)
            report(Progress(done=done, total=len(serials)))


def store(writer: Writer, batches: Iterator[Batch]) -> None:
    """Commit now and then, and on Ctrl-C or a lost cluster too."""
    held, searched = list[Found](), list[int]()

    def save() -> None:
        snapshot, described = writer.snapshot, writer.snapshot.manifest
        if not searched:
            return
        again = [serial for serial in searched if serial < described.linked_serial]
        files = links.extended(snapshot.folder, snapshot.reader, described.links, held, replacing=again)
        end = searched[-1] + 1
        relink = tuple((max(first, end), last) for first, last in described.relink if last > end)
        writer.publish(links=files, linked_serial=max(described.linked_serial, end), relink=relink)
        held.clear()
        searched.clear()

    with Checkpoints(writer, save=save, first_s=_FIRST_COMMIT_S) as checkpoints:
        for serials, found in batches:
            held += found
            searched += serials
            checkpoints.commit_if_due()
