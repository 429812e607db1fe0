// Two audio elements, the query and a track, of which one sounds at a time. The query is a file or another track.

import { request } from "./api.js";
import { byId, clock, isShortcut, showError, trackName } from "./dom.js";

const sides = { query: byId("query-audio"), track: byId("track-audio") };
const loaded = { query: {}, track: {} };
const state = { side: "track", query: null, track: null, alignment: null, stopAt: Infinity, turn: 0 };
let frame = 0;

const sounding = () => sides[state.side];
const keyOf = (source) => source?.track_id ?? source;
const nameOf = (source) => (source instanceof File ? source.name : trackName(source));

function canPlay(audio, url) {
  return new Promise((resolve) => {
    audio.onloadedmetadata = () => resolve(true);
    audio.onerror = () => resolve(false);
    URL.revokeObjectURL(audio.src);
    audio.src = url;
  });
}

async function load(audio, source) {
  if (source instanceof File) {
    if (await canPlay(audio, URL.createObjectURL(source))) return;
    throw new Error("This browser cannot play the file you chose; the match may still play.");
  }
  const base = `tracks/${source.track_id}`;
  if (await canPlay(audio, `api/${base}/audio`)) return;
  // Either the file has gone, which this request will explain, or the browser lacks its codec.
  await request(`${base}/wav`, { headers: { Range: "bytes=0-0" } });
  if (!(await canPlay(audio, `api/${base}/wav`))) throw new Error("This browser cannot play the track.");
}

function ready(side, source) {
  if (loaded[side].key !== keyOf(source)) {
    const entry = (loaded[side] = { key: keyOf(source), promise: load(sides[side], source) });
    entry.promise.catch(() => (entry.key = null));
  }
  return loaded[side].promise;
}

export function stop() {
  state.turn++;
  Object.values(sides).forEach((audio) => audio.pause());
  byId("player").hidden = true;
}

// alignment pairs seconds of the query with seconds of the track; without one there is nothing to switch to.
export async function play({ side, query = null, track = null, at, until = Infinity, alignment = null }) {
  const turn = ++state.turn;
  showError(null);
  const source = { query, track }[side];
  if (alignment) ready(side === "query" ? "track" : "query", side === "query" ? track : query).catch(() => {});
  try {
    await ready(side, source);
    if (turn !== state.turn) return;
    Object.values(sides).forEach((audio) => audio.pause());
    Object.assign(state, { side, query, track, alignment, stopAt: until });
    sounding().currentTime = at;
    byId("player").hidden = false;
    const role = !(query instanceof File) ? "" : side === "query" ? "Query: " : "Match: ";
    byId("playing").textContent = role + nameOf(source);
    await sounding().play();
  } catch (error) {
    if (turn === state.turn && error.name !== "AbortError") showError(`Cannot play: ${error.message}`);
  }
}

// Linear between the aligned moments, and at their mean tempo beyond them.
function corresponding(pairs, time) {
  const next = pairs.findIndex(([from]) => from > time);
  const [a, b] = next > 0 ? [pairs[next - 1], pairs[next]] : [pairs[0], pairs.at(-1)];
  return Math.max(a[1] + ((time - a[0]) * (b[1] - a[1])) / (b[0] - a[0] || 1), 0);
}

// Where the other side is, at this moment.
function across() {
  const pairs = state.alignment.map(([query, track]) => (state.side === "query" ? [query, track] : [track, query]));
  return corresponding(pairs, sounding().currentTime);
}

function switchSides() {
  if (state.alignment && !byId("player").hidden) play({ ...state, side: state.side === "query" ? "track" : "query", at: across() });
}

function movePlayheads() {
  for (const head of document.querySelectorAll(".playhead")) {
    const side = Object.keys(sides).find((name) => state[name] && keyOf(state[name]) === keyOf(head.source));
    head.hidden = byId("player").hidden || !side || (side !== state.side && !state.alignment);
    if (!head.hidden) head.style.left = `${Math.min(Math.max((100 * ((side === state.side ? sounding().currentTime : across()) - head.start)) / head.duration, 0), 100)}%`;
  }
}

// On every frame while it plays: the audio's own events come only a few times a second.
export function refresh() {
  const audio = sounding();
  if (audio.currentTime >= state.stopAt) {
    state.stopAt = Infinity;
    audio.pause();
  }
  const other = !(state.query instanceof File) ? "the other" : state.side === "query" ? "match" : "query";
  const texts = { toggle: audio.paused ? "Play" : "Pause", switch: `Switch to ${other}`, time: `${clock(audio.currentTime)} / ${clock(audio.duration)}` };
  for (const [id, text] of Object.entries(texts)) if (byId(id).textContent !== text) byId(id).textContent = text;
  byId("switch").hidden = !state.alignment;
  Object.assign(byId("seek"), { max: audio.duration || 0, value: audio.currentTime });
  movePlayheads();
  cancelAnimationFrame(frame);
  if (!audio.paused) frame = requestAnimationFrame(refresh);
}

const toggle = () => (sounding().paused ? sounding().play() : sounding().pause());

for (const audio of Object.values(sides)) {
  for (const event of ["timeupdate", "play", "pause"]) audio.addEventListener(event, refresh);
}
byId("toggle").onclick = toggle;
byId("switch").onclick = switchSides;
byId("seek").oninput = (event) => {
  state.stopAt = Infinity;
  sounding().currentTime = event.target.value;
};

// The button that started the sound still has the focus, and Space would press it again.
const pauses = (event) =>
  isShortcut(event) && event.key === " " && !byId("player").hidden && !event.target.matches("button:not(.plays, #switch), summary, [type=file], [type=checkbox]");
document.addEventListener("keydown", (event) => {
  if (isShortcut(event) && event.key.toLowerCase() === "s") switchSides();
  if (!pauses(event)) return;
  event.preventDefault();
  if (!event.repeat) toggle();
});
document.addEventListener("keyup", (event) => pauses(event) && event.preventDefault());
