"""Results as tables and sentences in the terminal."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import PurePath

from coverdex.cli.terminal import GAP, cells_wide, plain, say, squeezed, table, width
from indexer.reports.rows import group_rows
from indexer.results import (
    Comparison,
    Disagreement,
    Duplicates,
    Group,
    Info,
    IngestReport,
    Link,
    LivePlay,
    Match,
    QueryResult,
    Scan,
    Track,
    TrackWords,
    Verification,
    candidates,
    upkeep,
)
from indexer.results.base import counted, credit, track_name
from indexer.results.works import iswc_of
from segmenters.display import clock, short_name, span
from segmenters.structure import Structure

_LESSER = ("work id", "score", "in track", "in query", "tempo", "key", "prob")
_NAME_CELLS, _LEAST_CELLS = 30, 12
_ID_DIGITS, _QUOTED = 8, 2
_SOURCES = {"metadata": "the metadata", "file": "a file beside it", "tags": "its tags", "score": "its score"}


def _names(track: Match | Track) -> tuple[str, ...]:
    """A track's names, from the fullest to the shortest."""
    path, credited = str(track.path), credit(track)
    name, more = PurePath(path).name, f" ({credited})" if credited else ""
    return path + more, name + more, credited if track.title else name


def _work_ids(tracks: Sequence[Match | Track]) -> dict[str, list[str]]:
    """No column until ``groups`` has been run."""
    ids = [track.work_id or "" for track in tracks]
    return {"work id": ids} if any(ids) else {}


def named_table(
    headers: Sequence[str], rows: Sequence[Sequence[object]], tracks: Sequence[Match | Track], lesser: Sequence[str]
) -> None:
    """A table that ends in the tracks' work ids and names, to which the ``lesser`` columns give way, in that order."""
    columns = {header: [str(row[at]) for row in rows] for at, header in enumerate(headers)} | _work_ids(tracks)
    forms = [list(map(plain, form)) for form in zip(*map(_names, tracks), strict=True)] or [[]]
    paths = [plain(track.path) for track in tracks]
    shown, limit = forms[0], width()
    if limit:

        def room() -> int:
            return limit - sum(max(map(cells_wide, [header, *cells])) + len(GAP) for header, cells in columns.items())

        def needs(form: list[str]) -> int:
            return max(map(cells_wide, ["track", *form]))

        for header in lesser:
            if room() < min(needs(forms[-1]), _NAME_CELLS):
                columns.pop(header, None)
        left = max(room(), _LEAST_CELLS)
        shown = [squeezed(name, left) for name in next((form for form in forms if needs(form) <= left), forms[-1])]
        counts = Counter(shown)  # copies share their tags, and differ in their paths
        shown = [
            name if counts[name] == 1 else squeezed(path, left, head=0) for name, path in zip(shown, paths, strict=True)
        ]
    table([*columns, "track"], zip(*columns.values(), shown, strict=True))


def short_ids(tracks: Sequence[Track]) -> list[str]:
    """On a terminal, only as many digits as tell these tracks apart."""
    ids, digits = [track.track_id for track in tracks], _ID_DIGITS
    while len({track_id[:digits] for track_id in ids}) < len(set(ids)):
        digits += 1
    return [track_id[:digits] for track_id in ids] if width() else ids


def _in_share_of_width(text: str | None, shares: int) -> str:
    return squeezed(plain(text or ""), limit // shares) if (limit := width()) else text or ""


def _heading(subject: str, finding: str) -> None:
    limit = width()
    say(f"{squeezed(plain(subject), max(limit - len(finding) - 2, 12), head=0) if limit else subject}: {finding}")


def query(result: QueryResult) -> None:
    _heading(str(result.query), candidates.outcome(result.matches, result.accepted))
    ranked = list(enumerate(result.matches, 1))
    if ranked and result.accepted is None:
        named_table(["#", "score"], [[rank, f"{match.score:.3f}"] for rank, match in ranked], result.matches, _LESSER)
    elif ranked:
        rows = [[rank, *candidates.evidence(match)] for rank, match in ranked]
        named_table(["#", *candidates.EVIDENCE], rows, result.matches, _LESSER)
        for rank, match in ranked:
            _passages(f"{rank}: ", match)
            _support(f"{rank}: ", match)
    say()


def found_lines(result: QueryResult) -> None:
    """The answer to ``query --words``."""
    count = len(result.matches)
    say(f"{result.query}: {count or 'no'} track{'s' * (count > 1)} with such a line")
    if count:
        rows = [
            [rank, f"{match.score:.2f}", clock(match.track_span_s[0]) if match.track_span_s else ""]
            for rank, match in enumerate(result.matches, 1)
        ]
        named_table(["#", "score", "at"], rows, result.matches, _LESSER)
    for rank, match in enumerate(result.matches, 1):
        for quote in match.lines:
            say(f'{rank}: "{quote.track_text}"{" (machine-transcribed)" * quote.track_transcribed}')
    say()


def _passages(lead: str, match: Match) -> None:
    """Where they say more than the table does."""
    sharing = candidates.sharing(match) if match.relation in ("passage", "version") else ""
    is_repeated = match.relation == "copy" and len(match.passages) > 1
    if sharing or is_repeated or match.relation in ("edit", "passage"):
        text = f"{lead}{sharing or match.relation}: {candidates.passages(match)}"
        for line in textwrap.wrap(
            text, width() or len(text), subsequent_indent=" " * len(lead), break_on_hyphens=False
        ):
            say(line)


def _support(lead: str, match: Match) -> None:
    """The kinds of evidence, unless it is the sound alone, and the lines that agree."""
    if {"singing", "words", "title"} & set(match.evidence):
        say(f"{lead}evidence: {', '.join(match.evidence)}")
    for quote in match.lines[:_QUOTED]:
        sides = (quote.query_text, quote.query_transcribed), (quote.track_text, quote.track_transcribed)
        ours, theirs = (f'"{text}"' + " (machine-transcribed)" * by_model for text, by_model in sides)
        say(f"{' ' * len(lead)}{ours} = {theirs}")


def scan(result: Scan) -> None:
    _heading(str(result.query), candidates.played(result.plays, result.duration_s))
    if result.plays:
        rows = [[clock(play.start_s), clock(play.end_s), *candidates.evidence(play)] for play in result.plays]
        headers = ["start", "end", *candidates.EVIDENCE]
        kept = [at for at, header in enumerate(headers) if header != "in query"]
        named_table([headers[at] for at in kept], [[row[at] for at in kept] for row in rows], result.plays, _LESSER)
    say()


def live_play(play: LivePlay) -> None:
    """One row that stands by itself, in local time."""
    started, ended = (datetime.fromisoformat(stamp).astimezone() for stamp in (play.started_at, play.ended_at))
    cut_off, name = " (cut off)" if play.is_cut_off else "", track_name(play, 80)
    say(f"{started:%Y-%m-%d %H:%M:%S}  {ended:%H:%M:%S}  {play.relation:7}  {play.probability:.2f}  {name}{cut_off}")


def comparison(result: Comparison) -> None:
    _heading(f"{result.query} and {result.path}", "match" if result.is_match else "no match")
    table([*candidates.EVIDENCE[:-2], "in first", "in second"], [candidates.evidence(result)])
    _passages("", result)
    _support("", result)


def structure(found: Structure) -> None:
    say(f"{found.path}: {clock(found.duration_s)}, {len(found.sections)} sections by {found.segmenter}")
    if found.summary:
        say(found.summary)
    table(*found.section_table)
    named = zip(found.thumbnails, found.thumbnail_sections, strict=True)
    say(f"thumbnails: {', '.join(f'{span(span_s)} ({section.name})' for span_s, section in named)}")
    if found.preview_s:
        say(f"preview: {span(found.preview_s)}")
    say()


def _bpm(track: Track) -> str:
    return f"{track.tempo_bpm:.0f}" if track.tempo_bpm else ""


def tracks(found: Sequence[Track]) -> None:
    paths = [(track, path) for track in found for path in (track.path, *track.paths[1:])]
    listed = [track if path == track.path else replace(track, path=path) for track, path in paths]
    rows = [
        [short, track.file_relation(path) or clock(track.duration_s), _bpm(track), track.key or ""]
        for short, (track, path) in zip(short_ids(listed), paths, strict=True)
    ]
    if width():
        named_table(["id", "length", "bpm", "key"], rows, listed, ["key", "bpm", "work id", "length"])
    else:
        more = _work_ids(listed) | {
            name: [getattr(one, name) for one in listed] for name in ("artist", "title", "path")
        }
        table(
            ["id", "length", "bpm", "key", *more],
            ([*row, *cells] for row, *cells in zip(rows, *more.values(), strict=True)),
        )


def ingest(report: IngestReport) -> None:
    if report.dry_run:
        for path in report.would_drop:
            say(f"would drop {path}")
        say("a dry run, so nothing has changed; the counts are what a real one would do")
    say(f"{upkeep.changes(report)}; the catalogue holds {counted(report.tracks, 'track')}")


def info(found: Info) -> None:
    stored = {"with singing": found.with_singing, "without singing": found.without_singing}
    stored |= {"with words": found.with_words, "with peaks": found.with_peaks}
    rows: list[list[object]] = [
        ["tracks", f"{found.tracks} ({clock(found.duration_s)} of audio)"],
        *[list[object]((name, f"{count} track(s)")) for name, count in stored.items() if count],
        ["segmenter", f"{found.segmenter}, {found.detail} detail"],
        ["index", found.index],
        ["size", f"{found.size_bytes / 1e6:.1f} MB in {found.parts} part(s) and {found.shards} shard(s)"],
        ["format", found.format_version],
    ]
    table(["catalogue", found.path], rows)
    if found.upgrade_helps:
        say("`coverdex upgrade` would bring it up to date, and add what its tracks lack where the audio is at hand.")


def verification(found: Verification) -> None:
    for damage in found.damage:
        say(f"{damage.file}: {damage.cause}; {'repaired' if found.ok else damage.remedy}")
    if not found.damage:
        say(f"ok: all {found.files} files match their checksums")
    elif found.ok:
        say("The catalogue is sound again. Repeat your ingest command to restore any tracks set aside:")
        for path in found.to_ingest:
            say(f"  {path}")


def scores(found: dict[str, object]) -> None:
    rows = [[name, f"{value:.3f}" if isinstance(value, float) else value] for name, value in found.items()]
    table(["measure", "value"], [row for row in rows if isinstance(row[1], str | int)])


def _origin(words: TrackWords | None) -> str:
    if words is None:
        return "no words"
    if not words.is_transcribed:
        return f"words from {_SOURCES[words.source]}"
    return f"machine-transcribed by {words.model}" if words.lines else "no voice was found"


def track_words(track: Track, words: TrackWords | None) -> None:
    say(f"{track.path}{f' ({track.title})' if track.title else ''}: {_origin(words)}")
    if not (words and words.lines):
        return
    sung = [
        (f"{span((part.start_s, part.end_s))} {part.label} {part.function or ''}", part.text) for part in words.sections
    ]
    for heading, text in sung or [("", words.text)]:
        if heading and text:
            say(f"  {heading.rstrip()}")
        for line in text.splitlines():
            say(f"    {line}")
    say()


def _format(track: Track) -> str:
    return (track.format or "") + (f" {track.bit_rate_kbps}k" if track.bit_rate_kbps else "")


def _size(count_bytes: int) -> str:
    return f"{count_bytes / 1e9:.1f} GB" if count_bytes >= 1e9 else f"{count_bytes / 1e6:.1f} MB"


def duplicates(found: Sequence[Duplicates]) -> None:
    """Paths are never shortened, since people delete by them."""
    for number, recording in enumerate(found, 1):
        best = recording.files[0]
        say(f"{number}: {track_name(replace(best.track, path=best.path), 80)} (work {recording.work_id})")
        for file in recording.files:
            about = f"{_size(file.size_bytes)}, {_format(file.track)}, {clock(file.track.duration_s)}"
            say(f"  {file.verdict:7}  {file.path}")
            say(f"{'':11}{about}: {file.reason}")
    spare = [file.size_bytes for recording in found for file in recording.files if file.verdict == "spare"]
    total = f"{len(spare)} spare file(s) take {_size(sum(spare))}. Coverdex deletes nothing."
    say(total if found else "No recording of the catalogue has several files.")


def groups(found: Sequence[Group]) -> None:
    if not found:
        say("No two tracks of the catalogue are versions or copies of each other.")
        return
    rows = [row for number, group in enumerate(found, 1) for row in group_rows(number, group)]
    named = (tracks for group in found for tracks in (*group.recordings, group.apart, group.contained_in))
    known = {track.track_id: track for tracks in named for track in tracks}
    listed = [replace(known[row["track_id"]], path=row["path"]) for row in rows]
    columns = {
        "work": [f"{row['group']}.{row.get('recording', '-')}{'!' if row['disagreement'] else ''}" for row in rows],
        "relation": [row["relation"] or ("" if "recording" in row else "apart") for row in rows],
        "id": short_ids(listed),
        "length": [clock(track.duration_s) for track in listed],
        "key": ["" if (shift := row.get("transposition_semitones")) is None else f"{shift:+d}" for row in rows],
        "tempo": [f"x{ratio:.2f}" if (ratio := row.get("tempo_ratio")) else "" for row in rows],
        "format": list(map(_format, listed)),
    }
    if any(track.work for track in listed):
        columns["metadata"] = [_in_share_of_width(track.work, 6) for track in listed]
    lesser = ["id", "metadata", "format", "length", "work id", "tempo", "key"]
    named_table(list(columns), list(zip(*columns.values(), strict=True)), listed, lesser)
    if any(row["disagreement"] for row in rows):
        say("! another work, title or ISWC than the rest of the group has, or this work on a track that is apart")


def links(found: Sequence[Link]) -> None:
    def name(path: str) -> str:
        return squeezed(plain(short_name(path, 200)), max((limit - 36) // 2, 12)) if (limit := width()) else path

    rows = [
        [
            link.relation,
            "" if link.probability is None else f"{link.probability:.2f}",
            link.decision,
            "yes" if link.same_work else "no",
            name(link.path),
            name(link.other_path),
        ]
        for link in found
    ]
    table(["relation", "prob", "decided", "joined", "track", "other track"], rows)


def decision(link: Link) -> None:
    said = {"link": "one work", "unlink": "not one work", None: "left to Coverdex"}[link.decision]
    say(f"{link.path} and {link.other_path}: {said}")


def disagreements(found: Sequence[Disagreement]) -> None:
    if not found:
        say("No title or ISWC disagrees with the music.")
    for number, case in enumerate(found, 1):
        say(f"{number}: {case.summary}")
        sides, tracks = zip(*((at, track) for at, side in enumerate(case.sides, 1) for track in side), strict=True)
        values = [iswc_of(track) if case.field == "iswc" else track.title for track in tracks]
        shown = [_in_share_of_width(value, 3) for value in values]
        named_table(
            ["side", "id", case.field],
            list(zip(sides, short_ids(tracks), shown, strict=True)),
            tracks,
            ["work id", "id"],
        )
        say()
