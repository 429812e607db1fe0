// The address says what is shown. Every screen loads, fails, retries and keeps its place by the code here.

import { byId, element, showError } from "./dom.js";

const FOCUSABLE = "a, button, input, select, summary";
const screens = {};
let shown = { name: null, loading: new AbortController() };

// What a tab remembers across reloads.
export const recall = (key, otherwise) => JSON.parse(sessionStorage.getItem(key)) ?? otherwise;
export const remember = (key, value) => sessionStorage.setItem(key, JSON.stringify(value));

function address() {
  const [asked, argument = ""] = location.hash.slice(1).split("/");
  return { name: Object.hasOwn(screens, asked) ? asked : "find", argument, choices: Object.fromEntries(new URLSearchParams(argument)) };
}

export const isShown = (name) => shown.name === name;

// The lists that were unfolded here, so that Back finds the screen as long as it was.
export const unfolded = () => shown.place.unfolded;

function keepPlace() {
  if (!shown.isReady) return;
  const focus = [...byId(shown.name).querySelectorAll(FOCUSABLE)].indexOf(shown.focused);
  remember(shown.entry, { ...shown.place, top: scrollY, focus });
}

// load is given the address's choices, its whole argument and a signal, and promises a title and the content.
export function addScreen(name, load) {
  screens[name] = load;
  const form = byId(name).querySelector("form");
  if (!form) return;
  const send = () => go(Object.fromEntries([...new FormData(form)].filter(([, value]) => value)));
  form.onchange = (event) => event.target.type === "search" || send();
  form.onsubmit = (event) => {
    event.preventDefault();
    send();
  };
}

export function failure(error, retry) {
  return element("p", { className: "fault row", role: "alert" }, error.message, element("button", { onclick: retry }, "Try again"));
}

// Fills node with what load promises. An answer that comes after signal has been aborted is dropped.
export async function fill(node, load, signal = null) {
  node.replaceChildren(element("p", { className: "faint", role: "status" }, "Loading…"));
  const content = await load().catch((error) => [failure(error, () => fill(node, load, signal))]);
  if (!signal?.aborted) node.replaceChildren(...content.filter(Boolean));
}

export async function show({ fromTop = false } = {}) {
  keepPlace();
  shown.loading.abort();
  if (!history.state) history.replaceState(`place ${Date.now()} ${Math.random()}`, "");
  const { name, argument, choices } = address();
  const place = (!fromTop && recall(history.state)) || { top: 0, focus: -1, unfolded: [] };
  const visit = (shown = { name, place, entry: history.state, loading: new AbortController() });
  const { signal } = visit.loading;
  const section = byId(name);
  for (const other of Object.keys(screens)) byId(other).hidden = other !== name;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name === "track" ? "browse" : name}` ? "page" : null;
  for (const field of section.querySelectorAll("form [name]")) {
    if (field.type === "checkbox") field.checked = choices[field.name] === "true";
    else field.value = choices[field.name] ?? "";
  }
  document.title = `${section.ariaLabel} – Coverdex`;
  showError(null);
  const content = section.querySelector(".content");
  const load = async () => {
    const { title, nodes } = await screens[name]({ choices, argument, signal });
    if (title && !signal.aborted) document.title = `${title} – Coverdex`;
    return nodes;
  };
  await fill(content, load, signal);
  if (signal.aborted) return;
  const focused = section.querySelectorAll(FOCUSABLE)[place.focus] ?? (section.contains(document.activeElement) ? null : content);
  if (byId("sign-in").hidden) focused?.focus({ preventScroll: true });
  scrollTo(0, place.top);
  visit.isReady = true;
}

// Shows this screen with other choices. The same choices are loaded again.
export function go(choices) {
  const hash = `#${shown.name}/${new URLSearchParams(choices)}`;
  if (hash === location.hash) show({ fromTop: true });
  else location.hash = hash;
}

export const offsetOf = (choices) => Math.max(Math.floor(Number(choices.offset)) || 0, 0);

// It pages through what the address asks for, whatever has been typed since.
export function pager(choices, size, total) {
  const offset = offsetOf(choices);
  const last = size * Math.max(Math.ceil(total / size) - 1, 0);
  const button = (label, to, disabled) => element("button", { disabled, onclick: () => go({ ...choices, offset: to }) }, label);
  const range = offset < total ? `${offset + 1}–${Math.min(offset + size, total)} of ${total.toLocaleString("en")}` : "Past the end of the list";
  return element(
    "div",
    { className: "row pager" },
    button("Previous", Math.min(Math.max(offset - size, 0), last), !offset),
    element("span", { role: "status" }, range),
    button("Next", offset + size, offset + size >= total),
  );
}

history.scrollRestoration = "manual";
document.addEventListener("focusin", (event) => (shown.focused = event.target));
window.addEventListener("pagehide", keepPlace);
window.addEventListener("hashchange", () => show());
