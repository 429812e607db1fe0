// One track: its sections, levels and thumbnails on a timeline.

import { get } from "./api.js";
import { byId, clock, element, facts, span, trackName } from "./dom.js";
import { play } from "./player.js";

const COLOURS = ["#8fb8f0", "#f5b971", "#93d3a2", "#f29c9c", "#c5aef0", "#e6d774", "#84d5d9", "#f0a9d4", "#c9b299", "#b7cf7a"];
const FORMATS = { json: "JSON", jams: "JAMS", lab: "lab", csv: "CSV", audacity: "Audacity labels" };

function colour(label) {
  if (label === "silence" || !/^[a-z]+$/i.test(label)) return "#cfd2d8";
  return COLOURS[[...label.toUpperCase()].reduce((sum, letter) => 26 * sum + letter.charCodeAt(0) - 64, 0) % COLOURS.length];
}

function describe(section) {
  const name = section.function && section.function !== section.label ? `${section.label} ${section.function}` : section.label;
  return `${name}, ${span([section.start_s, section.end_s])}`;
}

function playButton(track, section, text) {
  const onclick = () => play({ side: "track", track, at: section.start_s, until: section.end_s });
  return element("button", { onclick, title: describe(section), ariaLabel: `Play ${describe(section)}` }, text);
}

// A lane is one stop for the Tab key; the arrow keys move along it.
function lane(track, sections, name, tall = false) {
  const blocks = sections.map((section, index) => {
    const text = section.label === "silence" ? "" : tall ? `${section.label}\n${section.function}` : section.label;
    const block = Object.assign(playButton(track, section, text), { tabIndex: index ? -1 : 0 });
    block.style.left = `${(100 * section.start_s) / track.duration_s}%`;
    block.style.width = `${(100 * (section.end_s - section.start_s)) / track.duration_s}%`;
    block.style.background = colour(section.label);
    block.onkeydown = (event) => blocks[index + { ArrowLeft: -1, ArrowRight: 1 }[event.key]]?.focus();
    return block;
  });
  return element("div", { className: tall ? "lane tall" : "lane", role: "toolbar", ariaLabel: name }, ...blocks);
}

function timeline(track, structure) {
  const head = element("div", { className: "playhead", hidden: true });
  Object.assign(head.dataset, { track: track.track_id, duration: track.duration_s });
  const thumbnails = structure.thumbnails.map(([start_s, end_s], index) => ({ start_s, end_s, label: `${index + 1}`, function: "(thumbnail)" }));
  return element(
    "div",
    { className: "timeline" },
    element("h3", {}, "Sections"),
    lane(track, structure.sections, "Sections", true),
    element("h3", {}, "Levels, coarse to fine"),
    ...structure.levels.map((level, index) => lane(track, level, `Level ${index + 1}`)),
    element("h3", {}, "Thumbnails"),
    lane(track, thumbnails, "Thumbnails"),
    head,
  );
}

function chip(track, section) {
  const button = playButton(track, section, describe(section));
  button.style.borderLeftColor = colour(section.label);
  return button;
}

export async function showTrack(id, isCurrent) {
  byId("track").replaceChildren(element("p", { className: "faint" }, "Loading…"));
  const base = `tracks/${encodeURIComponent(id)}`;
  const [track, structure] = await Promise.all([get(base), get(`${base}/structure`)]).finally(() => byId("track").replaceChildren());
  if (!isCurrent()) return;
  const downloads = Object.entries(FORMATS).map(([format, name]) => element("a", { href: `api/${base}/structure?format=${format}`, download: "" }, name));
  const { title, artist, ...more } = { ...(track.album && { album: track.album }), ...track.metadata };
  byId("track").replaceChildren(
    element("h2", { id: "track-name", tabIndex: -1 }, trackName(track)),
    element("p", { className: "faint" }, track.path),
    facts([["length", clock(track.duration_s)], ["segmenter", structure.segmenter], ...Object.entries(more)]),
    element(
      "div",
      { className: "card" },
      timeline(track, structure),
      element("div", { className: "row faint" }, ...[0, 0.5, 1].map((share) => element("span", {}, clock(share * track.duration_s)))),
    ),
    element("div", { className: "row chips" }, ...structure.sections.map((section) => chip(track, section))),
    element("p", { className: "faint" }, "Choose a section to hear it. Names such as verse and chorus are estimates."),
    element("div", { className: "row" }, "Download:", ...downloads),
  );
  byId("track-name").focus();
}
