"""The songs of ``training.songs``, analysed once, with their annotations."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from descriptors import pitch
from descriptors.features import Features
from descriptors.frames import Array
from descriptors.networks import checksum
from indexer.analysis import sequence_of
from indexer.inputs.annotations import read_annotations
from indexer.inputs.sources import load
from segmenters.boundaries import Boundaries
from segmenters.evidence import RATE_HZ, Streams, streams
from segmenters.methods.cnn import inputs
from segmenters.structure import Section
from training.corpora import cache_folder, cached_array, tracks

_RATES_HZ = (RATE_HZ, RATE_HZ * 0.78)


@dataclass(frozen=True, eq=False)
class RenderedSong:
    title: str
    sections: list[Section]  # by the first annotator; a label is their own word
    annotations: list[Boundaries]
    streams: dict[float, Streams]  # by frame rate: as played, and faster
    sequence: Array
    audio: Path


def cnn_inputs(audio: Path) -> Array:
    """Kept apart from the rest, since they take longer and do not depend on the pitch model."""
    path = audio.with_suffix(".cnn.npy")
    return cached_array(path, lambda: inputs(Features(load(audio).samples).spectra.mel).astype(np.float16))


def _analysed(audio: Path) -> dict[str, Array]:
    path = audio.with_suffix(f".{checksum(pitch.MODEL)[:12]}.npz")
    if not path.exists():
        features = Features(load(audio).samples)
        arrays = {"sequence": sequence_of(features)}
        for speed, rate_hz in enumerate(_RATES_HZ):
            arrays |= {f"{name}{speed}": values for name, values in vars(streams(features, rate_hz)).items()}
        np.savez(path.with_suffix(".part.npz"), allow_pickle=False, **arrays)
        path.with_suffix(".part.npz").rename(path)
    return dict(np.load(path))


def _boundaries(sections: list[Section], *, are_phrases: bool) -> Boundaries:
    """POP909 marks phrases: a run of equal ones is a section."""
    starts_s = np.array([section.start_s for section in sections])
    if not are_phrases:
        return Boundaries(starts_s[starts_s > 0.2])
    runs_s = np.array([next(run).start_s for _, run in groupby(sections, key=lambda section: section.label)])
    return Boundaries(runs_s[runs_s > 0.2], starts_s[starts_s > 0.2])


def songs(folder: str = "rendered") -> Iterator[RenderedSong]:
    """Those of ``structure``, or of the set ``loops`` or ``unmarked``."""
    titles = {Path(row["path"]).stem: row["work"] for row in tracks("lakh")}
    for audio in sorted(cache_folder(folder).glob("*.flac")):
        arrays = _analysed(audio)
        labels = [read_annotations(path, "latin-1")[0][0] for path in sorted(audio.parent.glob(f"{audio.stem}.*lab"))]
        yield RenderedSong(
            title=titles.get(audio.stem, f"pop909 {audio.stem}"),
            sections=labels[0] if labels else [],
            annotations=[_boundaries(sections, are_phrases=audio.stem not in titles) for sections in labels],
            streams={
                rate_hz: Streams(*(arrays[f"{name}{speed}"] for name in Streams.__dataclass_fields__))
                for speed, rate_hz in enumerate(_RATES_HZ)
            },
            sequence=arrays["sequence"],
            audio=audio,
        )
