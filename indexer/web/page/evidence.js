// What is known of a match, a play or a link, in words.

import { element, facts, span, trackLink } from "./dom.js";
import { play } from "./player.js";

export const RELATIONS = { copy: "Copy", edit: "Edit", speed: "Other speed", version: "Version", passage: "Shared passage" };

// The same line as in the terminal: POSSIBLE in indexer/reports/wording.py.
export const isPossible = (match) => !match.is_match && match.probability >= 0.2;

function keyShift(semitones) {
  if (!semitones) return "same key";
  return `${Math.abs(semitones)} semitone${Math.abs(semitones) > 1 ? "s" : ""} ${semitones > 0 ? "higher" : "lower"}`;
}

export const evidence = (found, whose) => [
  ["Probability", found.probability > 0.99 ? "over 99 %" : `${Math.round(100 * found.probability)} %`],
  [`${whose} key`, keyShift(found.transposition_semitones)],
  [`${whose} tempo`, `× ${found.tempo_ratio.toFixed(2)}`],
];

export const playButton = (label, options) => element("button", { className: "plays", onclick: () => play(options) }, label);

const sharing = (match) => (match.shares_only.length && !match.same_recording ? [["Shares", `the ${match.shares_only.join(" and the ")} only`]] : []);

export function card(file, match, lead = null) {
  const verdict = match.is_match ? RELATIONS[match.relation] : isPossible(match) ? "Possible" : "Not a match";
  const passages = match.passages.length ? match.passages : [match];
  const both = { query: file, track: match, alignment: match.alignment_s };
  return element(
    "li",
    { className: "card" },
    element("div", { className: "row" }, lead, element("span", { className: `verdict ${match.is_match ? "accepted" : isPossible(match) ? "possible" : ""}` }, verdict), trackLink(match)),
    facts([
      ...evidence(match, "Query's"),
      ["In the query", passages.map((one) => span(one.query_span_s)).join(", ")],
      ["In the track", passages.map((one) => span(one.track_span_s)).join(", ")],
      ...sharing(match),
    ]),
    element(
      "div",
      { className: "row" },
      playButton("Play query", { ...both, side: "query", at: match.query_span_s[0] }),
      playButton("Play match", { ...both, side: "track", at: match.track_span_s[0] }),
    ),
  );
}
