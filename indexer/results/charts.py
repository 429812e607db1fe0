"""Query results and comparisons on Matplotlib axes."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from indexer.results import candidates
from indexer.results.base import track_name
from indexer.results.candidates import Match, Play, verdict
from segmenters.display import clock, short_name
from segmenters.drawing import literal

_COLOURS = {
    "copy": "tab:blue",
    "edit": "tab:cyan",
    "speed": "tab:purple",
    "version": "tab:green",
    "passage": "tab:brown",
    "possible": "tab:orange",
}
_TICKS_S = (10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600)


def draw_matches(matches: Sequence[Match], title: str, axes: Axes) -> Axes:
    """A bar for each candidate's score, with its verdict."""
    verdicts = list(map(verdict, matches))
    colours = [_COLOURS.get(word, "0.75") for word in verdicts]
    floor = min([0, *(1.1 * match.score for match in matches)])  # a better score is always a longer bar
    bars = axes.barh(range(len(matches)), [match.score - floor for match in matches], left=floor, color=colours)
    labels = [
        f"{word}, {match.probability:.2f}" if word in _COLOURS else ""
        for word, match in zip(verdicts, matches, strict=True)
    ]
    axes.bar_label(bars, labels, padding=3, fontsize=8)
    axes.set_yticks(range(len(matches)), [literal(track_name(match, 40)) for match in matches])
    axes.margins(x=0.25)
    axes.set(ylim=(max(len(matches), 1) - 0.4, -0.6), xlabel="score")
    axes.set_title(literal(title))
    return axes


def draw_path(comparison: Match, query: str | None, axes: Axes) -> Axes:
    """The moments of the two recordings that the best alignment pairs, and the ends of their other passages."""
    query_s, track_s = zip(*comparison.alignment_s or (), strict=True)
    axes.plot(track_s, query_s, color="tab:orange", linewidth=4, alpha=0.55, label="best alignment")
    others = [passage for passage in comparison.passages if passage.query_span_s != comparison.query_span_s]
    for at, passage in enumerate(others):
        label = None if at else "other passages"
        axes.plot(passage.track_span_s, passage.query_span_s, color="tab:blue", linewidth=4, alpha=0.45, label=label)
    axes.legend(loc="upper left")
    found = verdict(comparison)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.set(
        title=f"{'no match' if found == 'no' else found}: probability {comparison.probability:.2f}, "
        f"key {comparison.transposition_semitones:+d}, tempo x{comparison.tempo_ratio:.2f}",
        xlabel=f"{literal(short_name(comparison.path, 44))} (seconds)",
        ylabel=f"{literal(short_name(query, 44))} (seconds)",
    )
    return axes


def plays_height(plays: Sequence[Play]) -> float:
    """In inches."""
    return min(1.6 + 0.24 * len({play.track_id for play in plays}), 120)


def draw_plays(plays: Sequence[Play], query: str | None, duration_s: float, axes: Axes) -> Axes:
    """A row for each track, in the order of their first plays."""
    tracks = {play.track_id: play for play in plays}
    rows = {track_id: row for row, track_id in enumerate(tracks)}
    for play in plays:
        colour = _COLOURS[verdict(play)]
        axes.barh(rows[play.track_id], play.end_s - play.start_s, left=play.start_s, color=colour, ec=colour, lw=0.5)
    axes.set_yticks(range(len(tracks)), [literal(track_name(play, 40)) for play in tracks.values()], fontsize=8)
    ticks_s = range(0, int(duration_s) + 1, next((step_s for step_s in _TICKS_S if duration_s < 9 * step_s), 86400))
    axes.set_xticks(ticks_s, list(map(clock, ticks_s)))
    axes.set(xlim=(0, duration_s), ylim=(max(len(tracks), 1) - 0.4, -0.6), axisbelow=True)
    axes.grid(color="0.9")
    if relations := dict.fromkeys(map(verdict, plays)):
        axes.legend(
            handles=[Patch(color=_COLOURS[relation], label=relation) for relation in relations],
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    axes.set_title(literal(f"{short_name(query)}: {candidates.played(plays, duration_s)}"))
    return axes
