// Drop recordings, see their matches.

import { checkAccess, upload } from "./api.js";
import { byId, element } from "./dom.js";
import { downloads, takeFiles } from "./dropping.js";
import { card, isPossible } from "./evidence.js";
import { addScreen } from "./screens.js";
import { findWords } from "./words.js";

const LONG_S = 480;

const isShown = (match) => match.is_match || isPossible(match);

const route = () => `query?titles=${byId("find-titles").checked}`;

function answer(file, result) {
  const { matches, accepted, duration_s } = result;
  let segmented = null; // asked for once, and only if a match is drawn
  const sections = () => (segmented ??= upload("segment", file).then((structure) => structure.sections));
  const query = { name: "Query", source: file, range: [0, duration_s], sections };
  const possible = matches.filter(isPossible).length;
  const list = (some, className) => element("ol", { className }, ...some.map((match) => card(query, match)));
  const [shown, rejected] = [list(matches.filter(isShown), "matches"), list(matches.filter((match) => !isShown(match)), "")];
  if (!byId("matches")) Object.assign(shown, { id: "matches" });
  byId("find").querySelector(".outcome").id = "outcome";
  return [
    `${accepted || "No"} match${accepted > 1 ? "es" : ""} for ${file.name}${possible ? `; ${possible} possible` : ""}`,
    duration_s > LONG_S && element("p", { className: "faint" }, "A concert or a mix? ", element("a", { href: "#scan" }, "Scan it"), " for a track list."),
    shown.children.length > 0 && element("p", { className: "faint" }, "Click a timeline to hear that place; Switch goes to the same place in the other recording."),
    shown,
    rejected.children.length > 0 && element("details", {}, element("summary", {}, "Nearest tracks that were rejected"), rejected),
    downloads("query", [result], {}, file.name),
  ];
}

const summary = (results) => element("div", {}, element("h2", {}, `All ${results.length} answers`), downloads("query", results, {}, "matches"));

takeFiles("find", { route, verb: "Analysing", answer, summary });

addScreen("find", async ({ choices, signal }) => {
  await checkAccess(signal);
  return { nodes: choices.words?.trim() ? await findWords(choices.words, signal) : [] };
});
