"""The tuned numbers of matching, with what each was tuned on. ``benchmarks/ablation.py`` shows what they are worth.

The weights of the pair features are fitted, not tuned: see :mod:`indexer.matching.calibration`.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Gains(NamedTuple):
    """What a cell of an alignment is worth, in standard deviations."""

    threshold: float
    least: float
    most: float
    warp_cost: float


@dataclass(frozen=True)
class SingingSettings:
    """Tuned on whole covers and excerpts of them, among the songs that have audio. Margins are logarithms of scores."""

    gains: Gains = Gains(1.45, -1.0, 1.75, 0.8)  # noqa: RUF009
    """The cap keeps one clear phrase, such as two talks share, from scoring like a verse."""
    chance_level: float = 1.33
    chance_slope: float = 0.152
    """With the level, a line through the index's unrelated candidates, over the logarithm of a matrix's cells."""
    least_lead: float = 0.0
    """Over the cohort. Any lower lead counts the same, so different words cannot outweigh a clearly shared tune."""
    named_lead: float = 0.3
    """From here a candidate's notes are examined too, and its singing may give the alignment."""
    evident_margin: float = 0.8
    """Fewer than one unrelated candidate in 1,000 has more. Such a candidate stays out of the cohort."""
    passage_margin: float = 0.6
    """That a further passage must have."""
    most_along: float = 12.0
    """Of the agreement along the notes' path. No unrelated pair had more."""
    whole_song_frames: int = 600
    """With less voice on a side, the absence of shared singing says less."""


@dataclass(frozen=True)
class LyricSettings:
    """Tuned on whisper-base's transcripts of covers among unrelated songs."""

    damping: float = 100.0
    """Added to each squared norm, in letters of rare text, so that a few shared words are no match."""
    evident_letters: float = 35.0
    """More shared text than one phrase, or than any unrelated pair had. Such a candidate stays out of the cohort."""
    long_letters: float = 48.0
    """From this much shared text, two transcripts' margin counts in full. One line has 15 to 30."""
    heard_share: float = 0.5
    """About how much of a text's rare letters a transcript keeps."""
    cohort_rank: int = 6
    """Which of the other candidates sets the level of chance. A few versions that are not evident do not move it."""
    usual_level: float = 0.01
    """That level among a few hundred songs. It stands in for a cohort that is weaker, or missing."""
    line_letters: float = 3.0
    """How much rare text two lines must share to be quoted."""


@dataclass(frozen=True)
class PeakSettings:
    """Tuned on the first minute of 16 songs of the covers and Beatles sets, clean, altered
    and under speech. ``benchmarks/landmarks.py`` measures the outcome on others."""

    least_votes: int = 8
    """In 10 s, for a lag to be tried. About one pair of unrelated songs in 100 has such a lag in a minute."""
    temper: float = 0.5
    """Peaks are not independent, so their log ratios count for only this much."""
    shortest_s: float = 6.0
    """That two recordings must share, unless it is most of one. Two songs on one synthesiser share up to 5 s."""
    least_nats: float = 40.0
    """Beyond chance, for a piece that is faint or only a part. Tuned on the tests' songs, which share one synthesiser,
    key and tempo, and reach 37. Only tracks of the landmark index are found with less."""
    least_nats_per_s: float = 0.5
    """One MIDI file on other instruments gains up to 0.4 for as long as it lasts, and a copy in a hall from 1.2.
    Half as much is asked of a stored track's sparse peaks."""
    plain_share: float = 0.55
    """Of peaks that survive. Codecs, remasters and broadcasts leave more; a second sound as loud leaves fewer."""
    clean_db: float = 1.5
    """Differences are sought only where the levels are usually this close. Remasters are; a mix of two songs is not."""
    difference_nats: float = 22.0
    """The evidence that a moment needs to be a difference. Codecs and remasters give a query up to 18."""
    voice_db: float = 1.1
    """From here ``timbres_apart_db`` shows a voice in any copy. Over 5 s, a remaster has up to 0.7."""
    faint_voice_db: float = 0.6
    """The same in a copy that is otherwise clean, and so has 0.3. A voice 6 dB down has 0.5 to 2.7."""
    voice_db_s: float = 1.5
    """The excess over that, summed over seconds, that makes a difference."""
    synthetic_timbre_db: float = 0.55
    """The median of the same for the tests' synthesised songs: up to 0.3 for a copy, from 0.75 for an arrangement."""
    bed_db: float = 0.6
    bed_ratio: float = 0.65
    """Each side has a voice of its own if their ``excess_where_lost_db`` differ by the first, and by the second times
    their sum. A room gives a difference of 0.3, and one voice a ratio of up to 0.5."""


@dataclass(frozen=True, kw_only=True)
class MatchSettings:
    # The shortlist. Tuned on covers among the real songs, and the last two among a million synthetic tracks.
    fingerprint_weight: float = 0.7  # beside the windows' 1, up to 10,000 tracks
    fingerprint_weight_at_million: float = 0.2
    fingerprint_hub_weight: float = 0.5
    singing_weight: float = 6.0  # at the stage shortlist alone
    leading_cosine: float = 0.7  # the nearest track of a window is examined from here, as a query may hold several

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
    highest_cohort: float = 4.0  # no pair of the fit reaches it; beyond, a version could not outscore its cohort

    # Chords alone. Tuned on accompaniments without their lead; nine in ten real recordings lie above both.
    tuneless: tuple[float, float] = (0.008, 0.015)  # the tunefulness of a side without a tune, and with one

    # Copies. Tuned on the recordings that benchmarks/relations.py keeps for development.
    slide_correlation: float = 0.65  # from which an excerpt's notes fit a track as a copy's would
    synthetic_clarity: float = 0.7  # real singers stay below it

    # Relations. Tuned on the same cases: jingles cover up to 0.24 of a side, and accepted covers from 0.31.
    whole_share: float = 0.3
    copied_share: float = 0.7  # of one side, for a copy: two excerpts end to end hold 0.5 each, and a radio edit 1

    # Titles. Tuned so that 1 % of unrelated pairs among the real songs would be accepted if they had one title.
    fewest_namesakes: float = 10.0

    singing: SingingSettings = SingingSettings()
    lyrics: LyricSettings = LyricSettings()
    peaks: PeakSettings = PeakSettings()


SETTINGS = MatchSettings()
