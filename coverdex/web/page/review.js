// The doubtful pairs, one at a time: listen to both, then say yes, no or skip. Below them are the decisions so far.

import { agreeingLines, structureOf, timelines } from "./alignment.js";
import { get, post } from "./api.js";
import { byId, counted, element, facts, fileName, isShortcut, showError, trackLink, trackName } from "./dom.js";
import { evidence, playButton } from "./evidence.js";
import { pathsOf } from "./paths.js";
import { stop } from "./player.js";
import { addScreen, isShown, offsetOf, pager, recall, remember, show } from "./screens.js";

const PAGE_DECISIONS = 10;
const DOUBLE_CLICK_MS = 600;
const SAID = { link: "Yes", unlink: "No" };
const MEANT = { link: "one work", unlink: "not one work" };

// This tab's answers, oldest first, and the line about the last. An answer without a decision is a skip.
const session = recall("review", { answers: [], said: "" });
const last = { button: null, time: -Infinity, isPending: false };

const keyOf = (link) => `${link.track_id} ${link.other_track_id}`;
const send = ({ track_id, other_track_id }, more) => post("decisions", { track_id, other_track_id, ...more }).then((answer) => answer.json());
const isRepeat = (name) => name === last.button && performance.now() - last.time < DOUBLE_CLICK_MS;

// step promises the line that says what it did.
function button(name, label, step, { key = "", disabled = false, className = "" } = {}) {
  async function onclick() {
    if (last.isPending || isRepeat(name)) return;
    Object.assign(last, { button: name, time: performance.now(), isPending: true });
    const status = byId("review-said");
    status.textContent = "Saving…";
    try {
      session.said = await step();
      remember("review", session);
      if (isShown("review")) {
        stop();
        await show({ fromTop: true });
      }
    } catch (error) {
      status.textContent = session.said;
      showError(error.message);
    }
    last.isPending = false;
  }
  const node = element("button", { onclick, className, disabled: disabled || isRepeat(name), ariaKeyShortcuts: key || null }, label);
  if (key) node.append(" ", element("kbd", {}, key.toUpperCase()));
  if (isRepeat(name)) setTimeout(() => (node.disabled = disabled), last.time + DOUBLE_CLICK_MS + 10 - performance.now());
  return node;
}

async function answer({ link, track, other }, decision) {
  const names = `“${trackName(track)}” and “${trackName(other)}”`;
  const { decided_at = null, overruled } = decision ? await send(link, { decision }) : {};
  session.answers.push({ track_id: link.track_id, other_track_id: link.other_track_id, decision, decided_at, names });
  if (!decision) return `You skipped ${names}.`;
  const effect = overruled === decision ? "" : " Your answer replaces theirs, and Undo restores it.";
  return `You said ${SAID[decision]}: ${names} are ${MEANT[decision]}.${overruled ? ` Someone else had already said ${SAID[overruled]}.${effect}` : ""}`;
}

// Only the decision of that moment is taken back, so another person's stays.
async function takeBack(given, names) {
  const now = given.decision ? await send(given, { decision: null, decided_at: given.decided_at }) : {};
  session.answers = session.answers.filter((kept) => kept !== given && !(given.decision && kept.decided_at === given.decided_at));
  const left = now.decision ? ` Another decision holds: ${SAID[now.decision]}, they are ${MEANT[now.decision]}.` : "";
  return `Taken back: ${SAID[given.decision] ?? "Skip"} for ${names}.${left}`;
}

async function unskip() {
  session.answers = session.answers.filter((given) => given.decision);
  return "The skipped pairs are back.";
}

function card(pair, allowed) {
  const { link, track, other, lines } = pair;
  const both = { query: track, track: other, paths: pathsOf(link, other) };
  const first = { name: "First", source: track, range: [0, track.duration_s], sections: async () => (await structureOf(track)).sections };
  const member = (heard, side, at, key) => {
    const playing = Object.assign(playButton(`Play ${key}`, { ...both, side, at }), { ariaKeyShortcuts: key, title: `Shortcut: ${key}` });
    return element("li", { className: "member" }, playing, element("div", {}, trackLink(heard), element("div", { className: "faint" }, heard.path)));
  };
  return element(
    "div",
    { className: "card" },
    element("ul", {}, member(track, "query", link.alignment_s[0][0], "1"), member(other, "track", link.alignment_s[0][1], "2")),
    facts([...evidence(link, "First's"), ["For now", link.same_work ? "one work" : "apart"]]),
    timelines(link, first, other, "Second"),
    agreeingLines(lines, both, [first.name, "Second"]),
    element(
      "div",
      { className: "row" },
      button("yes", "Yes", () => answer(pair, "link"), { key: "y", disabled: !allowed, className: "primary" }),
      button("no", "No", () => answer(pair, "unlink"), { key: "n", disabled: !allowed }),
      button("skip", "Skip", () => answer(pair, null), { key: "k" }),
    ),
  );
}

function decisionRow(link, allowed) {
  const ends = [[link.track_id, link.path], [link.other_track_id, link.other_path]].map(([track_id, path]) => trackLink({ track_id, path }));
  const undo = button("take back", "Take back", () => takeBack(link, `“${fileName(link.path)}” and “${fileName(link.other_path)}”`), { disabled: !allowed });
  const said = element("div", { className: "faint" }, `${SAID[link.decision]}, ${MEANT[link.decision]} · ${new Date(link.decided_at).toLocaleString()}`);
  return element("li", { className: "member" }, undo, element("div", {}, ends[0], " and ", ends[1], said));
}

addScreen("review", async ({ choices, signal }) => {
  const skips = new Set(session.answers.filter((given) => !given.decision).map(keyOf));
  const { allowed, total, pairs } = await get("review", { titles: choices.titles, limit: Math.min(skips.size + 1, 1000) }, signal);
  const decided = await get("decided", { offset: offsetOf(choices), limit: PAGE_DECISIONS }, signal);
  const open = pairs.filter(({ link }) => !skips.has(keyOf(link)));
  const skipped = pairs.length - open.length;
  const heading = open.length
    ? `Are these one work? ${counted(total - skipped, "pair")} left${skipped ? `, ${skipped} skipped` : ""}`
    : skipped ? `${counted(skipped, "skipped pair")} left` : "No doubtful pairs are left";
  const latest = session.answers.at(-1);
  const note = (text) => element("p", { className: "faint" }, text);
  const nodes = [
    element("div", { className: "said" }, element("p", { id: "review-said", role: "status" }, session.said), latest && button("undo", "Undo", () => takeBack(latest, latest.names), { key: "u" })),
    element("h2", { role: "status" }, heading),
    open.length > 0 && card(open[0], allowed),
    skipped > 0 && button("unskip", "Review the skipped pairs", unskip),
    note(open.length ? "Click a timeline or a line to hear that place. 1 and 2 play each from where they align, S switches in place, and Space pauses." : "Possible versions, and accepted ones below 99 %, come here for you to decide by ear."),
    !allowed && note("This service is read-only. To record decisions, start it with --allow-review."),
    decided.total > 0 && element("h3", {}, `${counted(decided.total, "decision")}, newest first`),
    element("ul", { id: "decisions" }, ...decided.links.map((link) => decisionRow(link, allowed))),
    (decided.total > PAGE_DECISIONS || offsetOf(choices) > 0) && pager(choices, PAGE_DECISIONS, decided.total),
  ];
  return { nodes };
});

// The second half of a double click lands on the next pair, where it must not decide, play or follow a link.
function dropSecondClick(event) {
  if (event.detail < 2) return;
  event.preventDefault();
  event.stopPropagation();
}

byId("review").addEventListener("click", dropSecondClick, { capture: true });
document.addEventListener("keydown", (event) => {
  if (!isShown("review") || !isShortcut(event) || event.repeat) return;
  [...byId("review").querySelectorAll("button")].find((node) => node.ariaKeyShortcuts === event.key.toLowerCase())?.click();
});
