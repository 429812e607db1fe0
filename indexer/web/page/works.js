// The catalogue sorted into works, page by page.

import { get } from "./api.js";
import { byId, clock, element, fileFormat, pager, trackLink, trackName } from "./dom.js";
import { RELATIONS, playButton } from "./evidence.js";

const PAGE_WORKS = 20;

function row(track, relation, remark, isCopy) {
  const details = [relation, clock(track.duration_s), fileFormat(track), track.work && `work: ${track.work}`].filter(Boolean).join(" · ");
  const files = track.paths.map((path, index) => element("div", { className: "faint" }, index ? `Identical file: ${path}` : path));
  const button = Object.assign(playButton("Play", { side: "track", track, at: 0 }), { ariaLabel: `Play ${trackName(track)}` });
  const about = element("div", {}, trackLink(track), element("div", {}, details), remark && element("div", { className: "verdict possible" }, remark), ...files);
  return element("li", { className: isCopy ? "member copy" : "member" }, button, about);
}

function work(group) {
  const relation = (track) => RELATIONS[group.relations[track.track_id] ?? (group.recordings.length > 1 ? "version" : "")];
  const remark = (track) => (group.disagreeing.includes(track.track_id) ? "The metadata names another work" : null);
  const first = group.recordings[0][0];
  return element(
    "li",
    { className: "card" },
    element("h2", {}, group.work ?? first.title ?? trackName(first)),
    element(
      "ul",
      {},
      ...group.recordings.flatMap((copies) => copies.map((track, index) => row(track, relation(track), remark(track), index > 0))),
      ...group.apart.map((track) => row(track, null, "The metadata names this work, but it was not joined", false)),
    ),
  );
}

export async function showWorks(argument, isCurrent) {
  const offset = Number(argument) || 0;
  byId("works").replaceChildren(element("p", { className: "faint", role: "status" }, "Sorting the catalogue into works…"));
  const groups = await get("groups").finally(() => byId("works").replaceChildren());
  if (!isCurrent()) return;
  const shown = groups.slice(offset, offset + PAGE_WORKS);
  if (!shown.length) return byId("works").append(element("p", { role: "status" }, "No two tracks are versions or copies of each other."));
  byId("works").append(element("ol", {}, ...shown.map(work)), pager(offset, PAGE_WORKS, groups.length, (at) => (location.hash = `#works/${at}`)));
}
