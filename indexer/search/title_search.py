"""Titles as evidence: namesakes are candidates, and their number stands in for the catalogue's size in the prior."""

from dataclasses import replace

from indexer.matching.alignment import PitchSequence
from indexer.matching.pairs import Pair, Recording
from indexer.search.evidence import Evidence
from indexer.search.searcher import Searcher
from indexer.search.title_lookup import serials_with_title
from indexer.store.snapshot import Snapshot

_MOST_CANDIDATES = 50


def evidence(_: Searcher, snapshot: Snapshot, query: Recording, without: int) -> Evidence | None:
    namesakes = [serial for serial in serials_with_title(snapshot, query.title) if serial != without]

    def add(serial: int, pair: Pair, notes: PitchSequence, _track: PitchSequence) -> Pair:
        chances = len(namesakes) + notes.settings.fewest_namesakes
        return replace(pair, titled_chances=chances) if serial in namesakes else pair

    return Evidence(namesakes[-_MOST_CANDIDATES:], add) if namesakes else None
