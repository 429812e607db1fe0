"""What the verbs return. Later releases may add fields, so read them by name and do not construct them."""

from indexer.results.base import Page
from indexer.results.candidates import LivePlay, Match, Passage, Play, Quote
from indexer.results.matches import Comparison, QueryResult, Scan
from indexer.results.tracks import Clip, Track, TrackFile, TrackWords
from indexer.results.upkeep import (
    Conflict,
    Damage,
    Failure,
    Info,
    IngestReport,
    MergeReport,
    Progress,
    TranscriptionReport,
    Verification,
)
from indexer.results.works import Disagreement, DoubtfulPair, DuplicateFile, Duplicates, Group, Link

__all__ = [
    "Clip",
    "Comparison",
    "Conflict",
    "Damage",
    "Disagreement",
    "DoubtfulPair",
    "DuplicateFile",
    "Duplicates",
    "Failure",
    "Group",
    "Info",
    "IngestReport",
    "Link",
    "LivePlay",
    "Match",
    "MergeReport",
    "Page",
    "Passage",
    "Play",
    "Progress",
    "QueryResult",
    "Quote",
    "Scan",
    "Track",
    "TrackFile",
    "TrackWords",
    "TranscriptionReport",
    "Verification",
]
