// One track: its timeline, versions, sections and words.

import { get } from "./api.js";
import { clock, element, facts, fileFormat, pathLines, span, trackName } from "./dom.js";
import { playButton } from "./evidence.js";
import { play, refresh } from "./player.js";
import { addScreen, fill } from "./screens.js";
import { barLines, chordBlocks, colourAt, lane, sectionBlocks, timeline, zoomButton } from "./timeline.js";
import { trackWords } from "./words.js";
import { versions } from "./works.js";

const PATIENCE_MS = 500;
const FORMATS = { json: "JSON", jams: "JAMS", lab: "lab", csv: "CSV", audacity: "Audacity labels" };

const playable = (track, items) => items.map((item) => ({ ...item, onPlay: () => play({ side: "track", track, at: item.start_s, until: item.playsOn ? Infinity : item.end_s }) }));

const blocks = (track, sections, withFunction) => playable(track, sectionBlocks(sections, withFunction));

function lanes(track, structure) {
  const row = (name, sections, tall = false) => lane(name, track.duration_s, blocks(track, sections, tall), tall);
  const headed = (name, items) => [element("h3", {}, name), lane(name, track.duration_s, playable(track, items))];
  const { downbeats_s, chords, preview_s } = structure;
  const thumbnails = structure.thumbnails.map(([start_s, end_s], index) => ({ ...structure.thumbnail_sections[index], start_s, end_s, bars: null }));
  const preview = preview_s && { start_s: preview_s[0], end_s: preview_s[1], texts: [span(preview_s), "▸"], title: `the preview, ${span(preview_s)}`, background: colourAt(6) };
  return [
    element("h3", {}, downbeats_s ? "Sections and bars" : "Sections"),
    row("Sections", structure.sections, true),
    ...(downbeats_s ? [barLines(downbeats_s, track.duration_s)] : []),
    ...(chords ? headed("Chords", chordBlocks(chords).map((chord) => ({ ...chord, playsOn: true }))) : []),
    element("h3", {}, "Levels, coarse to fine"),
    ...structure.levels.map((level, index) => row(`Level ${index + 1}`, level)),
    ...headed("Thumbnails", sectionBlocks(thumbnails, false)),
    ...(preview ? headed("Preview", [preview]) : []),
  ];
}

const pulseAndKey = ({ tempo_bpm, beats_per_bar, key }) =>
  [["tempo", tempo_bpm && `${Math.round(tempo_bpm)} BPM, ${beats_per_bar} beats a bar`], ["key", key]].filter(([, text]) => text);

function chip({ title, background, onPlay }) {
  const button = element("button", { className: "plays", onclick: onPlay, ariaLabel: `Play ${title}` }, title);
  button.style.borderLeftColor = background;
  return button;
}

addScreen("track", async ({ argument, signal }) => {
  const base = `tracks/${encodeURIComponent(argument)}`;
  const [track, structure, words] = await Promise.all(["", "/structure", "/words"].map((part) => get(base + part, {}, signal)));
  // The work can take long to find, so the rest waits for it only briefly.
  const work = element("div", { id: "versions" });
  const loading = fill(work, async () => versions(track, await get(`${base}/work`, {}, signal)), signal);
  await Promise.race([loading, new Promise((resolve) => setTimeout(resolve, PATIENCE_MS))]);
  const downloads = Object.entries(FORMATS).map(([format, name]) => element("a", { href: `api/${base}/structure?format=${format}`, download: "" }, name));
  const { title, artist, ...more } = { ...(track.album && { album: track.album }), ...track.metadata };
  const card = timeline(track, track.duration_s, ...lanes(track, structure));
  card.prepend(element("div", { className: "row" }, playButton("Play", { side: "track", track, at: 0 }), zoomButton(card, track.duration_s)));
  const nodes = [
    element("h2", { id: "track-name" }, trackName(track)),
    ...pathLines(track),
    facts([["length", clock(track.duration_s)], ...pulseAndKey(structure), ["format", fileFormat(track)], ["segmenter", structure.segmenter], ...Object.entries(more)]),
    card,
    element("p", { className: "faint" }, "Choose a section or a chord to hear it. Tempo, key, chords and names such as verse and chorus are estimates."),
    element("h3", {}, "Versions and copies"),
    work,
    element("h3", {}, "Sections"),
    element("div", { className: "row chips" }, ...blocks(track, structure.sections).map(chip)),
    ...trackWords(track, words),
    element("p", { className: "row" }, "Download:", ...downloads),
  ];
  requestAnimationFrame(refresh);
  return { title: trackName(track), nodes };
});
