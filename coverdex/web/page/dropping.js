// Files that are dropped or chosen go to the service one after another, and each gets a place for its answer.

import { upload } from "./api.js";
import { byId, element, showError } from "./dom.js";
import { stop } from "./player.js";

const views = {};

// route gives the address to send a file to, with the options as they are set then.
export function takeFiles(view, route, verb, show) {
  const [input, results, bar] = ["input", ".results", "progress"].map((selector) => byId(view).querySelector(selector));
  let running = null;

  async function one(file, place, signal) {
    const say = (text) => (place.firstChild.textContent = text);
    Object.assign(bar, { hidden: false, value: 0 });
    say(`Uploading ${file.name}…`);
    const onProgress = (share) => {
      bar.value = share;
      if (share < 1) return;
      bar.removeAttribute("value");
      say(`${verb} ${file.name}…`);
    };
    try {
      const [heading, ...nodes] = show(file, await upload(route(), file, onProgress, signal));
      say(heading);
      place.append(...nodes.filter(Boolean));
    } catch (error) {
      say(`No answer for ${file.name}`);
      place.append(element("p", { className: "fault", role: "alert" }, error.message));
    }
  }

  views[view] = async (files) => {
    if (!files.length) return;
    running?.abort();
    const { signal } = (running = new AbortController());
    location.hash = `#${view}`;
    showError(null);
    stop();
    const places = files.map((file) => element("article", {}, element("h2", { className: "outcome", role: "status" }, `Waiting: ${file.name}`)));
    results.replaceChildren(...places);
    for (const [index, file] of files.entries()) await one(file, places[index], signal);
    bar.hidden = true;
  };
  input.onchange = () => {
    views[view]([...input.files]);
    input.value = ""; // so that choosing the same file again counts as a change
  };
}

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    for (const zone of document.querySelectorAll(".drop")) zone.classList.toggle("over", type === "dragover");
    if (type === "drop") views[byId("scan").hidden ? "find" : "scan"]([...event.dataTransfer.files]);
  });
}
