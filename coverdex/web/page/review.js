// The doubtful pairs, one at a time: listen to both, then say yes, no or skip.

import { agreeingLines, structureOf, timelines } from "./alignment.js";
import { get, request } from "./api.js";
import { byId, element, facts, isShortcut, showError, trackLink } from "./dom.js";
import { evidence, playButton } from "./evidence.js";
import { stop } from "./player.js";

const state = { pairs: [], total: 0, allowed: false, done: [], busy: false };
const keyOf = ({ link }) => `${link.track_id} ${link.other_track_id}`;

// The answer waits for the works to be sorted again, which takes seconds in a large catalogue.
function send({ link }, decision) {
  byId("review").querySelector("h2").textContent = "Saving…";
  const body = JSON.stringify({ track_id: link.track_id, other_track_id: link.other_track_id, decision });
  return request("decisions", { method: "POST", headers: { "Content-Type": "application/json" }, body });
}

async function load() {
  const skipped = new Set(state.done.filter((one) => !one.decision).map((one) => keyOf(one.pair)));
  const { allowed, total, pairs } = await get(`review?titles=${byId("works-titles").checked}&limit=${Math.min(skipped.size + 25, 1000)}`);
  Object.assign(state, { allowed, total: total - skipped.size, pairs: pairs.filter((pair) => !skipped.has(keyOf(pair))) });
}

async function act(step) {
  if (state.busy) return;
  state.busy = true;
  await step().catch((error) => showError(error.message));
  state.busy = false;
  stop();
  render();
}

function answer(decision) {
  const [pair] = state.pairs;
  if (!pair || (decision && !state.allowed)) return;
  act(async () => {
    if (decision) await send(pair, decision);
    state.done.push({ pair: state.pairs.shift(), decision });
    state.total--;
    if (!state.pairs.length) await load();
  });
}

function undo() {
  const last = state.done.at(-1);
  if (!last) return;
  act(async () => {
    if (last.decision) await send(last.pair, null);
    state.pairs.unshift(state.done.pop().pair);
    state.total++;
  });
}

const KEYS = { y: () => answer("link"), n: () => answer("unlink"), k: () => answer(null), u: undo };

function keyButton(label, key, disabled, className = "") {
  return element("button", { onclick: KEYS[key], disabled, className, ariaKeyShortcuts: key }, `${label} `, element("kbd", {}, key.toUpperCase()));
}

function card({ link, track, other, lines }) {
  const both = { query: track, track: other, alignment: link.alignment_s };
  const first = { name: "First", source: track, range: [0, track.duration_s], sections: async () => (await structureOf(track)).sections };
  const member = (one, side, at, key) => {
    const button = Object.assign(playButton(`Play ${key}`, { ...both, side, at }), { id: `play-${key}`, title: `Shortcut: ${key}` });
    return element("li", { className: "member" }, button, element("div", {}, trackLink(one), element("div", { className: "faint" }, one.path)));
  };
  return element(
    "div",
    { className: "card" },
    element("ul", {}, member(track, "query", link.alignment_s[0][0], 1), member(other, "track", link.alignment_s[0][1], 2)),
    facts([...evidence(link, "First's"), ["For now", link.same_work ? "one work" : "apart"]]),
    timelines(link, first, other, "Second"),
    agreeingLines(link, lines, both, [first.name, "Second"]),
    element("div", { className: "row" }, keyButton("Yes", "y", !state.allowed, "primary"), keyButton("No", "n", !state.allowed), keyButton("Skip", "k")),
  );
}

function render() {
  const [pair] = state.pairs;
  const note = (text) => element("p", { className: "faint" }, text);
  const nodes = [
    element("h2", { role: "status" }, pair ? `Are these one work? ${state.total} pair${state.total === 1 ? "" : "s"} left` : "No doubtful pairs are left"),
    pair && card(pair),
    note(pair ? "Click a timeline or a line to hear that place. 1 and 2 play each from where they align, S switches in place, and Space pauses." : "Possible versions, and accepted ones below 99 %, come here for you to decide by ear."),
    !state.allowed && note("This service is read-only. To record decisions, start it with --allow-review."),
    state.done.length > 0 && keyButton("Undo", "u"),
  ];
  byId("review").replaceChildren(...nodes.filter(Boolean));
}

export async function showReview(_, isCurrent) {
  byId("review").replaceChildren(element("p", { className: "faint", role: "status" }, "Looking for doubtful pairs…"));
  Object.assign(state, { pairs: [], done: [] });
  await load().finally(() => byId("review").replaceChildren());
  if (isCurrent()) render();
}

document.addEventListener("keydown", (event) => {
  if (byId("review").hidden || !isShortcut(event) || event.repeat) return;
  KEYS[event.key.toLowerCase()]?.();
  byId(`play-${event.key}`)?.click();
});
