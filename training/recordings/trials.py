"""The pairs on which the matcher is fitted and scored: real queries, through the real pipeline, in several trials.

A trial's pair features are cached under the matcher's source, settings and networks, so a fit takes seconds.
"""

import argparse
import hashlib
import json
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import indexer
from descriptors import peaks, sequences, singing
from descriptors.networks import WEIGHTS, checksum
from descriptors.words import Words
from indexer.matching import calibration
from indexer.matching.alignment import PitchSequence
from indexer.matching.calibration import QUERY_PRIOR
from indexer.matching.pairs import Evidence, Pair, Recording
from indexer.matching.settings import SETTINGS, MatchSettings
from indexer.search import shortlist, singing_evidence
from indexer.search.pipeline import Preset, match, match_alone, rerank
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot
from training.corpora import cache_folder, is_held_out, song_audio, title_key, tracks
from training.recordings import alterations, lookalikes, pools, transcripts
from training.recordings.planting import planted
from training.recordings.pools import Item

LABELLED = ("covers", "christmas", "hymn", "tagore", "scores", "lakh")
"""The families whose versions count. Those among the songs were found by Coverdex itself, so they are too easy."""
_WRONG_TITLES = 4
_MOST_OF_A_KIND, _KIND_TRACKS = 100, 30  # a catalogue of n tracks is drawn from the nearest n + 30


@dataclass(frozen=True)
class Candidate:
    track_id: str
    work: str
    family: str
    relation: str
    features: dict[str, float]
    passages_s: list[list[list[float]]]  # (passage, first or last moment, side)


@dataclass(frozen=True)
class Answer:
    """One query and the candidates that were examined for it."""

    track_id: str
    work: str
    family: str
    wanted: list[str]  # the ids of its labelled versions in the catalogue
    tracks: int
    candidates: list[Candidate]


Found = list[tuple[int, Pair]]
Search = Callable[[MatchSettings, Sequence[int], Searcher, Snapshot, Recording, int], Found]


def _query(
    settings: MatchSettings, _: Sequence[int], searcher: Searcher, snapshot: Snapshot, query: Recording, own: int
) -> Found:
    return match(searcher, snapshot, query, Preset(threads=1, settings=settings), without=own)


def _of_two(settings: MatchSettings, snapshot: Snapshot, query: Recording, serial: int) -> tuple[int, Pair]:
    voice = snapshot.singing(serial)
    others = [singing_evidence.of_pair(query.singing, voice)] if query.singing and voice else []
    return serial, match_alone(query.sequence, snapshot.sequence(serial), others, settings)


def alone(
    settings: MatchSettings, wanted: Sequence[int], searcher: Searcher, snapshot: Snapshot, query: Recording, own: int
) -> Found:
    """As ``compare`` would take one version and the nearest other track."""
    nearest = shortlist.fused(searcher, snapshot, query.sequence, len(wanted) + 1, own).serials.tolist()
    serials = [*wanted[:1], next(serial for serial in nearest if serial not in wanted)]
    return [_of_two(settings, snapshot, query, serial) for serial in serials]


def _among_its_kind(
    settings: MatchSettings, wanted: Sequence[int], searcher: Searcher, snapshot: Snapshot, query: Recording, own: int
) -> Found:
    """In a catalogue of one version and 1 to 100 tracks, drawn from those that are most like the query."""
    rng = np.random.default_rng([max(own, 0), len(query.sequence)])
    count = round(_MOST_OF_A_KIND ** rng.random())
    listed = shortlist.fused(searcher, snapshot, query.sequence, snapshot.manifest.tracks, own)
    nearest = [serial for serial in listed.serials.tolist() if serial not in wanted][: _KIND_TRACKS + count]
    serials = [*wanted[:1], *rng.choice(nearest, min(count, len(nearest)), replace=False).tolist()]
    if count == 1:
        return [_of_two(settings, snapshot, query, serial) for serial in serials]
    kept = np.isin(listed.serials, serials)
    listed = shortlist.Ranking(listed.serials[kept], listed.scores[kept])
    others = []
    if query.singing:
        ranked = shortlist.by_singing(searcher, snapshot, query.singing, own).serials
        others.append(
            singing_evidence.among(query.singing, ranked[np.isin(ranked, serials)].tolist(), snapshot.singing)
        )
    preset = Preset(threads=1, settings=settings)
    return rerank(
        query.sequence, listed, lambda at: PitchSequence(snapshot.sequence(at), settings), len(serials), preset, others
    )


def _titled(
    settings: MatchSettings, wanted: Sequence[int], searcher: Searcher, snapshot: Snapshot, query: Recording, own: int
) -> Found:
    """Its versions and a few tracks at random, as if they had its title."""
    drawn = np.random.default_rng(max(own, 0)).choice(snapshot.manifest.tracks, _WRONG_TITLES).tolist()
    named = Evidence([*wanted, *(serial for serial in drawn if serial != own)])
    preset = Preset(examined=0, threads=1, settings=settings)
    found = match(searcher, snapshot, query, preset, without=own, others=[named])
    return [(serial, pair) for serial, pair in found if serial in named.candidates]


@dataclass(frozen=True)
class Trial:
    make: Callable[[], tuple[Sequence[Item], Sequence[Item]]]  # the queries, and the catalogue
    prior: float = QUERY_PRIOR  # the share of queries that a probability takes to have a version there
    search: Search = _query
    is_fitted: bool = True  # whether the notes' weights are fitted on it


def _rng(item: Item) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(item.entry.track_id.encode()))


def _labelled() -> list[Item]:
    return [one for one in pools.everything() if one.family in LABELLED]


def _songs() -> list[Item]:
    return [one for one in pools.everything() if one.family == "songs"]


def _whole() -> tuple[list[Item], list[Item]]:
    return [*_labelled(), *_songs()[::4]], pools.everything()


def _scores() -> tuple[list[Item], list[Item]]:
    return pools.written("scores", tracks("scores")), pools.everything()


def _written() -> tuple[list[Item], list[Item]]:
    """Lakh's held-out scores among each other. Their clear pitch aligns better by chance than a recording."""
    rows = [row | {"work": title_key(row["work"])} for row in tracks("lakh") if is_held_out(row["work"])]
    scores = pools.written("lakh", rows)
    return scores[::2], scores


def _excerpt(item: Item, lengths_s: Sequence[int] = (10, 20, 30, 60)) -> Item:
    """Its singing is heard in the excerpt alone, where there is audio."""
    rng = _rng(item)
    size = min(int(rng.choice(lengths_s) * sequences.RATE_HZ), len(item.sequence))
    first = int((len(item.sequence) - size) * rng.uniform(0.2, 0.8))
    voice, span_s = None, (first / sequences.RATE_HZ, (first + size) / sequences.RATE_HZ)
    if item.analysis.singing:
        name, path = f"{item.entry.track_id}-{first}-{size}", pools.audio_of(item)
        states = alterations.states_of(name, lambda: alterations.spliced(alterations.samples_of(path), span_s))
        voice = singing.pack(singing.of_states(states))
    return replace(
        item, analysis=replace(item.analysis, sequence=item.sequence[first:][:size], peaks=None, singing=voice)
    )


def _excerpts() -> tuple[list[Item], list[Item]]:
    return list(map(_excerpt, (*_labelled(), *_songs()[1::12]))), pools.everything()


def _kinds() -> tuple[list[Item], list[Item]]:
    """Whole recordings and excerpts, many of them of dance music and rap; and talk, blues and exercises."""
    excerpts = [*map(_excerpt, _labelled()), *(_excerpt(song, [24]) for song in _songs()[3::10])]
    made_up = lookalikes.everything()
    return [*_labelled(), *_songs()[7::20], *excerpts, *made_up], [*pools.everything(), *made_up]


def _plain() -> tuple[list[Item], list[Item]]:
    """Talk, blues and exercises, among each other and the labelled recordings."""
    return lookalikes.everything(), [*_labelled(), *lookalikes.everything()]


def _small() -> tuple[list[Item], list[Item]]:
    """Half of the works, with all their versions."""
    works = sorted({one.work for one in _labelled()})[::2]
    catalogued = [one for one in _labelled() if one.work in works]
    return [*catalogued, *[one for one in _labelled() if one.work not in works][::2], *_songs()[2::40]], catalogued


def _all_labelled() -> tuple[list[Item], list[Item]]:
    return _labelled(), _labelled()


@cache
def _transcripts(model: str | None = None) -> dict[str, Words]:
    return transcripts.transcripts(model)


def with_words(items: Sequence[Item], model: str | None = None) -> list[Item]:
    """The tracks, with the transcripts that have been made."""

    def with_own(item: Item) -> Item:
        words = _transcripts(model).get(item.entry.files[0].path) or _transcripts(model).get(item.entry.track_id)
        return replace(item, analysis=replace(item.analysis, words=words))

    return list(map(with_own, items))


def worded(model: str | None = None) -> tuple[list[Item], list[Item]]:
    """The queries are the tracks that the model has transcribed."""
    catalogued = with_words(pools.everything(), model)
    return [one for one in catalogued if one.analysis.words], catalogued


TRIALS = {
    "whole": Trial(_whole),
    "scores": Trial(_scores),
    "written": Trial(_written),
    "excerpts": Trial(_excerpts),
    "small": Trial(_small, 0.3),
    "kinds": Trial(_kinds, 0.3, _among_its_kind),
    "alone": Trial(_all_labelled, 0.4, alone),
    "plain": Trial(_plain, search=alone),
    "titles": Trial(lambda: (_labelled(), pools.everything()), search=_titled, is_fitted=False),
    "words": Trial(worded, is_fitted=False),
}


def recording(item: Item) -> Recording:
    found = item.analysis
    sound = peaks.unpack(found.peaks) if found.peaks else None
    return Recording(
        item.sequence, found.words, sound, singing=singing.unpack(found.singing) if found.singing else None
    )


def wanted_serials(query: Item, catalogued: Sequence[Item]) -> list[int]:
    """Of a labelled query's versions, other than those among the songs."""
    return [
        serial
        for serial, one in enumerate(catalogued)
        if query.family in LABELLED and one.work == query.work and one.family != "songs" and one.entry != query.entry
    ]


def _candidates(
    search: Search,
    settings: MatchSettings,
    searcher: Searcher,
    snapshot: Snapshot,
    job: tuple[Recording, int, list[int]],
) -> list[tuple]:
    query, own, wanted = job
    return [
        (
            serial,
            pair.shared.relation,
            pair.features,
            [path[[0, -1]].round(1).tolist() for path in pair.shared.passages_s],
        )
        for serial, pair in search(settings, wanted, searcher, snapshot, query, own)
    ]


def run(trial: Trial, settings: MatchSettings = SETTINGS, workers: int = 2) -> list[Answer]:
    queries, catalogued = trial.make()
    if not queries:
        return []
    ids = [one.entry.track_id for one in catalogued]
    own = [ids.index(one.entry.track_id) if one.entry.track_id in ids else -1 for one in queries]
    wanted = [wanted_serials(one, catalogued) for one in queries]
    jobs = list(zip(map(recording, queries), own, wanted, strict=True))
    with planted(catalogued, workers) as catalog:
        found = catalog.each(partial(_candidates, trial.search, settings), jobs)
    return [
        Answer(
            *(query.entry.track_id, query.work, query.family, [ids[serial] for serial in serials]),
            int(candidates[0][2]["tracks"]),
            [Candidate(ids[at], catalogued[at].work, catalogued[at].family, *rest) for at, *rest in candidates],
        )
        for query, serials, candidates in zip(queries, wanted, found, strict=True)
    ]


def _key(name: str, settings: MatchSettings) -> str:
    folders = (Path(indexer.__file__).with_name(package) for package in ("matching", "search"))
    source = b"".join(path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py")))
    weights = [checksum(path) for path in sorted(WEIGHTS.iterdir()) if path != calibration.FILE]
    inputs = settings, weights, len(song_audio()), _transcripts() if name == "words" else ()
    return hashlib.sha256(source + repr(inputs).encode()).hexdigest()[:12]


def load(path: Path) -> list[Answer]:
    rows = json.loads(path.read_text("utf-8"))
    return [Answer(**row | {"candidates": [Candidate(**one) for one in row["candidates"]]}) for row in rows]


def answers(name: str, settings: MatchSettings = SETTINGS, workers: int = 2, *, latest: bool = False) -> list[Answer]:
    """``latest`` takes the trial's last run, even if the matcher has changed since."""
    folder = cache_folder("trials")
    if latest and (runs := sorted(folder.glob(f"{name}-*.json"), key=lambda path: path.stat().st_mtime)):
        return load(runs[-1])
    path = folder / f"{name}-{_key(name, settings)}.json"
    if not path.exists():
        path.write_text(json.dumps(list(map(asdict, run(TRIALS[name], settings, workers)))), "utf-8")
    return load(path)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--latest", action="store_true", help="use the last run's pairs, though the code has changed")


def chosen(options: argparse.Namespace) -> dict[str, list[Answer]]:
    return {name: answers(name, workers=options.workers, latest=options.latest) for name in TRIALS}
