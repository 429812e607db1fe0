"""Every tuned number of matching, with what it was tuned on. ``benchmarks/ablation.py`` shows what each is worth.

The weights of the pair features are fitted, not tuned: see :mod:`indexer.matching.calibration`.
"""

from dataclasses import dataclass

from indexer.matching.lyrics import LyricSettings


@dataclass(frozen=True, kw_only=True)
class MatchSettings:
    # The shortlist. Tuned on covers among the real songs, and the last two among a million synthetic tracks.
    fingerprint_weight: float = 0.7  # beside the windows' 1, up to 10,000 tracks
    fingerprint_weight_at_million: float = 0.2
    fingerprint_hub_weight: float = 0.5

    # Similarity and Qmax. Tuned on covers.
    bass_weight: float = 0.15
    melody_weight: float = 0.45  # harmony has the rest
    key_share: float = 0.5  # of a recording's mean frame, which is subtracted
    stack_s: float = 3.6
    threshold: float = 1.1  # this and the next three are in standard deviations
    least_gain: float = -0.7
    most_gain: float = 1.7
    warp_cost: float = 0.9
    prior_stacks: int = 40  # the fewest that a row's or column's deviation is taken over; tuned on excerpts of covers
    passage_cost_s: float = 15.0  # the score that a further passage reaches by chance

    # Which keys and candidates are aligned finely. Tuned on covers.
    lag_weight: float = 2.0  # in a key profile, of notes a second apart against notes together
    length_cost: float = 0.15  # for the logarithm of a track's duration
    shortlist_weight: float = 3.0

    # Score normalisation. Tuned on the real songs, where one look-alike in a hundred gets such odds from the verifier.
    cohort_size: int = 12
    evident_odds: float = 3.0

    # Copies by their notes. Tuned on the first 24 recordings of benchmarks/relations.py.
    traced_correlation: float = 0.85  # a pair is traced if it agrees this well along 10 s of its alignment
    trace_threshold: float = 0.42  # the cosine from which a step of the trace gains
    drift_cost: float = 0.6
    jump_cost: float = 4.0
    exact_correlation: float = 0.78
    slide_correlation: float = 0.65  # from which an excerpt is traced where it fits best
    shortest_copy_s: float = 7.0  # tuned on the hymns of standards, whose cadences agree exactly for up to 6 s
    same_frame_distance: float = 0.2
    synthetic_clarity: float = 0.6  # real singers stay below it, and the pitch model hardly errs above it
    same_voicing: float = 0.925  # so there two settings of one score differ only in how their chords are voiced

    # Relations. Tuned on the same cases: jingles cover up to 0.24 of a side, and accepted covers from 0.31.
    whole_share: float = 0.3

    # Priors. With these, 1 % of unrelated pairs among the real songs are accepted by their title.
    fewest_namesakes: float = 5.0

    lyrics: LyricSettings = LyricSettings()


SETTINGS = MatchSettings()
