// Two audio elements, the query and a track, of which one sounds at a time. The query is a file or another track.

import { request } from "./api.js";
import { byId, clock, isShortcut, showError, trackName } from "./dom.js";
import { across } from "./paths.js";

const sides = { query: byId("query-audio"), track: byId("track-audio") };
const loaded = { query: {}, track: {} };
const state = { side: "track", query: null, track: null, paths: [], starter: null, stopAt: Infinity, turn: 0 };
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
  refresh();
}

// Without paths there is nothing to switch to.
export async function play({ side, query = null, track = null, at, until = Infinity, paths = [] }) {
  const turn = ++state.turn;
  showError(null);
  const source = { query, track }[side];
  const other = side === "query" ? paths.length && across(paths, side, at).path.track : query;
  if (other) ready(side === "query" ? "track" : "query", other).catch(() => {});
  if (document.activeElement.matches(".plays")) state.starter = document.activeElement;
  try {
    await ready(side, source);
    if (turn !== state.turn) return;
    Object.values(sides).forEach((audio) => audio.pause());
    Object.assign(state, { side, query, track, paths, stopAt: until });
    sounding().currentTime = at;
    byId("player").hidden = false;
    const role = !(query instanceof File) ? "" : side === "query" ? "Query: " : "Match: ";
    byId("playing").textContent = role + nameOf(source);
    await sounding().play();
  } catch (error) {
    if (turn === state.turn && error.name !== "AbortError") showError(`Cannot play: ${error.message}`);
  }
}

// Where the other side is at this moment. In a scan, that may be another track than the one that was clicked.
function otherSide() {
  const paths = state.paths.filter((path) => state.side === "query" || keyOf(path.track) === keyOf(state.track));
  return paths.length ? across(paths, state.side, sounding().currentTime) : null;
}

function switchSides() {
  const other = !byId("player").hidden && otherSide();
  if (!other) return;
  const paths = [...new Set([other.path, ...state.paths])]; // so that a song that is played twice switches back to this play
  play({ side: state.side === "query" ? "track" : "query", query: state.query, track: other.path.track, at: other.at, paths });
}

// The moment of a recording that is heard now, in itself or in one that is aligned with it. Else null.
export function momentIn(source) {
  if (byId("player").hidden) return null;
  if (keyOf(source) === keyOf(state[state.side])) return sounding().currentTime;
  const other = otherSide();
  return other?.isShared && keyOf(source) === keyOf(state.side === "query" ? other.path.track : state.query) ? other.at : null;
}

// A zoomed timeline scrolls when the playhead leaves the view, but not when the user has scrolled away from it.
function movePlayheads() {
  for (const head of document.querySelectorAll(".playhead")) {
    const scroller = head.closest(".zoomed")?.parentNode;
    const isInView = () => head.offsetLeft >= scroller.scrollLeft && head.offsetLeft < scroller.scrollLeft + scroller.clientWidth;
    const follows = scroller && (head.hidden || isInView());
    const share = ((momentIn(head.source) ?? NaN) - head.start) / head.duration;
    head.hidden = !(share >= 0 && share <= 1);
    if (head.hidden) continue;
    head.style.left = `${100 * share}%`;
    if (follows && !isInView()) scroller.scrollLeft = head.offsetLeft - scroller.clientWidth / 10;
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
  byId("switch").hidden = !state.paths.length;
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
byId("close").onclick = stop;
byId("switch").onclick = switchSides;
byId("seek").oninput = (event) => {
  state.stopAt = Infinity;
  sounding().currentTime = event.target.value;
};

// Space presses the control that has the focus. The exception is the button that started the sound, where it pauses.
const pauses = ({ key, target }) => key === " " && !byId("player").hidden && (target === state.starter || !target.matches("button, summary, select, input:not([type=range])"));
document.addEventListener("keydown", (event) => {
  if (isShortcut(event) && event.key.toLowerCase() === "s") switchSides();
  if (!pauses(event)) return;
  event.preventDefault();
  if (!event.repeat) toggle();
});
document.addEventListener("keyup", (event) => pauses(event) && event.preventDefault());
