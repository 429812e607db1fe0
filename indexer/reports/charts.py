"""Query results and comparisons on Matplotlib axes."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from indexer.reports import wording
from segmenters.formats.display import short_name
from segmenters.formats.drawing import literal

if TYPE_CHECKING:
    from indexer.results import Comparison, QueryResult

_COLOURS = {"same recording": "tab:blue", "cover": "tab:green", "possible": "tab:orange"}


def draw_matches(result: "QueryResult", axes: Axes) -> Axes:
    """A bar for each candidate's score, with its verdict."""
    matches = result.matches
    verdicts = list(map(wording.verdict, matches))
    colours = [_COLOURS.get(verdict, "0.75") for verdict in verdicts]
    bars = axes.barh(range(len(matches)), [match.score for match in matches], color=colours)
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
    """The moments of the two recordings that the best alignment pairs."""
    query_s, track_s = zip(*comparison.alignment_s or (), strict=True)
    axes.plot(track_s, query_s, color="tab:orange", linewidth=4, alpha=0.55, label="best alignment")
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
