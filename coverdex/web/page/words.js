// Finding a song by a line of its words, and a track's words section by section.

import { quote } from "./alignment.js";
import { get } from "./api.js";
import { byId, clock, element, trackLink } from "./dom.js";
import { play } from "./player.js";
import { colour } from "./timeline.js";

function hit(track) {
  const playAt = (side, at) => play({ side, track, at });
  return element("li", { className: "card" }, trackLink(track), ...track.lines.map((line) => quote(line, "track", playAt)));
}

// The address holds the words, so Back returns to the answer.
export async function findWords(argument, isCurrent) {
  const words = new URLSearchParams(argument).get("words") ?? "";
  byId("words").value = words;
  byId("word-results").replaceChildren();
  if (!words.trim()) return;
  const { matches } = await get(`query?${new URLSearchParams({ words })}`);
  if (!isCurrent()) return;
  const heading = matches.length ? `${matches.length} track${matches.length > 1 ? "s" : ""} with such a line, best first` : "No track has such a line";
  byId("word-results").replaceChildren(element("h2", { role: "status" }, heading), element("ol", {}, ...matches.map(hit)));
}

byId("words-form").onsubmit = (event) => {
  event.preventDefault();
  location.hash = `#find/${new URLSearchParams({ words: byId("words").value })}`;
};

export function trackWords(track, words) {
  if (!words) return [];
  const source = words.is_transcribed ? `Machine-transcribed${words.model ? ` by ${words.model}` : ""}, so some may be misheard.` : null;
  const note = words.text.trim() ? source : "The track was transcribed, and no voice was found.";
  const text = (content) => element("p", { className: "sung", dir: "auto" }, content);
  const section = (one) => {
    const onclick = () => play({ side: "track", track, at: one.start_s, until: one.end_s });
    const button = element("button", { className: "plays", onclick }, `▸ ${clock(one.start_s)} ${one.label} ${one.function ?? ""}`);
    button.style.borderLeftColor = colour(one.label);
    return element("div", { className: "verse" }, button, text(one.text));
  };
  const sections = words.sections.filter((one) => one.text.trim());
  return [
    element("h3", {}, "Words"),
    note && element("p", { className: "faint" }, note),
    words.text.trim() && element("div", { id: "track-words", className: "card" }, ...(sections.length ? sections.map(section) : [text(words.text)])),
  ].filter(Boolean);
}
