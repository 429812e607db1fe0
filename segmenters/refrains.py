"""Where the singing returns. A chorus comes back with the same words, and a verse does not.

The singing does not depend on the key, so it also ties a repeat in another key to its original. Every constant here
was chosen on three albums of the Beatles set and on fourteen recent songs.
"""

from dataclasses import dataclass

import numpy as np

from descriptors.frames import Array, span_means
from descriptors.networks import in_chunks
from descriptors.singing import RATE_HZ, SIZE, Singing
from segmenters.similarity import diagonal_totals

_PHRASE_FRAMES, _PARTNERS = 25, 5  # 4 s
_WHOLE_FRAMES, _PIECE_FRAMES, _CONTEXT_FRAMES = 2700, 1000, 900  # up to 7 minutes are compared at once
_LEAST_VOICE_S = 10.0
# Likeness is about 0.27 for a phrase with new words, 0.5 to 0.8 for a repeat, and 0 without a voice.
_UNSUNG, _SUNG, _CHANCE, _LOOSE_REPEAT, _REPEAT = 0.18, 0.24, 0.27, 0.36, 0.45
_JOIN_WEIGHT, _SPLIT_WEIGHT, _USUAL_SPREAD = 2.0, 1.0, 0.12
_CONTRAST_WEIGHT, _RUNNER_UP_WEIGHT, _HOOK_WEIGHT, _CHORUS_LEANING = 11.0, 18.0, 4.0, -0.8


@dataclass(frozen=True, eq=False)
class Returns:
    """``(time, 5)`` on the singing's grid: the frames with the most alike 4 s around them, best first."""

    partners: Array
    likeness: Array  # the mean cosine; 0 without a voice

    @classmethod
    def of(cls, singing: Singing | None, duration_s: float) -> "Returns | None":
        """None without enough singing."""
        if singing is None or len(singing) < _LEAST_VOICE_S * RATE_HZ:
            return None
        sounds = np.zeros((max(round(duration_s * RATE_HZ), singing.frames[-1]) + 1, SIZE), np.float32)
        sounds[singing.frames] = singing.values

        def run(span: slice) -> list[Array]:
            partners, likeness = _partners(sounds[span])
            return [partners + span.start, likeness]

        size = len(sounds) if len(sounds) <= _WHOLE_FRAMES else _PIECE_FRAMES
        return cls(*in_chunks(run, len(sounds), size=size, context=_CONTEXT_FRAMES))

    def _between(self, edges_s: Array) -> Array:
        """``(section, section)``: how well the first's phrases return in the second; 0 if they do better elsewhere."""
        edges, table = edges_s * RATE_HZ, np.zeros((len(self.partners), len(edges_s) + 1), np.float32)
        np.maximum.at(table, (np.arange(len(table))[:, None], np.searchsorted(edges, self.partners)), self.likeness)
        return span_means(table[:, 1:-1], edges)

    def _elsewhere(self, edges_s: Array) -> Array:
        """For each section, how well its phrases return in any other."""
        edges = edges_s * RATE_HZ
        own = np.searchsorted(edges, np.arange(len(self.partners)))[:, None]
        return span_means((self.likeness * (np.searchsorted(edges, self.partners) != own)).max(axis=1), edges)

    def are_unsung(self, edges_s: Array) -> Array:
        """For each section of a song. In a piece without any sung section, none counts."""
        elsewhere = self._elsewhere(edges_s)
        return (elsewhere < _UNSUNG) & (elsewhere.max() > _SUNG)

    def kinship(self, edges_s: Array) -> Array:
        """``(section, section)``: above 0 for the same words, below 0 for returning words beside new ones."""
        between, elsewhere = self._between(edges_s), self._elsewhere(edges_s)
        are_others = np.outer(*[elsewhere > _UNSUNG] * 2) & (np.maximum(between, between.T) < _LOOSE_REPEAT)
        unlike = np.maximum(np.abs(elsewhere[:, None] - elsewhere) - _USUAL_SPREAD, 0) * are_others
        return _JOIN_WEIGHT * np.maximum(np.minimum(between, between.T) - _REPEAT, 0) - _SPLIT_WEIGHT * unlike

    def chorus_odds(self, edges_s: Array) -> Array:
        """For each section of a song: a chorus returns better than the verses, as well as any, and repeats a hook."""
        elsewhere = self._elsewhere(edges_s)
        if not (is_sung := elsewhere > _SUNG).any():
            return np.zeros(len(elsewhere))
        verses = np.quantile(np.repeat(elsewhere[is_sung], np.ceil(np.diff(edges_s)[is_sung]).astype(int)), 0.25)
        best, hook = np.sort(elsewhere)[-2:][0], np.diag(self._between(edges_s)).clip(_SUNG, 0.5) - _SUNG
        above, below = (np.maximum(gap - _USUAL_SPREAD, 0) for gap in (elsewhere - verses, best - elsewhere))
        return _CONTRAST_WEIGHT * above - _RUNNER_UP_WEIGHT * below + _HOOK_WEIGHT * hook + _CHORUS_LEANING

    def refrain(self, edges_s: Array, clusters: Array, candidates: Array) -> Array:
        """Which sections have the letter, among the ``candidates``, whose words return better than the rest."""
        elsewhere, same = self._elsewhere(edges_s), (clusters[:, None] == clusters) & candidates
        own = same @ elsewhere / np.maximum(same.sum(axis=1), 1) * (same.sum(axis=1) > 1)
        best = same[own.argmax()]
        others = elsewhere[(clusters != clusters[own.argmax()]) & (elsewhere > _SUNG)]
        return best & bool(len(others) > 1 and own.max() > max(_LOOSE_REPEAT, np.median(others)))

    def change(self, times_s: Array, reach_s: float) -> Array:
        """How much better the singing returns just after each time than just before it."""
        edges = (times_s[:, None] + [-reach_s, 0, reach_s]).ravel() * RATE_HZ
        means = span_means(np.maximum(self.likeness[:, 0], _CHANCE), edges)
        return means[1::3] - means[::3]


def _partners(sounds: Array) -> tuple[Array, Array]:
    """A singer may be a frame early or late. Partners lie a phrase from the frame and from each other."""
    padded, frames = np.pad(sounds, ((_PHRASE_FRAMES // 2,) * 2, (0, 0))), np.arange(len(sounds))
    cosines = padded @ padded.T
    cosines[:, 1:-1] = np.maximum(cosines[:, 1:-1], 0.9 * np.maximum(cosines[:, :-2], cosines[:, 2:]))
    totals = diagonal_totals(cosines)
    sums = totals[_PHRASE_FRAMES:, _PHRASE_FRAMES:] - totals[:-_PHRASE_FRAMES, :-_PHRASE_FRAMES]
    found, likeness, near = [frames], [], np.arange(1 - _PHRASE_FRAMES, _PHRASE_FRAMES)
    for _ in range(_PARTNERS):
        sums[frames[:, None], (found[-1][:, None] + near).clip(0, len(frames) - 1)] = 0
        found.append(sums.argmax(axis=1))
        likeness.append(sums[frames, found[-1]] / _PHRASE_FRAMES)
    return np.column_stack(found[1:]), np.column_stack(likeness)
