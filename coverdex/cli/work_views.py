"""Works, links and disagreements as tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from coverdex.cli.tables import named_table, squeezed, table, width
from coverdex.cli.terminal import plain, say
from coverdex.cli.views import short_ids
from segmenters.display import clock, short_name

if TYPE_CHECKING:
    from indexer.results.works import Disagreement, Group, Link


def groups(found: Sequence["Group"]) -> None:
    from indexer.reports.rows import group_rows

    if not found:
        say("No two tracks of the catalogue are versions or copies of each other.")
        return
    rows = [row for number, group in enumerate(found, 1) for row in group_rows(number, group)]
    named = (some for group in found for some in (*group.recordings, group.apart, group.contained_in))
    known = {one.track_id: one for some in named for one in some}
    listed = [replace(known[row["track_id"]], path=row["path"]) for row in rows]
    columns = {
        "work": [f"{row['group']}.{row.get('recording', '-')}{'!' if row['disagreement'] else ''}" for row in rows],
        "relation": [row["relation"] or ("" if "recording" in row else "apart") for row in rows],
        "id": short_ids(listed),
        "length": [clock(track.duration_s) for track in listed],
        "format": [(one.format or "") + (f" {one.bit_rate_kbps}k" if one.bit_rate_kbps else "") for one in listed],
    }
    if any(track.work for track in listed):
        columns["metadata"] = [
            squeezed(plain(track.work or ""), limit // 6) if (limit := width()) else track.work or ""
            for track in listed
        ]
    named_table(
        list(columns), list(zip(*columns.values(), strict=True)), listed, ["id", "metadata", "format", "length"]
    )
    if any(row["disagreement"] for row in rows):
        say("! another work, title or ISWC than the rest of the group has, or this work on a track that is apart")


def links(found: Sequence["Link"]) -> None:
    def name(path: str) -> str:
        return squeezed(plain(short_name(path, 200)), max((limit - 36) // 2, 12)) if (limit := width()) else path

    rows = [
        [
            one.relation,
            "" if one.probability is None else f"{one.probability:.2f}",
            one.decision,
            "yes" if one.same_work else "no",
            name(one.path),
            name(one.other_path),
        ]
        for one in found
    ]
    table(["relation", "prob", "decided", "joined", "track", "other track"], rows)


def decision(link: "Link") -> None:
    said = {"link": "one work", "unlink": "not one work", None: "left to Coverdex"}[link.decision]
    say(f"{link.path} and {link.other_path}: {said}")


def disagreements(found: Sequence["Disagreement"]) -> None:
    from indexer.results.works import iswc_of

    if not found:
        say("No title or ISWC disagrees with the music.")
    for number, case in enumerate(found, 1):
        say(f"{number}: {case.summary}")
        sides, tracks = zip(*((at, one) for at, some in enumerate(case.sides, 1) for one in some), strict=True)
        values = [iswc_of(one) if case.field == "iswc" else one.title for one in tracks]
        shown = [squeezed(plain(one or ""), limit // 3) if (limit := width()) else one or "" for one in values]
        named_table(["side", "id", case.field], list(zip(sides, short_ids(tracks), shown, strict=True)), tracks, ["id"])
        say()
