// Drop a recording, see its matches.

import { upload } from "./api.js";
import { byId, element, facts, showError, span, trackLink } from "./dom.js";
import { play, setQuery } from "./player.js";

let running = null;

// The same line as in the terminal: POSSIBLE in indexer/reports/wording.py.
const isPossible = (match) => !match.is_match && match.probability >= 0.2;
const isShown = (match) => match.is_match || isPossible(match);

function keyShift(semitones) {
  if (!semitones) return "same key";
  return `${Math.abs(semitones)} semitone${Math.abs(semitones) > 1 ? "s" : ""} ${semitones > 0 ? "higher" : "lower"}`;
}

function card(match) {
  const verdict = isPossible(match) ? "Possible" : !match.is_match ? "Not a match" : match.same_recording ? "Same recording" : "Cover";
  const button = (label, side, [at]) =>
    element("button", { onclick: () => play({ side, track: match, at, alignment: match.alignment_s }) }, label);
  return element(
    "li",
    { className: "card" },
    element("div", { className: "row" }, element("span", { className: `verdict ${match.is_match ? "accepted" : isPossible(match) ? "possible" : ""}` }, verdict), trackLink(match)),
    facts([
      ["Probability", match.probability > 0.99 ? "over 99 %" : `${Math.round(100 * match.probability)} %`],
      ["Query's key", keyShift(match.transposition_semitones)],
      ["Query's tempo", `× ${match.tempo_ratio.toFixed(2)}`],
      ["In the query", span(match.query_span_s)],
      ["In the track", span(match.track_span_s)],
    ]),
    element("div", { className: "row" }, button("Play query", "query", match.query_span_s), button("Play match", "track", match.track_span_s)),
  );
}

function show(outcome, matches = []) {
  byId("outcome").textContent = outcome;
  byId("matches").replaceChildren(...matches.filter(isShown).map(card));
  byId("rejected-list").replaceChildren(...matches.filter((match) => !isShown(match)).map(card));
  byId("rejected").hidden = !byId("rejected-list").children.length;
}

async function find(file) {
  if (!file) return;
  running?.abort();
  running = new AbortController();
  location.hash = "#find";
  const bar = Object.assign(byId("progress"), { hidden: false, value: 0 });
  const onProgress = (share) => {
    bar.value = share;
    if (share < 1) return;
    bar.removeAttribute("value");
    show(`Analysing ${file.name}…`);
  };
  showError(null);
  show(`Uploading ${file.name}…`);
  setQuery(file);
  try {
    const { matches, accepted: count } = await upload(file, onProgress, running.signal);
    const possible = matches.filter(isPossible).length;
    show(`${count || "No"} match${count > 1 ? "es" : ""} for ${file.name}${possible ? `; ${possible} possible` : ""}`, matches);
  } catch (error) {
    show("");
    showError(error.message);
  }
  bar.hidden = true;
}

byId("file").onchange = (event) => {
  find(event.target.files[0]);
  event.target.value = ""; // so that choosing the same file again counts as a change
};
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
    if (type === "drop") find(event.dataTransfer.files[0]);
  });
}
