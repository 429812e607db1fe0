"""From a method's proposal to a full structure: silences, letters, levels, functions and thumbnails."""

import copy
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from descriptors.beats import counted
from descriptors.features import Features
from descriptors.frames import Array
from segmenters import labelling
from segmenters.beats import nearest_downbeats_s
from segmenters.evidence import evidence
from segmenters.functions import functions
from segmenters.labelling import Material, kinship
from segmenters.methods import OwnMethod, method
from segmenters.proposal import Cut, Options, Proposal
from segmenters.sections import SILENCE, SPEECH, Section, Span
from segmenters.silence import Shortening, between_gaps, propose_apart, propose_for, sounding_span, talks, without
from segmenters.structure import Structure, letter
from segmenters.thumbnails import thumbnails
from segmenters.timeline import timeline

_SHORTEST_END_S = 2.5  # a first or last section shorter than this is only the edge of the sound
_ATTACK_S = 0.15  # a sound that starts this near a downbeat starts on it


def _within(cut: Cut, sounds: Sequence[Span]) -> tuple[Array, Array, Array | None]:
    """The edges of a cut's spans from the first sound to the last, which spans sound, and those spans' clusters."""
    at_s, inside = cut.boundaries_s, np.zeros(len(cut.boundaries_s), bool)
    for start_s, end_s in sounds:
        inside |= (at_s > start_s + _SHORTEST_END_S) & (at_s < end_s - _SHORTEST_END_S)
    edges_s = np.unique(np.concatenate([*sounds, at_s[inside].round(3)]))
    sounding = np.flatnonzero(~np.isin(edges_s[:-1], [end_s for _, end_s in sounds]))
    if cut.clusters is None:
        return edges_s, sounding, None
    return edges_s, sounding, cut.clusters[np.searchsorted(at_s, (edges_s[sounding] + edges_s[sounding + 1]) / 2)]


def _sections(edges_s: Array, clusters: Array, sounds: Sequence[Span], duration_s: float) -> tuple[Section, ...]:
    """Letters in order of first appearance, and silence wherever there is no sound."""
    letters = {cluster: letter(order) for order, cluster in enumerate(dict.fromkeys(clusters.tolist()))}
    starts_s, ends_s = zip(*sounds, strict=True)
    sections = []
    for start_s, end_s in pairwise(sorted({0.0, *edges_s.tolist(), *starts_s, *ends_s, duration_s})):
        is_sound = bisect_right(starts_s, start_s) > bisect_right(ends_s, start_s)
        label = letters[clusters[bisect_right(edges_s, start_s) - 1]] if is_sound else SILENCE
        sections.append(Section(start_s, end_s, label))
    return tuple(sections)


def _with_functions(level: tuple[Section, ...], flat: tuple[Section, ...]) -> tuple[Section, ...]:
    """Each section takes the function of the flat section at its middle."""
    ends_s = [section.end_s for section in flat[:-1]]
    middles = np.searchsorted(ends_s, [(section.start_s + section.end_s) / 2 for section in level])
    return tuple(replace(section, function=flat[at].function) for section, at in zip(level, middles, strict=True))


def assemble(features: Features, name: str, proposal: Proposal, *sounds: Span) -> Structure:
    """While sections are compared and joined, a silence inside the track counts as the end of the one before."""
    duration_s = round(features.duration_s, 3)
    material = Material.of(evidence(features))

    def compared(edges_s: Array, sounding: Array) -> tuple[Array, Array]:
        """Likeness and kinship."""
        likeness, chosen = labelling.likeness(material, edges_s), np.ix_(sounding, sounding)
        return likeness[chosen], kinship(material, edges_s, likeness)[chosen]

    def labelled(cut: Cut) -> tuple[Array, Array]:
        edges_s, sounding, own = _within(cut, sounds)
        return edges_s[[*sounding, -1]], labelling.clusters(compared(edges_s, sounding)[1]) if own is None else own

    all_edges_s, sounding, own = _within(proposal.flat, sounds)
    edges_s, (similarities, kin) = all_edges_s[[*sounding, -1]], compared(all_edges_s, sounding)
    clusters = labelling.clusters(kin) if own is None else own
    if proposal.levels:
        cuts = list(map(labelled, proposal.levels))
    else:
        finer = [labelled(proposal.finer)] if proposal.finer else []
        cuts = [*labelling.coarser(kin, edges_s, clusters), (edges_s, clusters), *finer]
    guesses = functions(material, sounds, edges_s, clusters, similarities)
    flat = _sections(edges_s, clusters, sounds, duration_s)
    flat = tuple(replace(section, function=SILENCE if section.label == SILENCE else guesses.pop(0)) for section in flat)
    levels = tuple(_with_functions(_sections(*cut, sounds, duration_s), flat) for cut in cuts)
    return Structure(None, duration_s, name, flat, levels, thumbnails(flat), proposal.dendrogram)


def _form(features: Features, segmenter: str | OwnMethod, options: Options, sounds: list[Span]) -> Structure:
    """All that is not in ``sounds`` is silence here."""
    name, propose = (segmenter, method(segmenter)) if isinstance(segmenter, str) else (segmenter.name, segmenter)
    duration_s = round(features.duration_s, 3)
    if not sounds:
        silence = (Section(0.0, duration_s, SILENCE, SILENCE),)
        return Structure(None, duration_s, name, silence, (silence,), thumbnails(silence))
    shortening = Shortening.around(sounds, duration_s)
    short = shortening.features(features) if shortening.cuts_s else features
    sounds = [(round(shortening.time_s(start_s), 3), round(shortening.time_s(end_s), 3)) for start_s, end_s in sounds]
    if isinstance(propose, OwnMethod):
        proposal = shortening.proposal(propose(features, options))
    elif sounds[1:]:
        proposal = propose_apart(sounds, propose, short, options)
    else:
        proposal = propose_for(sounds[0], propose, short, options)
    structure = shortening.restored(assemble(short, name, proposal, *sounds))
    return structure.with_working(map(shortening.restored_trace, proposal.working))


def _with_speech(level: tuple[Section, ...], spoken: list[Span]) -> tuple[Section, ...]:
    """The ``spoken`` spans lie within the level's silences."""
    pauses = without([(section.start_s, section.end_s) for section in level if section.label == SILENCE], spoken)
    others = (Section(*span, name, name) for name, spans in ((SILENCE, pauses), (SPEECH, spoken)) for span in spans)
    music = (section for section in level if section.label != SILENCE)
    return tuple(sorted((*music, *others), key=lambda section: section.start_s))


def segment(features: Features, segmenter: str | OwnMethod, options: Options) -> Structure:
    """Run a segmenter, which is given by its name unless it is a user's function."""
    if options.beats_s:
        features = copy.copy(features)
        features.beats = counted(features.pulse, np.unique(options.beats_s), are_sure=True)
    ends = sounding_span(features.loudness_db, round(features.duration_s, 3))
    sounds = between_gaps(features.loudness_db, ends) if ends else []
    starts_s = nearest_downbeats_s(np.array([start_s for start_s, _ in sounds]), features.beats, _ATTACK_S).tolist()
    sounds = [(start_s and moved_s, end_s) for (start_s, end_s), moved_s in zip(sounds, starts_s, strict=True)]
    spoken = talks(features, sounds)
    structure = _form(features, segmenter, options, without(sounds, spoken))
    flat, *levels = (_with_speech(level, spoken) for level in (structure.sections, *structure.levels))
    whole = replace(structure, sections=flat, levels=tuple(levels)).with_timeline(timeline(features, flat))
    return whole.with_working(structure.working.values())
