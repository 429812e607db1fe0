// The recordings that have several files, and which of those to keep.

import { get, request } from "./api.js";
import { clock, counted, element, fileFormat, fileName, line, size, trackName, workLink } from "./dom.js";
import { downloads } from "./downloads.js";
import { playButton } from "./evidence.js";
import { addScreen, offsetOf, pager } from "./screens.js";

const PAGE_RECORDINGS = 20;
const VERDICTS = { keep: ["Keep", "accepted"], spare: ["Spare", "possible"], link: ["Link", ""], missing: ["Missing", ""] };

// People delete by this list, so a row bears its own file's name. Its track may be named after another file.
function row({ track, path, size_bytes, verdict, reason }) {
  const [label, className] = VERDICTS[verdict];
  const button = playButton("Play", { side: "track", track, at: 0 });
  Object.assign(button, { ariaLabel: `Play ${fileName(path)}`, disabled: verdict === "missing" });
  const about = [
    element("div", {}, element("span", { className: `verdict ${className}` }, label), " ", element("a", { href: `#track/${track.track_id}`, className: "name" }, fileName(path))),
    element("div", {}, path),
    line(size(size_bytes), fileFormat(track), clock(track.duration_s)),
    element("div", { className: "faint" }, `Why: ${reason}`),
  ];
  return element("li", { className: "member" }, button, element("div", {}, ...about));
}

function card({ files, spare_bytes, work_id }) {
  const summary = line(counted(files.length, "file"), `${spare_bytes ? size(spare_bytes) : "none"} spare`, workLink(files[0].track, work_id));
  summary.className = "faint";
  return element("li", { className: "card" }, element("h2", {}, trackName({ ...files[0].track, path: files[0].path })), summary, element("ul", {}, ...files.map(row)));
}

addScreen("duplicates", async ({ choices, signal }) => {
  const { search = "" } = choices;
  const { total, spare_bytes, duplicates } = await get("duplicates", { search, offset: offsetOf(choices), limit: PAGE_RECORDINGS }, signal);
  const count = `${counted(total, "recording")} with ${search ? `“${search}” and ` : ""}several files`;
  const nodes = [
    element("p", { role: "status" }, spare_bytes ? `${count}. The spare files take ${size(spare_bytes)}.` : `${count}.`),
    total > 0 && element("p", { className: "faint" }, "Coverdex deletes nothing. It compares the sound, not tags or pictures."),
    total > 0 && downloads("duplicates", (format) => request(`reports/duplicates?${new URLSearchParams({ search, format })}`)),
    element("ol", {}, ...duplicates.map(card)),
    (total > PAGE_RECORDINGS || offsetOf(choices) > 0) && pager(choices, PAGE_RECORDINGS, total),
  ];
  return { nodes };
});
