"""Joining a user's table to the catalogue's tracks by path."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os.path import lexists
from urllib.parse import unquote

from descriptors.inputs.errors import InputError
from indexer.ingest.ledger import Ledger, path_words
from indexer.ingest.references import resolve
from indexer.ingest.user_tables import load_table
from indexer.io.sources import Location, absolute
from indexer.results import Failure
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

_WHOLE = 1 << 30


@dataclass(frozen=True, slots=True)
class _Fit:
    """The tracks that a row's path fits best."""

    serials: tuple[int, ...] = ()
    words: int = 0  # of the path's ending that they share, or _WHOLE
    spelling: int = 0  # equal for paths that a person would call the same
    one_file: bool = False


def _fewest_words(path: str) -> int:
    """How much of a path must match. One from another computer starts with folders that mean nothing here."""
    if "\\" in path or re.match(r"(?i)(file:/+)?[a-z]:/", path):
        return 1
    if path.lower().startswith(("/", "~/", "file:")):
        return _WHOLE if lexists(path) else 2  # it may be this computer's own, and name a file that has gone
    return _WHOLE


def _shared_ending(ours: list[str], theirs: list[str]) -> int:
    shortest = min(len(ours), len(theirs))
    return next((count for count in range(shortest) if ours[~count] != theirs[~count]), shortest)


def _some(lines: list[int]) -> str:
    return ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" if lines[5:] else "")


class Metadata:
    """Reads the whole file at once, so that a fault in it shows before any audio is analysed."""

    def __init__(self, location: Location, encoding: str | None) -> None:
        self._path = absolute(location)
        self._rows = load_table(self._path, ["path"], encoding)

    def _fit(self, path: str, ledger: Ledger) -> _Fit:
        """The track at the path, or else those whose own paths share the longest ending with it."""
        path = path.strip('"')  # as Explorer's "Copy as path" writes it
        words = path_words(unquote(path) if path.lower().startswith("file:") else path)
        if not words:
            return _Fit()
        if (serial := ledger.serial_at(resolve(path, self._path))) is not None:
            return _Fit((serial,), _WHOLE)
        shared = [
            (_shared_ending(words, path_words(other)), other, serial) for other, serial in ledger.namesakes(words[-1])
        ]
        most = max((count for count, _, _ in shared), default=0)
        if most < min(len(words), _fewest_words(path)):
            return _Fit()
        best = [(other, serial) for count, other, serial in shared if count == most]
        serials, one_file = tuple({serial for _, serial in best}), len({other for other, _ in best}) == 1
        return _Fit(serials, _WHOLE if most == len(words) else most, hash(tuple(words)), one_file)

    def join(self, ledger: Ledger, writer: Writer) -> Iterator[Failure | None]:
        """Stage the rows one by one. Each yields what was wrong with it, or None."""
        fits = [self._fit(row.cells.get("path", ""), ledger) for row in self._rows()]
        claims = _best_claims(fits)
        seen: dict[str, tuple[int, int]] = {}
        strays, by_name = [], []
        for row, fit in zip(self._rows(), fits, strict=True):
            fields = {key: value for key, value in row.cells.items() if key != "path"}
            try:
                serial = _serial(row.cells.get("path", ""), fit, claims)
                if serial is None:
                    strays.append(row.line)
                    continue
                line, content = seen.setdefault(row.cells["path"], (row.line, hash(repr(fields))))
                if content != hash(repr(fields)):
                    raise InputError(f"contradicts line {line}, which has the same path and is used instead")
            except InputError as error:
                yield Failure(path=self._path, message=f"{self._path}, line {row.line}: {error}")
                continue
            if fit.words == 1:
                by_name.append(row.line)
            entry = writer.entry(serial)
            if entry.metadata | fields != entry.metadata:
                writer.put(serial, replace(entry, metadata=entry.metadata | fields))
            yield None
        if strays:
            log.warning("%s, line %s: no track in the catalogue has that path", self._path, _some(strays))
        if by_name:
            log.info("%s, line %s: joined by the file's name alone, as its folder differs", self._path, _some(by_name))


def _best_claims(fits: list[_Fit]) -> dict[int, tuple[int, int | None]]:
    """For each track, the closest fit of any row, and that row's spelling: None if different paths fit as well."""
    claims: dict[int, tuple[int, int | None]] = {}
    for fit in fits:
        if len(fit.serials) == 1:
            words, spelling = claims.get(fit.serials[0], (0, None))
            if fit.words > words or (fit.words == words and fit.spelling != spelling):
                claims[fit.serials[0]] = fit.words, fit.spelling if fit.words > words else None
    return claims


def _serial(path: str, fit: _Fit, claims: dict[int, tuple[int, int | None]]) -> int | None:
    """A path that fits only in part gives way to a row that fits the track better: every album has a 01.mp3."""
    serials = [one for one in fit.serials if fit.words >= claims.get(one, (0, None))[0]]
    if not serials:
        return None
    if len(fit.serials) > 1:
        if fit.one_file:
            raise InputError(f"{path} holds {len(fit.serials)} tracks, so it names none; put this in its cue sheet")
        raise InputError(f"{len(fit.serials)} tracks end in {path!r}, or like it; give more of the path")
    if fit.words < _WHOLE and claims[serials[0]][1] is None:
        raise InputError(f"{path} and another row's path end alike and fit one track; give the track's own path")
    return serials[0]
