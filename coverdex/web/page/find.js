// The matches of dropped recordings, of a track or of a line of words.

import { structureOf } from "./alignment.js";
import { checkAccess, get, post, upload } from "./api.js";
import { byId, element, fileName, stem, trackName } from "./dom.js";
import { downloads } from "./downloads.js";
import { takeFiles } from "./dropping.js";
import { card, isPossible } from "./evidence.js";
import { addScreen } from "./screens.js";
import { wordHits } from "./words.js";

const LONG_S = 480;

const isShown = (match) => match.is_match || isPossible(match);

const route = () => `query?titles=${byId("find-titles").checked}`;

const report = (name, results) => downloads(name, (format) => post(`reports/query?format=${format}`, results));

// A heading and further nodes. source is a file or a track, and sections promises its sections.
function matchesOf(source, name, { matches, accepted, duration_s }, sections) {
  const query = { name: "Query", source, range: [0, duration_s], sections };
  const possible = matches.filter(isPossible).length;
  const list = (some, className) => element("ol", { className }, ...some.map((match) => card(query, match)));
  const [shown, rejected] = [list(matches.filter(isShown), "matches"), list(matches.filter((match) => !isShown(match)), "")];
  if (!byId("matches")) Object.assign(shown, { id: "matches" });
  return [
    `${accepted || "No"} match${accepted > 1 ? "es" : ""} for ${name}${accepted > matches.length ? `; the best ${matches.length} are shown` : possible ? `; ${possible} possible` : ""}`,
    shown.children.length > 0 && element("p", { className: "faint" }, "Click a timeline to hear that place; Switch goes to the same place in the other recording."),
    shown,
    rejected.children.length > 0 && element("details", {}, element("summary", {}, "Nearest tracks that were rejected"), rejected),
  ];
}

function answer(file, result) {
  let segmented = null; // asked for once, and only if a match is drawn
  const sections = () => (segmented ??= upload("segment", file).then((structure) => structure.sections));
  byId("find").querySelector(".outcome").id = "outcome";
  return [
    ...matchesOf(file, file.name, result, sections),
    result.duration_s > LONG_S && element("p", { className: "faint" }, "A concert or a mix? ", element("a", { href: "#scan" }, "Scan it"), " for a track list."),
    report(stem(file.name), [result]),
  ];
}

async function findTrack({ track: id, titles }, signal) {
  const [track, result] = await Promise.all([get(`tracks/${encodeURIComponent(id)}`, {}, signal), get("query", { track: id, titles }, signal)]);
  const [heading, ...nodes] = matchesOf(track, trackName(track), result, async () => (await structureOf(track)).sections);
  return { title: `Matches for ${trackName(track)}`, nodes: [element("h2", { role: "status" }, heading), ...nodes, report(stem(fileName(track.path)), [result])] };
}

async function findWords({ words }, signal) {
  const result = await get("query", { words }, signal);
  return { nodes: [...wordHits(result.matches), result.matches.length > 0 && report("matches", [result])] };
}

const summary = (results) => element("div", {}, element("h2", {}, `All ${results.length} files`), report("matches", results));

takeFiles("find", { route, verb: "Analysing", answer, summary });

addScreen("find", async ({ choices, signal }) => {
  if (choices.words?.trim()) return findWords(choices, signal);
  if (choices.track) return findTrack(choices, signal);
  await checkAccess(signal);
  return { nodes: [] };
});
