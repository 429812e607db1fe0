// One track: its sections, levels and thumbnails on a timeline.

import { get } from "./api.js";
import { byId, clock, element, facts, fileFormat, trackName } from "./dom.js";
import { play, refresh } from "./player.js";
import { lane, sectionBlocks, timeline } from "./timeline.js";
import { trackWords } from "./words.js";

const FORMATS = { json: "JSON", jams: "JAMS", lab: "lab", csv: "CSV", audacity: "Audacity labels" };

const blocks = (track, sections, withFunction) =>
  sectionBlocks(sections, withFunction).map((one) => ({ ...one, onPlay: () => play({ side: "track", track, at: one.start_s, until: one.end_s }) }));

function lanes(track, structure) {
  const row = (name, sections, tall = false) => lane(name, track.duration_s, blocks(track, sections, tall), tall);
  const thumbnails = structure.thumbnails.map(([start_s, end_s], index) => ({ start_s, end_s, label: `${index + 1}`, function: "(thumbnail)" }));
  return [
    element("h3", {}, "Sections"),
    row("Sections", structure.sections, true),
    element("h3", {}, "Levels, coarse to fine"),
    ...structure.levels.map((level, index) => row(`Level ${index + 1}`, level)),
    element("h3", {}, "Thumbnails"),
    row("Thumbnails", thumbnails),
  ];
}

function chip({ title, background, onPlay }) {
  const button = element("button", { className: "plays", onclick: onPlay, ariaLabel: `Play ${title}` }, title);
  button.style.borderLeftColor = background;
  return button;
}

export async function showTrack(id, isCurrent) {
  byId("track").replaceChildren(element("p", { className: "faint" }, "Loading…"));
  const base = `tracks/${encodeURIComponent(id)}`;
  const [track, structure, words] = await Promise.all(["", "/structure", "/words"].map((part) => get(base + part))).finally(() => byId("track").replaceChildren());
  if (!isCurrent()) return;
  const downloads = Object.entries(FORMATS).map(([format, name]) => element("a", { href: `api/${base}/structure?format=${format}`, download: "" }, name));
  const { title, artist, ...more } = { ...(track.album && { album: track.album }), ...track.metadata };
  byId("track").replaceChildren(
    element("h2", { id: "track-name", tabIndex: -1 }, trackName(track)),
    ...track.paths.map((path) => element("p", { className: "faint" }, path)),
    facts([["length", clock(track.duration_s)], ["format", fileFormat(track)], ["segmenter", structure.segmenter], ...Object.entries(more)]),
    timeline(track, track.duration_s, ...lanes(track, structure)),
    element("div", { className: "row chips" }, ...blocks(track, structure.sections).map(chip)),
    element("p", { className: "faint" }, "Choose a section to hear it. Names such as verse and chorus are estimates."),
    ...trackWords(track, words),
    element("div", { className: "row" }, "Download:", ...downloads),
  );
  refresh();
  byId("track-name").focus();
}
