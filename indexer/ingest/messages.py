"""What a worker is asked about one file, and what it answers. Audio stays on the worker."""

from dataclasses import dataclass

from descriptors.peaks import Constellation
from descriptors.words import Words
from indexer.inputs.files import SourceFile
from indexer.settings import Settings
from indexer.store.records import Analysis, Entry


@dataclass(frozen=True)
class Question:
    file: SourceFile
    settings: Settings | None  # None asks only which tracks the file holds, and decodes nothing
    stream: int | None = None
    known: frozenset[str] = frozenset()  # the audio ids of songs that need no analysis
    sidecars: tuple[str, ...] = ()  # the files beside it that may hold its words, the preferred first
    landmarks: bool = False  # whether an analysis is to have dense, indexed peaks
    only_peaks: bool = False  # decode, and find the peaks instead of an analysis

    @property
    def name(self) -> str:
        return self.file.path


@dataclass(frozen=True, eq=False)
class Piece:
    """A track that a file holds. Its entry has a duration only if there is an analysis."""

    entry: Entry
    analysis: Analysis | None = None
    words: Words | None = None  # the most trusted of those in and beside the file
    constellation: Constellation | None = None  # if only peaks were asked for


@dataclass(frozen=True, eq=False)
class Outcome:
    """An ``error``, or the file's tracks: one, unless it is an album's image."""

    error: str | None = None
    pieces: tuple[Piece, ...] = ()
    warnings: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()  # errors that cost only one of an image's songs

    @property
    def analysed(self) -> tuple[Entry, Analysis] | None:
        """The first track that was analysed."""
        return next(((piece.entry, piece.analysis) for piece in self.pieces if piece.analysis), None)
