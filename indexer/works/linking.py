"""Finding the links of the tracks that have none yet. Each is a cheap query, made with its stored vectors.

Tracks go in order of serial, so one number says how far the work has come. An old track need not ask again for a new
one, since the new one finds it.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from descriptors import sequences, windows
from indexer.checkpoints import Checkpoints
from indexer.jobs.pool import Pool, Workers
from indexer.matching.alignment import PitchSequence
from indexer.matching.lyrics import Lyrics
from indexer.matching.pairs import POSSIBLE, Evidence, Pair, Recording
from indexer.search import match_fields, shortlist, word_evidence
from indexer.search.pipeline import Preset, gather, match
from indexer.search.searcher import Searcher, of_worker
from indexer.search.track_query import stored_recording
from indexer.store import links
from indexer.store.links import Found
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer
from indexer.works.crowds import Crowds, without

_FIRST_COMMIT_S = 5.0
_TASK_TRACKS, _FEW_TRACKS = 24, 64
# The first pass does a quarter of a query's work. Tuned on benchmarks/works.py.
_FIRST_PASS = Preset(neighbours=256, shortlist=50, coarse_rate_hz=0.55, examined=3, least_lead=0.3, threads=1)
_SECOND_PASS = Preset(examined=0, threads=1)
_LARGE_TRACKS = 10_000
_PROBES, _PROMISING_PROBABILITY, _SURE_PROBABILITY = 12, 0.02, 0.99

Batch = tuple[list[int], list[Found]]  # the serials that were searched, and what they found


def _unless_sure(evidence: Evidence) -> Evidence:
    """For the first pass. A sure pair is judged again anyway, and tracing a copy's peaks is most of its cost."""

    def add(serial: int, pair: Pair, *notes: PitchSequence) -> Pair:
        return pair if pair.probability >= _SURE_PROBABILITY else evidence.add(serial, pair, *notes)

    return replace(evidence, add=add)


class Finder:
    """Finds the links of tracks. It caches the sequences that it reads, since the same candidates come up often."""

    def __init__(self, searcher: Searcher) -> None:
        self.searcher, read = searcher, searcher.store.read
        self._fetch = lru_cache(2048)(lambda serial: PitchSequence(read(lambda snapshot: snapshot.sequence(serial))))
        self._crowds = Crowds(searcher.store, self._fetch)

    def _defers_words(self, snapshot: Snapshot, query: Recording, serial: int) -> bool:
        """Whether to leave words to the second pass, in a large catalogue where no track's words stand out.

        A large index always has candidates, and reading them costs as much as the shortlist.
        """
        if snapshot.manifest.tracks <= _LARGE_TRACKS or not query.words:
            return False
        return not word_evidence.any_stands_out(self.searcher.inverted(snapshot, "words"), Lyrics(query.words), serial)

    def pairs(self, snapshot: Snapshot, serial: int) -> list[tuple[int, Pair]]:
        """Search with a small budget, and then judge the promising candidates again as a full query would."""
        query, stored = stored_recording(snapshot, serial, titles=True), snapshot.vectors_of("windows", serial)
        minutes = int(len(query.sequence) / sequences.RATE_HZ) // 60
        probes = windows.as_probes(stored[:: -(-len(stored) // max(_PROBES, minutes))])
        defers_words = self._defers_words(snapshot, query, serial)
        by_notes = partial(shortlist.fused, self.searcher, snapshot, query.sequence, without=serial)
        cheaply = partial(by_notes, neighbours=_FIRST_PASS.neighbours, windows=probes)
        listed, surplus = self._crowds.thinned(serial, cheaply, _FIRST_PASS.shortlist)
        asked = replace(query, words=None) if defers_words else query
        gathered = [without(evidence, surplus) for evidence in gather(self.searcher, snapshot, asked, serial, listed)]
        search = partial(match, self.searcher, snapshot, query, without=serial, fetch=self._fetch, gathered=gathered)
        first = search(_FIRST_PASS, listed=listed, gathered=list(map(_unless_sure, gathered)))
        promising = [other for other, pair in first if pair.probability >= _PROMISING_PROBABILITY]
        if promising and defers_words and (words := word_evidence.evidence(self.searcher, snapshot, query, serial)):
            gathered.insert(0, without(words, surplus))
        if not promising:
            return first
        return search(_SECOND_PASS, others=[Evidence(promising)], listed=listed if surplus else None)

    def _of_track(self, snapshot: Snapshot, serial: int) -> list[Found]:
        """A track of the same title gets a row however unlike it is, so that the pair is not searched again."""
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
        return [link for _, found in self.searcher.store.each(serials, self._of_track) for link in found]


@cache
def _finder(location: str) -> Finder:
    return Finder(of_worker(location))


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    serials: list[int]
    finder: Finder | None  # the caller's own, if the task stays in its process

    def perform(self) -> list[Found]:
        return (self.finder or _finder(self.name))(self.serials)


def find(snapshot: Snapshot, finder: Finder, workers: Workers, *, again: Collection[int] = ()) -> Iterator[Batch]:
    """The links of new tracks, of those whose evidence has changed and of those to search ``again``, in order."""
    first, location = snapshot.manifest.linked_serial, snapshot.folder.url
    older = np.array([*snapshot.to_relink(), *again], np.int64)
    serials = np.union1d(older, first + np.flatnonzero(snapshot.is_live[first:]))
    starts = range(0, len(serials), _TASK_TRACKS)
    in_process = workers.fits_in_process(location, is_small=len(serials) <= _FEW_TRACKS)
    tasks = (_Task(location, serials[at : at + _TASK_TRACKS].tolist(), finder if in_process else None) for at in starts)
    done = 0
    workers.report(0, len(serials))
    with Pool(finder.searcher.workers(workers), tasks=len(starts), in_process=in_process) as pool:
        for task, found in pool.results(tasks):
            yield task.serials, found
            done += len(task.serials)
            workers.report(done, len(serials))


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
