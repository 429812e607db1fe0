"""Query results and comparisons on Matplotlib axes."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from indexer.results import wording
from segmenters.formats.display import clock, short_name
from segmenters.formats.drawing import literal

if TYPE_CHECKING:
    from indexer.results import Comparison, QueryResult, Scan

_COLOURS = {
    "copy": "tab:blue",
    "edit": "tab:cyan",
    "speed": "tab:purple",
    "version": "tab:green",
    "passage": "tab:brown",
    "possible": "tab:orange",
}
_TICKS_S = (10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600)


def draw_matches(result: "QueryResult", axes: Axes) -> Axes:
    """A bar for each candidate's score, with its verdict."""
    matches = result.matches
    verdicts = list(map(wording.verdict, matches))
    colours = [_COLOURS.get(verdict, "0.75") for verdict in verdicts]
    floor = min([0, *(1.1 * match.score for match in matches)])  # a better score is always a longer bar
    bars = axes.barh(range(len(matches)), [match.score - floor for match in matches], left=floor, color=colours)
    labels = [
        f"{one}, {match.probability:.2f}" if one in _COLOURS else ""
        for one, match in zip(verdicts, matches, strict=True)
    ]
    axes.bar_label(bars, labels, padding=3, fontsize=8)
    axes.set_yticks(range(len(matches)), [literal(wording.name(match, 40)) for match in matches])
    axes.margins(x=0.25)
    axes.set(ylim=(max(len(matches), 1) - 0.4, -0.6), xlabel="score")
    axes.set_title(literal(f"{short_name(result.query)}: {wording.outcome(result)}"))
    return axes


def draw_path(comparison: "Comparison", axes: Axes) -> Axes:
    """The moments of the two recordings that the best alignment pairs, and the ends of their other passages."""
    query_s, track_s = zip(*comparison.alignment_s or (), strict=True)
    axes.plot(track_s, query_s, color="tab:orange", linewidth=4, alpha=0.55, label="best alignment")
    others = [one for one in comparison.passages if one.query_span_s != comparison.query_span_s]
    for at, one in enumerate(others):
        label = None if at else "other passages"
        axes.plot(one.track_span_s, one.query_span_s, color="tab:blue", linewidth=4, alpha=0.45, label=label)
    axes.legend(loc="upper left")
    verdict = wording.verdict(comparison)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.set(
        title=f"{'no match' if verdict == 'no' else verdict}: probability {comparison.probability:.2f}, "
        f"key {comparison.transposition_semitones:+d}, tempo x{comparison.tempo_ratio:.2f}",
        xlabel=f"{literal(short_name(comparison.path, 70))} (seconds)",
        ylabel=f"{literal(short_name(comparison.query, 70))} (seconds)",
    )
    return axes


def plays_height(scan: "Scan") -> float:
    """In inches."""
    return min(1.6 + 0.24 * len({play.track_id for play in scan.plays}), 120)


def draw_plays(scan: "Scan", axes: Axes) -> Axes:
    """A row for each track, in the order of their first plays."""
    tracks = {play.track_id: play for play in scan.plays}
    rows = {track_id: row for row, track_id in enumerate(tracks)}
    for play in scan.plays:
        colour = _COLOURS[wording.verdict(play)]
        axes.barh(rows[play.track_id], play.end_s - play.start_s, left=play.start_s, color=colour, ec=colour, lw=0.5)
    axes.set_yticks(range(len(tracks)), [literal(wording.name(play, 40)) for play in tracks.values()], fontsize=8)
    ticks_s = range(0, int(scan.duration_s) + 1, next((one for one in _TICKS_S if scan.duration_s < 9 * one), 86400))
    axes.set_xticks(ticks_s, list(map(clock, ticks_s)))
    axes.set(xlim=(0, scan.duration_s), ylim=(max(len(tracks), 1) - 0.4, -0.6), axisbelow=True)
    axes.grid(color="0.9")
    if relations := dict.fromkeys(map(wording.verdict, scan.plays)):
        axes.legend(
            handles=[Patch(color=_COLOURS[one], label=one) for one in relations],
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    axes.set_title(literal(f"{short_name(scan.query)}: {wording.played(scan)}"))
    return axes
