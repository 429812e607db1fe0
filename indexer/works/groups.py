"""The works in a catalogue: links found through the index, then clusters that one bad link cannot join."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import product

from descriptors import sequences
from indexer.matching.judging import judge_pair
from indexer.matching.verdict import Verdict
from indexer.results import Group, Progress
from indexer.search import shortlist
from indexer.search.query import check_models
from indexer.search.rerank import rerank
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot, Store

_SHORTLIST, _LINKS = 30, 8
_WITNESSES = 3  # members of each cluster that are compared before two clusters join
_COPY_SHARE = 0.5  # of the longer track: a song and a concert that contains it are not copies of each other

Link = tuple[int, int]


def cluster(links: Iterable[Link], agree: Callable[[int, int], bool]) -> list[list[int]]:
    """Follow links in order, joining two clusters only if most pairs across them agree."""
    clusters: dict[int, list[int]] = {}
    for first, second in links:
        ours, theirs = clusters.setdefault(first, [first]), clusters.setdefault(second, [second])
        if ours is not theirs:
            votes = [agree(min(pair), max(pair)) for pair in product(ours[:_WITNESSES], theirs[:_WITNESSES])]
            if 2 * sum(votes) > len(votes):
                ours += theirs
                clusters.update(dict.fromkeys(theirs, ours))
    return [sorted(members) for key, members in clusters.items() if key == members[0]]


def find_groups(store: Store, searcher: Searcher, progress: Callable[[Progress], None]) -> list[Group]:
    def neighbours(snapshot: Snapshot, serial: int) -> list[tuple[int, Verdict, bool]]:
        sequence = snapshot.sequence(serial)
        candidates = shortlist.fused(searcher, snapshot, sequence, _SHORTLIST, without=serial)
        found = []
        for other, verdict in rerank(sequence, candidates, snapshot.sequence, snapshot.manifest.tracks, _LINKS):
            if verdict.is_match:
                longer_s = max(len(sequence) / sequences.RATE_HZ, snapshot.entry(other).duration_s)
                shared_s = verdict.path_s[-1, 0] - verdict.path_s[0, 0]
                found.append((other, verdict, verdict.is_copy and shared_s > _COPY_SHARE * longer_s))
        return found

    check_models(store.snapshot())
    serials = store.read(lambda snapshot: snapshot.is_live.nonzero()[0].tolist())
    scores, copies = dict[Link, float](), set[Link]()
    for done, (serial, found) in enumerate(store.each(serials, neighbours), 1):
        for other, verdict, is_copy in found:
            link = min(serial, other), max(serial, other)
            scores[link] = max(scores.get(link, 0), verdict.score)
            if is_copy:
                copies.add(link)
        progress(Progress(done=done, total=len(serials)))

    @cache
    def agree(first: int, second: int) -> bool:
        if (first, second) in scores:
            return True
        both = [sequence for _, sequence in store.each((first, second), Snapshot.sequence)]
        return len(both) == 2 and judge_pair(*both).is_match

    # Copies first: a work's votes are then cast by recordings, however many files each has.
    recordings = {members[0]: members for members in cluster(sorted(copies), lambda *_: True)}
    leader = {serial: first for first, members in recordings.items() for serial in members}
    links = [(leader.get(a, a), leader.get(b, b)) for a, b in sorted(scores, key=lambda link: -scores[link])]
    groups = []
    for work in cluster(links, agree):
        entries = [[entry for _, entry in store.each(recordings.get(first, [first]), Snapshot.entry)] for first in work]
        if sum(map(len, entries)) > 1:
            groups.append(Group(recordings=tuple(tuple(one.to_track() for one in same) for same in entries if same)))
    return sorted(groups, key=lambda group: (-sum(map(len, group.recordings)), group.recordings[0][0].path))
