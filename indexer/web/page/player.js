// Two audio elements, the query and a track, of which one sounds at a time.

import { request } from "./api.js";
import { byId, clock, showError, trackName } from "./dom.js";

const sides = { query: byId("query-audio"), track: byId("track-audio") };
const state = { side: "track", queryName: "", track: null, alignment: null, stopAt: Infinity, turn: 0 };
let trackReady = null;
let queryReady = null;

const sounding = () => sides[state.side];

function load(audio, url) {
  return new Promise((resolve) => {
    audio.onloadedmetadata = () => resolve(true);
    audio.onerror = () => resolve(false);
    audio.src = url;
  });
}

async function loadTrack(track) {
  const base = `tracks/${track.track_id}`;
  if (await load(sides.track, `api/${base}/audio`)) return;
  // Either the file has gone, which this request will explain, or the browser lacks its codec.
  await request(`${base}/wav`, { headers: { Range: "bytes=0-0" } });
  if (!(await load(sides.track, `api/${base}/wav`))) throw new Error("This browser cannot play the track.");
}

export function setQuery(file) {
  stop();
  URL.revokeObjectURL(sides.query.src);
  state.queryName = file.name;
  queryReady = load(sides.query, URL.createObjectURL(file));
}

function stop() {
  state.turn++;
  Object.values(sides).forEach((audio) => audio.pause());
  byId("player").hidden = true;
}

// alignment pairs seconds of the query with seconds of the track; without one there is nothing to switch to.
export async function play({ side, track, at, until = Infinity, alignment = null }) {
  const turn = ++state.turn;
  showError(null);
  if (track.track_id !== state.track?.track_id || !trackReady) {
    trackReady = loadTrack(track);
    trackReady.catch(() => (trackReady = null));
  }
  Object.assign(state, { track, alignment });
  try {
    if (side === "track") await trackReady;
    else if (!(await queryReady)) throw new Error("This browser cannot play the file you chose; the match may still play.");
    if (turn !== state.turn) return;
    Object.values(sides).forEach((audio) => audio.pause());
    Object.assign(state, { side, stopAt: until });
    sounding().currentTime = at;
    byId("player").hidden = false;
    byId("playing").textContent = side === "query" ? `Query: ${state.queryName}` : `${alignment ? "Match: " : ""}${trackName(track)}`;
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

function switchSides() {
  if (!state.alignment || byId("player").hidden) return;
  const fromQuery = state.side === "query";
  const pairs = state.alignment.map(([query, track]) => (fromQuery ? [query, track] : [track, query]));
  play({ ...state, side: fromQuery ? "track" : "query", at: corresponding(pairs, sounding().currentTime) });
}

function refresh() {
  const audio = sounding();
  if (audio.currentTime >= state.stopAt) {
    state.stopAt = Infinity;
    audio.pause();
  }
  byId("toggle").textContent = audio.paused ? "Play" : "Pause";
  byId("switch").hidden = !state.alignment;
  byId("switch").textContent = state.side === "query" ? "Switch to match" : "Switch to query";
  byId("time").textContent = `${clock(audio.currentTime)} / ${clock(audio.duration)}`;
  Object.assign(byId("seek"), { max: audio.duration || 0, value: audio.currentTime });
  const head = document.querySelector(".playhead");
  if (head) {
    head.hidden = state.side !== "track" || head.dataset.track !== state.track?.track_id;
    head.style.left = `${Math.min((100 * audio.currentTime) / head.dataset.duration, 100)}%`;
  }
}

for (const audio of Object.values(sides)) {
  for (const event of ["timeupdate", "play", "pause"]) audio.addEventListener(event, refresh);
}
byId("toggle").onclick = () => (sounding().paused ? sounding().play() : sounding().pause());
byId("switch").onclick = switchSides;
byId("seek").oninput = (event) => {
  state.stopAt = Infinity;
  sounding().currentTime = event.target.value;
};
document.addEventListener("keydown", (event) => {
  const typing = event.target.matches("input[type=search], input[type=password]");
  if (event.key.toLowerCase() === "s" && !typing && !event.ctrlKey && !event.metaKey && !event.altKey) switchSides();
});
