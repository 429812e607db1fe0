// The catalogue's works, or its disagreements, page by page. The address holds the choices, so Back works.

import { get } from "./api.js";
import { byId, clock, counted, element, fileFormat, pager, trackLink, trackName } from "./dom.js";
import { RELATIONS, playButton } from "./evidence.js";

const PAGE_ITEMS = 20;
const FIRST_ROWS = 8;
const FIELDS = { title: "title", iswc: "ISWC" };

const iswc = (track) => Object.entries(track.metadata).find(([key]) => key.toLowerCase() === "iswc")?.[1] ?? track.tags.iswc;

function row(track, { relation, remarks = [], isCopy } = {}) {
  const details = [relation, clock(track.duration_s), fileFormat(track), track.work && `work: ${track.work}`, iswc(track)].filter(Boolean).join(" · ");
  const files = track.paths.map((path, index) => element("div", { className: "faint" }, path in track.links ? `Link: ${path}` : index ? `Identical file: ${path}` : path));
  const button = Object.assign(playButton("Play", { side: "track", track, at: 0 }), { ariaLabel: `Play ${trackName(track)}` });
  const notes = remarks.map((remark) => element("div", { className: "verdict possible" }, remark));
  return element("li", { className: isCopy ? "member copy" : "member" }, button, element("div", {}, trackLink(track), element("div", {}, details), ...notes, ...files));
}

// Each item holds the arguments of a row. A standard can have a thousand, so the later ones are made on request.
function rows(items) {
  const make = (some) => some.map((item) => row(...item));
  const shown = items.length > FIRST_ROWS + 2 ? FIRST_ROWS : items.length;
  const list = element("ul", {}, ...make(items.slice(0, shown)));
  const more = element("li", {}, element("button", { onclick: () => more.replaceWith(...make(items.slice(shown))) }, `Show ${items.length - shown} more`));
  if (shown < items.length) list.append(more);
  return list;
}

function work(group) {
  const about = (track, index) => ({
    relation: RELATIONS[group.relations[track.track_id] ?? (group.recordings.length > 1 ? "version" : "")],
    remarks: [
      ...(group.disagreeing.includes(track.track_id) ? ["The metadata names another work"] : []),
      ...(group.differing[track.track_id] ?? []).map((field) => `Another ${FIELDS[field]}`),
    ],
    isCopy: index > 0,
  });
  const members = group.recordings.flatMap((copies) => copies.map((track, index) => [track, about(track, index)]));
  const [named] = members.find(([track]) => track.title && !group.differing[track.track_id]) ?? members[0];
  const others = (heading, tracks) => (tracks.length ? [element("h3", {}, heading), rows(tracks.map((track) => [track]))] : []);
  return element(
    "li",
    { className: "card" },
    element("h2", {}, group.work ?? named.title ?? trackName(named)),
    element("div", { className: "faint" }, `${counted(group.recordings.length, "recording")}, ${counted(members.length, "track")}`),
    rows(members),
    ...others("Contained in", group.contained_in),
    ...others("The metadata names this work, but these were not joined", group.apart),
  );
}

function disagreement({ field, same_work, sides }) {
  const value = ([track]) => (field === "iswc" ? iswc(track) : track.title) ?? trackName(track);
  const heading = same_work ? `One work, different ${FIELDS[field]}s` : `One ${FIELDS[field]}, different music: ${value(sides[0])}`;
  const side = (tracks, index) => [element("h3", {}, same_work ? value(tracks) : `Music ${index + 1}`), rows(tracks.map((track) => [track]))];
  return element("li", { className: "card" }, element("h2", {}, heading), ...sides.flatMap(side));
}

const LISTS = {
  works: { key: "groups", noun: "work", card: work, none: "No two tracks are versions or copies of each other." },
  disagreements: { key: "disagreements", noun: "disagreement", card: disagreement, none: "No title or ISWC disagrees with the music." },
};

function go(offset = 0) {
  const [search, list, titles] = [byId("works-search").value, byId("works-list").value, byId("works-titles").checked];
  location.hash = `#works/${new URLSearchParams({ list, search, titles, offset })}`;
}

export async function showWorks(argument, isCurrent) {
  const asked = new URLSearchParams(argument);
  const list = Object.hasOwn(LISTS, asked.get("list")) ? asked.get("list") : "works";
  const [search, titles, offset] = [asked.get("search") ?? "", asked.get("titles") === "true", Number(asked.get("offset") ?? argument) || 0];
  [byId("works-search").value, byId("works-list").value, byId("works-titles").checked] = [search, list, titles];
  const [count, found] = [byId("works-count"), byId("works-found")];
  count.textContent = "Sorting the catalogue into works…";
  found.replaceChildren();
  const page = await get(`${list}?${new URLSearchParams({ search, titles, offset, limit: PAGE_ITEMS })}`).catch((error) => {
    count.textContent = "";
    throw error;
  });
  if (!isCurrent()) return;
  const { key, noun, card, none } = LISTS[list];
  count.textContent = page.total || search ? `${counted(page.total, noun)}${search ? ` with “${search}”` : ""}` : none;
  found.replaceChildren(element("ol", {}, ...page[key].map(card)), page.total > PAGE_ITEMS || offset ? pager(offset, PAGE_ITEMS, page.total, go) : "");
  window.scrollTo(0, 0);
}

byId("works-form").onsubmit = (event) => {
  event.preventDefault();
  go();
};
byId("works-list").onchange = byId("works-titles").onchange = () => go();
