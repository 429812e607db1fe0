// Files that are dropped or chosen go to the service one after another, and each gets a place for its answer.

import { upload } from "./api.js";
import { byId, element } from "./dom.js";
import { stop } from "./player.js";
import { failure, go, isShown } from "./screens.js";

const takers = {};

// route gives the address to send a file to, with the options as they are set then.
// answer makes a heading and further nodes of a file's result, and summary makes a node of several results and failures.
export function takeFiles(screen, { route, verb, answer, summary = () => "" }) {
  const [input, results, bar] = ["input", ".results", "progress"].map((selector) => byId(screen).querySelector(selector));
  const overall = element("div");
  const outcomes = new Map(); // by place, so that a second try replaces the first
  let [queue, waiting] = [Promise.resolve(), 0];

  async function send(file, path, place) {
    const heading = place.firstChild;
    Object.assign(bar, { hidden: false, value: 0 });
    heading.textContent = `Uploading ${file.name}…`;
    const onProgress = (share) => {
      bar.value = share;
      if (share < 1) return;
      bar.removeAttribute("value");
      heading.textContent = `${verb} ${file.name}…`;
    };
    try {
      const result = { ...(await upload(path, file, onProgress)), query: file.name }; // a form spells a quotation mark as %22
      const [text, ...nodes] = answer(file, result);
      heading.textContent = text;
      place.append(...nodes.filter(Boolean));
      outcomes.set(place, result);
    } catch (error) {
      heading.textContent = `No answer for ${file.name}`;
      place.append(failure(error, () => enqueue(file, place)));
      outcomes.set(place, { path: file.name, message: error.message });
    }
    overall.replaceChildren(outcomes.size > 1 ? summary([...outcomes.values()]) : "");
    bar.hidden = !--waiting;
  }

  function enqueue(file, place) {
    const path = route();
    place.replaceChildren(element("h2", { className: "outcome", role: "status" }, `Waiting: ${file.name}`));
    waiting++;
    queue = queue.then(() => send(file, path, place));
  }

  // New files replace the answers on the screen only once all of those have come.
  takers[screen] = (files) => {
    if (!files.length) return;
    if (!isShown(screen)) location.hash = `#${screen}`;
    else if (byId(screen).querySelector(".content h2")) go(byId("find-titles").checked ? { titles: true } : {}); // or another search would hide the answers
    if (!waiting) {
      stop();
      outcomes.clear();
      overall.replaceChildren();
      results.replaceChildren(overall);
    }
    for (const file of files) enqueue(file, results.appendChild(element("article")));
  };
  input.onchange = () => {
    takers[screen]([...input.files]);
    input.value = ""; // so that choosing the same file again counts as a change
  };
}

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    for (const zone of document.querySelectorAll(".drop")) zone.classList.toggle("over", type === "dragover");
    if (type === "drop") takers[isShown("scan") ? "scan" : "find"]([...event.dataTransfer.files]);
  });
}
