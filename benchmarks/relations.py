"""A confusion table of relations: cases made from the cover recordings, and the real covers.

The settings for copies and relations were tuned on the cases of the first 24 recordings.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from descriptors.frames import Array
from indexer.matching.pairs import Pair
from indexer.matching.relations import RELATIONS
from indexer.search.pipeline import match_alone
from training.corpora import corpus, tracks
from training.midi import read_song
from training.mp3 import through_mp3
from training.recordings import alterations as made
from training.recordings import pools
from training.sampler import SOUNDFONTS, play

_RATIOS = (0.8, 1.02, 1.25, 0.98, 1.08, 0.92)
_PROGRAMS = (0, 19, 24, 48, 56, 73)  # piano, organ, guitar, strings, trumpet, flute


@dataclass(frozen=True, eq=False)
class Case:
    kind: str
    relation: str
    query: Array
    track: Array
    ratio: float | None = None
    cuts_s: tuple[float, ...] = ()  # in the track: where each piece ends and the next begins


def _made_cases(number: int) -> Iterator[Case]:
    covers, rng = pools.pairs()[1], np.random.default_rng(number)
    song, ratio = covers[number], _RATIOS[number % len(_RATIOS)]
    end_s = song.entry.duration_s
    first_s, second_s = np.array([rng.uniform(0.25, 0.4), rng.uniform(0.5, 0.65)]) * end_s

    @cache
    def audio(step: int = 0) -> Array:
        return made.samples_of(covers[(number + step) % len(covers)].entry.files[0].path)

    def heard(kind: str, make: Callable[[], Array]) -> Array:
        return made.heard(f"{song.entry.track_id}-{kind}", make)

    def with_sample(step: int, at_s: float) -> Array:
        pieces = (step, (0, at_s)), (0, (first_s, first_s + 15 + number % 3 * 5)), (step, (at_s, 150))
        return np.concatenate([made.spliced(audio(source), span_s) for source, span_s in pieces])

    def case(kind: str, relation: str, make: Callable[[], Array], cuts_s: tuple[float, ...] = ()) -> Case:
        return Case(kind, relation, heard(kind.replace("/", ""), make), song.sequence, ratio, cuts_s)

    yield case("MP3 at 24 kbit/s", "copy", lambda: through_mp3(made.spliced(audio(), (0.07, end_s)), 24_000))
    yield case("remaster", "copy", lambda: made.remastered(audio()))
    yield case("tape", "copy", lambda: made.taped(audio(), rng))
    yield case("10 s of a remaster", "copy", lambda: made.remastered(made.spliced(audio(), (first_s, first_s + 10))))
    yield case(
        "cut inside", "edit", lambda: made.spliced(audio(), (5, first_s), (second_s, end_s)), (first_s, second_s)
    )
    yield case("extended", "edit", lambda: made.spliced(audio(), (0, second_s), (first_s, end_s)), (second_s, first_s))
    yield case("resampled", "speed", lambda: made.resampled(audio(), ratio))
    yield case("stretched", "speed", lambda: made.stretched(audio(), ratio))
    yield case("sample", "passage", lambda: with_sample(7, 60))
    first, second = (heard(f"jingle {step}", partial(with_sample, step, 0)) for step in (7, 13))
    yield Case("one jingle", "passage", first, second)


def _rescored(row: dict[str, str]) -> Iterator[Case]:
    """A minute of one MIDI file on two sets of instruments: the same notes at the same times, but another recording."""
    song, rng = read_song(corpus("scores") / row["path"]), np.random.default_rng(0)
    if song:
        parts = [replace(one, notes=one.notes[one.notes[:, 0] < 60]) for one in (*song.parts, song.melody) if one]
        others = [
            replace(one, program=one.program if one.program // 8 == 4 else int(rng.choice(_PROGRAMS))) for one in parts
        ]
        query, track = (
            made.heard(f"{Path(row['path']).stem}-{at}", partial(play, some, 60, SOUNDFONTS[at], np.zeros(len(some))))
            for at, some in enumerate((parts, others))
        )
        yield Case("other instruments", "version", query, track)


def cases(recordings: range) -> Iterator[Case]:
    for row in tracks("scores")[::10]:
        yield from _rescored(row)
    for number in recordings:
        yield from _made_cases(number)
    for query, cover in zip(*pools.pairs(), strict=True):
        yield Case("real cover", "version", query.sequence, cover.sequence)
        for first in range(150, len(query.sequence) - 200, 200):
            yield Case("10 s of a real cover", "version", query.sequence[first : first + 50], cover.sequence)


def cut_error_s(case: Case, pair: Pair) -> float:
    edges_s = np.concatenate([path_s[[0, -1], 1] for path_s in pair.shared.passages_s])[1:-1]
    return float(np.abs(edges_s - case.cuts_s).max()) if len(edges_s) == len(case.cuts_s) == 2 else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, nargs=2, default=(24, 40), metavar=("FIRST", "END"))
    table, ratio_errors, cut_errors_s = defaultdict[str, Counter[str]](Counter), [], []
    for case in cases(range(*parser.parse_args().recordings)):
        pair = match_alone(case.query, case.track)
        found = pair.shared.relation if pair.is_match else "rejected"
        table[f"{case.relation}: {case.kind}"][found] += 1
        if found == case.relation == "speed" and case.ratio:
            ratio_errors.append(abs(pair.shared.tempo_ratio / case.ratio - 1))
        if found == "edit" and case.cuts_s:
            cut_errors_s.append(cut_error_s(case, pair))
    print(f"{'':32}", *(f"{name:>8}" for name in (*RELATIONS, "rejected")))
    for kind, counts in table.items():
        print(f"{kind:32}", *(f"{counts[name]:8}" for name in (*RELATIONS, "rejected")))
    print(f"speed: the worst ratio is {max(ratio_errors):.3%} off")
    print(f"edits with every cut within 2 s: {sum(np.array(cut_errors_s) <= 2)} of {len(cut_errors_s)}")


if __name__ == "__main__":
    main()
