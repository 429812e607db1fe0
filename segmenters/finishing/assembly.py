"""From a method's proposal to a full structure: silent ends, letters, levels, functions and thumbnails."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from descriptors.features import Features
from descriptors.frames import Array, Frames
from segmenters.finishing import labelling
from segmenters.finishing.functions import functions
from segmenters.finishing.material import Material
from segmenters.finishing.thumbnails import thumbnails
from segmenters.methods import method
from segmenters.proposal import Cut, Options, Proposal
from segmenters.structure import SILENCE, Section, Span, Structure, letter

# Chosen on the Beatles set. Music enters abruptly but fades out, so the two thresholds differ.
_ONSET_DB, _FADE_DB = -30.0, -41.0
_SHORTEST_SILENCE_S = (0.15, 0.5)
_SHORTEST_END_S = 2.5  # a first or last section shorter than this is only the edge of the sound
_SHORTEST_SOUND_S = 4.0


def sounding_span(loudness_db: Frames, duration_s: float) -> Span | None:
    """From the first sound to the last; None if there is none."""
    steady_db = uniform_filter1d(loudness_db.values, 5)
    loud, audible = np.flatnonzero(steady_db > _ONSET_DB), np.flatnonzero(steady_db > _FADE_DB)
    if not len(loud):
        return None
    start_s, end_s = (round(float(frame / loudness_db.rate_hz), 3) for frame in (loud[0], audible[-1] + 1))
    return (
        start_s if start_s >= _SHORTEST_SILENCE_S[0] else 0.0,
        end_s if duration_s - end_s >= _SHORTEST_SILENCE_S[1] else duration_s,
    )


def _within(cut: Cut, sound: Span) -> tuple[Array, Array | None]:
    """The edges of a cut's spans inside the sound, and their clusters."""
    inside = (cut.boundaries_s > sound[0] + _SHORTEST_END_S) & (cut.boundaries_s < sound[1] - _SHORTEST_END_S)
    edges_s = np.unique(np.concatenate([sound, cut.boundaries_s[inside].round(3)]))
    if cut.clusters is None:
        return edges_s, None
    return edges_s, cut.clusters[np.searchsorted(cut.boundaries_s, (edges_s[:-1] + edges_s[1:]) / 2)]


def _sections(edges_s: Array, clusters: Array, duration_s: float) -> tuple[Section, ...]:
    """Letters in order of first appearance, and silence around them."""
    letters = {cluster: letter(order) for order, cluster in enumerate(dict.fromkeys(clusters.tolist()))}
    spans = [(0.0, float(edges_s[0])), *pairwise(edges_s.tolist()), (float(edges_s[-1]), duration_s)]
    labels = [SILENCE, *(letters[cluster] for cluster in clusters.tolist()), SILENCE]
    return tuple(Section(*span, label) for span, label in zip(spans, labels, strict=True) if span[1] > span[0])


def _with_functions(level: tuple[Section, ...], flat: tuple[Section, ...]) -> tuple[Section, ...]:
    """Each section takes the function of the flat section at its middle."""
    ends_s = [section.end_s for section in flat[:-1]]
    middles = np.searchsorted(ends_s, [(section.start_s + section.end_s) / 2 for section in level])
    return tuple(replace(section, function=flat[at].function) for section, at in zip(level, middles, strict=True))


def assemble(features: Features, name: str, proposal: Proposal, sound: Span) -> Structure:
    duration_s = round(features.duration_s, 3)
    material = Material.of(features)

    def labelled(cut: Cut) -> tuple[Array, Array]:
        edges_s, own = _within(cut, sound)
        return edges_s, labelling.clusters(labelling.likeness(material, edges_s)) if own is None else own

    edges_s, own = _within(proposal.flat, sound)
    similarities = labelling.likeness(material, edges_s)
    clusters = labelling.clusters(similarities) if own is None else own
    if proposal.levels:
        cuts = list(map(labelled, proposal.levels))
    else:
        finer = [labelled(proposal.finer)] if proposal.finer else []
        cuts = [*labelling.coarser(similarities, edges_s, clusters), (edges_s, clusters), *finer]
    flat = _sections(edges_s, clusters, duration_s)
    guesses = iter(functions(material, edges_s, clusters, similarities))
    flat = tuple(replace(one, function=SILENCE if one.label == SILENCE else next(guesses)) for one in flat)
    levels = tuple(_with_functions(_sections(*cut, duration_s), flat) for cut in cuts)
    return Structure(None, duration_s, name, flat, levels, thumbnails(flat), proposal.dendrogram)


def segment(features: Features, name: str, options: Options) -> Structure:
    """Run the segmenter called ``name``."""
    propose, duration_s = method(name), round(features.duration_s, 3)
    sound = sounding_span(features.loudness_db, duration_s)
    if sound is None:
        silence = (Section(0.0, duration_s, SILENCE, SILENCE),)
        return Structure(None, duration_s, name, silence, (silence,), thumbnails(silence))
    proposal = propose(features, options) if sound[1] - sound[0] >= _SHORTEST_SOUND_S else Proposal(Cut(np.zeros(0)))
    return assemble(features, name, proposal, sound)
