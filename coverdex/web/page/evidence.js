// What is known of a match, a play or a link, in words.

import { agreeingLines, timelines } from "./alignment.js";
import { element, facts, span, trackLink, workLink } from "./dom.js";
import { pathsOf } from "./paths.js";
import { play } from "./player.js";

export const RELATIONS = { copy: "Copy", edit: "Edit", speed: "Other speed", version: "Version", passage: "Shared passage" };

// The same line as in the terminal: POSSIBLE in indexer/results/wording.py.
export const isPossible = (match) => !match.is_match && match.probability >= 0.2;

export function keyShift(semitones) {
  if (!semitones) return "same key";
  return `${Math.abs(semitones)} semitone${Math.abs(semitones) > 1 ? "s" : ""} ${semitones > 0 ? "higher" : "lower"}`;
}

const KINDS = { notes: "notes", singing: "the singing", words: "words", peaks: "the same sound", title: "the title" };

export const evidence = (found, whose) => [
  ["Probability", found.probability > 0.99 ? "over 99 %" : `${Math.round(100 * found.probability)} %`],
  ...(found.evidence?.length ? [["Evidence", found.evidence.map((kind) => KINDS[kind] ?? kind).join(", ")]] : []),
  [`${whose} key`, keyShift(found.transposition_semitones)],
  [`${whose} tempo`, `× ${found.tempo_ratio.toFixed(2)}`],
];

export const playButton = (label, options) => element("button", { className: "plays", onclick: () => play(options) }, label);

const sharing = (match) => (match.shares_only.length && !match.same_recording ? [["Shares", `the ${match.shares_only.join(" and the ")} only`]] : []);

// query is the upper timeline: see timelines. In a scan, otherPaths has the plays that the sound may go on into.
export function card(query, match, lead = null, otherPaths = []) {
  const verdict = match.is_match ? RELATIONS[match.relation] : isPossible(match) ? "Possible" : "Not a match";
  const passages = match.passages.length ? match.passages : [match];
  const both = { query: query.source, track: match, paths: [...pathsOf(match), ...otherPaths] };
  return element(
    "li",
    { className: "card" },
    element("div", { className: "row" }, lead, element("span", { className: `verdict ${match.is_match ? "accepted" : isPossible(match) ? "possible" : ""}` }, verdict), trackLink(match)),
    element("div", { className: "row faint" }, element("span", {}, match.path), match.work_id && workLink(match, match.work_id)),
    facts([
      ...evidence(match, "Query's"),
      ["In the query", passages.map((one) => span(one.query_span_s)).join(", ")],
      ["In the track", passages.map((one) => span(one.track_span_s)).join(", ")],
      ...(match.differences_s.length ? [["The query differs at", match.differences_s.map(span).join(", ")]] : []),
      ...sharing(match),
    ]),
    match.is_match || isPossible(match) ? timelines(match, query, match, "Track", both.paths) : null,
    agreeingLines(match.lines, both, [query.name, "Track"]),
    element(
      "div",
      { className: "row" },
      playButton("Play query", { ...both, side: "query", at: match.query_span_s[0] }),
      playButton("Play match", { ...both, side: "track", at: match.track_span_s[0] }),
    ),
  );
}
