"""Made-up songs on one chord loop, whose sections differ only in arrangement or tune, as in much dance, rap and pop.

The loop, the drum patterns and the tunes are bars of one Lakh file. The form and its labels are this program's.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import symusic

from descriptors.frames import Array
from descriptors.notes import piano_roll, pitch_classes
from descriptors.scores import Part, Song
from segmenters.structure import Section
from training.midi import read_song

_FORMS = ("IVCVCBCO", "IVPCVPCBCO", "ICVCVCO", "IVCSVCSCO", "IVPCVPCC", "CVCVCBC", "IVVCVCO", "ISVCBSCO", "IVCVCVC")
_NAMES = dict(I="intro", V="verse", P="prechorus", C="chorus", B="bridge", S="instrumental", O="outro")  # noqa: C408
_BARS = dict(I=(4, 8), V=(8, 8, 12, 16), P=(4, 8), C=(8, 8, 8, 16), B=(4, 8), S=(8,), O=(4, 8))  # noqa: C408
_FULLNESS = dict(I=0.3, V=0.55, P=0.6, C=0.9, B=0.4, S=0.8, O=0.4)  # noqa: C408
_LOOP_BARS, _TUNE_BARS, _LONGEST_S = 4, 8, 200
_NO_NOTES = np.zeros((0, 4))


@dataclass(frozen=True, eq=False)
class _Arrangement:
    bars: int
    layers: Array  # a flag for each part of the loop
    drums: int | None  # the bar of the file where its pattern starts
    tune: Array | None  # None is rap, which is new every time


def _bars(notes: Array, first: int, count: int) -> Array:
    """Of notes timed in bars, those that start in a stretch, timed from its start."""
    cut = notes[(notes[:, 0] >= first - 0.02) & (notes[:, 0] < first + count - 0.02)].copy()
    cut[:, :2] = np.clip(cut[:, :2] - first, 0, count)
    return cut


def _repeated(notes: Array, period: int, count: int) -> Array:
    return _bars(np.concatenate([notes + np.array([at, at, 0, 0]) for at in range(0, count, period)]), 0, count)


def _over(tune: Array, chords: Array, rng: np.random.Generator) -> Array:
    """With half of the notes that clash moved to the nearest note of the chord."""
    tune = tune.copy()
    for note in tune:
        chord = np.flatnonzero(chords[int(note[0] * 8 + 0.5) % len(chords)])
        steps = (chord - note[2] + 6) % 12 - 6
        if len(chord) and rng.random() < 0.5:
            note[2] += steps[np.abs(steps).argmin()]
    return tune


def _rap(bars: int, bar_s: float, rng: np.random.Generator) -> Array:
    step = 1 / (16 if bar_s > 2.2 else 8)
    starts = np.arange(0, bars, step)
    starts = starts[(rng.random(len(starts)) < 0.85) & (starts % 2 < 1.8)]
    pitches = 55 + rng.normal(0, 1.5, len(starts)) - 2 * (starts % 1)
    return np.column_stack([starts, starts + 0.6 * step, pitches, np.full(len(starts), 90)])


def _in_bars(path: Path) -> tuple[Song, float] | None:
    """A song in steady common time with its notes timed in bars, and a bar's seconds."""
    song = read_song(path)
    if song is None or song.melody is None or not any(part.is_drum for part in song.parts):
        return None
    score: Any = symusic.Score(path)
    tempos, metres = {one.qpm for one in score.tempos}, {(t.numerator, t.denominator) for t in score.time_signatures}
    if len(tempos) != 1 or metres - {(4, 4)} or not 80 <= min(tempos) <= 145 or song.duration_s < 120:
        return None
    bar_s = 240 / min(tempos)
    return song.excerpt(0, song.duration_s / bar_s, speed=bar_s), bar_s


def compose(path: Path, rng: np.random.Generator) -> tuple[Song, list[Section]] | None:
    """None if the file does not lend itself."""
    if (read := _in_bars(path)) is None:
        return None
    song, bar_s = read
    assert song.melody
    melody, pitched = song.melody.notes, [part for part in song.parts if not part.is_drum]
    kit = next(part for part in song.parts if part.is_drum)
    starts = range(int(song.duration_s) - _TUNE_BARS)

    def playing(at: int) -> list[Part]:
        return [part for part in pitched if len(_bars(part.notes, at, _LOOP_BARS)) >= 3]

    loop_at = max(rng.choice(starts, 6), key=lambda at: len(playing(at)))
    loop = [replace(part, notes=_bars(part.notes, loop_at, _LOOP_BARS)) for part in playing(loop_at)]
    sung = [at for at in starts if len(_bars(melody, at, _TUNE_BARS)) >= 16 and (at - loop_at) % 2 == 0]
    drummed = [at for at in starts if len(_bars(kit.notes, at, 2)) >= 8]
    if len(loop) < 3 or len(sung) < 12 or not drummed:
        return None
    rolls = [pitch_classes(piano_roll(part.notes, 8 * _LOOP_BARS, 8)) for part in loop]
    chords, backbone = np.sum(rolls, axis=0) > 0, int(np.argmax([roll.sum() for roll in rolls]))
    form, kind = _FORMS[rng.integers(len(_FORMS))], rng.choice(["pop", "rap", "dance"], p=[0.5, 0.3, 0.2])
    tunes_at = dict(zip("VPCBS", rng.permutation([rng.choice(one) for one in np.array_split(sung, 5)]), strict=True))

    def arrangement(role: str) -> _Arrangement:
        for _ in range(20):
            layers = rng.random(len(loop)) < _FULLNESS[role]
            layers[backbone] = True  # the chords go on throughout
            if not any((layers == other.layers).all() for other in chosen.values()):
                break
        drums = int(rng.choice(drummed)) if rng.random() < 0.3 + _FULLNESS[role] else None
        has_tune = role in ("CB" if kind == "dance" else "VPCB")
        tune = _over(_bars(melody, tunes_at[role], _TUNE_BARS), chords, rng) if has_tune else _NO_NOTES
        return _Arrangement(int(rng.choice(_BARS[role])), layers, drums, None if (kind, role) == ("rap", "V") else tune)

    chosen: dict[str, _Arrangement] = {}
    for role in dict.fromkeys(form):
        chosen[role] = arrangement(role)
    lines, sections, at = [[_NO_NOTES] for _ in range(len(loop) + 2)], list[Section](), 0
    for role in form:
        plan = chosen[role]
        if (at + plan.bars) * bar_s > _LONGEST_S:
            break
        layers = plan.layers | (rng.random(len(loop)) < 0.1)  # a repeat often gains a part
        played = [
            _repeated(part.notes, _LOOP_BARS, plan.bars) if on else _NO_NOTES
            for part, on in zip(loop, layers, strict=True)
        ]
        drums = _NO_NOTES if plan.drums is None else _repeated(_bars(kit.notes, plan.drums, 2), 2, plan.bars)
        played.append(_bars(drums, 0, plan.bars - (rng.random() < 0.2)))  # a drop before the next section
        played.append(_rap(plan.bars, bar_s, rng) if plan.tune is None else _repeated(plan.tune, _TUNE_BARS, plan.bars))
        for line, notes in zip(lines, played, strict=True):
            line.append((notes + np.array([at, at, 0, 0])) * [bar_s, bar_s, 1, 1])
        sections.append(Section(at * bar_s, (at + plan.bars) * bar_s, _NAMES[role]))
        at += plan.bars
    *band, lead = (
        replace(part, notes=np.concatenate(line)) for part, line in zip([*loop, kit, song.melody], lines, strict=True)
    )
    return (Song(tuple(band), lead), sections) if len(sections) >= 5 else None
