// Files that are dropped or chosen go to the service one after another, and each gets a place for its answer.

import { post, upload } from "./api.js";
import { byId, element, showError } from "./dom.js";
import { stop } from "./player.js";
import { failure, isShown } from "./screens.js";

const takers = {};

// Buttons that save results as `--out` writes them. kind is "scan" or "query".
export function downloads(kind, results, formats, name) {
  async function save(format) {
    showError(null);
    const file = await (await post(`reports/${kind}?format=${format}`, results)).blob();
    const href = URL.createObjectURL(file);
    element("a", { href, download: `${name.replace(/\.[^.]*$/, "")}.${file.type === "application/zip" ? "zip" : format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  const button = ([format, label]) => element("button", { onclick: () => save(format).catch((error) => showError(error.message)) }, label);
  return element("div", { className: "row downloads" }, "Download:", ...Object.entries({ csv: "CSV", xlsx: "Excel", parquet: "Parquet", ...formats }).map(button));
}

// route gives the address to send a file to, with the options as they are set then.
// answer makes a heading and further nodes of a file's result, and summary makes a node of several results.
export function takeFiles(screen, { route, verb, answer, summary = () => "" }) {
  const [input, results, bar] = ["input", ".results", "progress"].map((selector) => byId(screen).querySelector(selector));
  const overall = element("div");
  let [queue, waiting, answered] = [Promise.resolve(), 0, []];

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
      const result = await upload(path, file, onProgress);
      const [text, ...nodes] = answer(file, result);
      heading.textContent = text;
      place.append(...nodes.filter(Boolean));
      overall.replaceChildren(answered.push(result) > 1 ? summary(answered) : "");
    } catch (error) {
      heading.textContent = `No answer for ${file.name}`;
      place.append(failure(error, () => enqueue(file, place)));
    }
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
    if (!waiting) {
      stop();
      answered = [];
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
