// The catalogue's works or disagreements, page by page, and the versions on a track's screen.

import { get } from "./api.js";
import { clock, counted, element, fileFormat, line, pathLines, trackLink, trackName, workLink } from "./dom.js";
import { RELATIONS, keyShift } from "./evidence.js";
import { across, pathsFrom } from "./paths.js";
import { momentIn, play } from "./player.js";
import { addScreen, offsetOf, pager, unfolded } from "./screens.js";

const PAGE_ITEMS = 20;
const FIRST_ROWS = 8;
const FIELDS = { title: "title", iswc: "ISWC" };

const iswc = (track) => Object.entries(track.metadata).find(([key]) => key.toLowerCase() === "iswc")?.[1] ?? track.tags.iswc;

const fromStart = (track) => () => play({ side: "track", track, at: 0 });

function row(track, { relation, shift = [], remarks = [], isCopy, onPlay = fromStart(track) } = {}) {
  const details = line(relation, ...shift, clock(track.duration_s), fileFormat(track), track.work && `work: ${track.work}`, iswc(track));
  const notes = remarks.map((remark) => element("div", { className: "verdict possible" }, remark));
  const button = element("button", { className: "plays", onclick: onPlay, ariaLabel: `Play ${trackName(track)}` }, "Play");
  return element("li", { className: isCopy ? "member copy" : "member" }, button, element("div", {}, trackLink(track), details, ...notes, ...pathLines(track)));
}

// Each item holds the arguments of a row. A standard can have a thousand, so the later ones are made on request.
function rows(items) {
  const key = items[0][0].track_id;
  const make = (chosen) => chosen.map((item) => row(...item));
  const shown = items.length > FIRST_ROWS + 2 && !unfolded().includes(key) ? FIRST_ROWS : items.length;
  const list = element("ul", {}, ...make(items.slice(0, shown)));
  function unfold() {
    const rest = make(items.slice(shown));
    unfolded().push(key);
    list.lastChild.replaceWith(...rest);
    rest[0].firstChild.focus();
  }
  if (shown < items.length) list.append(element("li", {}, element("button", { onclick: unfold }, `Show ${items.length - shown} more`)));
  return list;
}

const headed = (heading, tracks) => (tracks.length ? [element("h3", {}, heading), rows(tracks.map((track) => [track]))] : []);

// The key and tempo of a track against those of another in its work.
function shift({ transpositions_semitones: keys, tempo_ratios: tempos }, { track_id }, { track_id: base }) {
  if (track_id === base || !(track_id in keys && base in keys)) return [];
  return [keyShift(((keys[track_id] - keys[base] + 17) % 12) - 5), `tempo × ${(tempos[track_id] / tempos[base]).toFixed(2)}`];
}

// The other tracks of a track's work. Each plays from the place that is heard now, and Switch goes back.
export function versions(track, group) {
  const reached = pathsFrom(track, group);
  const copies = group.recordings.find((recording) => recording.some((copy) => copy.track_id === track.track_id));
  const relation = (other) => {
    const both = [other, track].map(({ track_id }) => group.relations[track_id]);
    return RELATIONS[copies.includes(other) ? (["speed", "edit"].find((kind) => both.includes(kind)) ?? "copy") : "version"];
  };
  const about = (other) => {
    const paths = reached[other.track_id] ?? [];
    const aligned = () => play({ side: "track", query: track, track: other, paths, at: across(paths, "query", momentIn(track) ?? 0).at });
    return [other, { relation: relation(other), shift: shift(group, other, track), onPlay: paths.length ? aligned : fromStart(other) }];
  };
  const others = [...new Set([...copies, ...group.recordings.flat()])].filter((other) => other.track_id !== track.track_id);
  const note = others.length ? "Each plays from the place that you are hearing, and Switch goes back." : `The catalogue has no other version or copy${track.paths.length > 1 ? ", apart from the files above" : ""}.`;
  const links = [
    workLink(track, group.work ?? group.work_id),
    (copies.length > 1 || track.paths.length > 1) && element("a", { href: `#duplicates/search=${track.track_id}` }, "Which files to keep"),
    element("a", { href: `#find/track=${track.track_id}` }, "Search with this track"),
  ];
  return [
    element("p", { className: "faint" }, note),
    others.length > 0 && rows(others.map(about)),
    ...headed("Contained in", group.contained_in),
    element("p", { className: "row" }, ...links.filter(Boolean)),
  ];
}

function work(group) {
  const about = (track, index) => ({
    relation: RELATIONS[group.relations[track.track_id] ?? (group.recordings.length > 1 ? "version" : "")],
    shift: shift(group, track, group.recordings[0][0]),
    remarks: [
      ...(group.disagreeing.includes(track.track_id) ? ["The metadata names another work"] : []),
      ...(group.differing[track.track_id] ?? []).map((field) => `Another ${FIELDS[field]}`),
    ],
    isCopy: index > 0,
  });
  const members = group.recordings.flatMap((copies) => copies.map((track, index) => [track, about(track, index)]));
  const [named] = members.find(([track]) => track.title && !group.differing[track.track_id]) ?? members[0];
  return element(
    "li",
    { className: "card" },
    element("h2", {}, group.work ?? named.title ?? trackName(named)),
    element("div", { className: "faint" }, `${counted(group.recordings.length, "recording")}, ${counted(members.length, "track")} · id\u00a0${group.work_id}`),
    rows(members),
    ...headed("Contained in", group.contained_in),
    ...headed("The metadata names this work, but these were not joined", group.apart),
  );
}

function disagreement({ field, same_work, sides }) {
  const value = ([track]) => (field === "iswc" ? iswc(track) : track.title) ?? trackName(track);
  const heading = same_work ? `One work, different ${FIELDS[field]}s` : `One ${FIELDS[field]}, different music: ${value(sides[0])}`;
  const side = (tracks, index) => headed(same_work ? value(tracks) : `Music ${index + 1}`, tracks);
  return element("li", { className: "card" }, element("h2", {}, heading), ...sides.flatMap(side));
}

const LISTS = {
  works: { key: "groups", noun: "work", card: work, none: "No two tracks are versions or copies of each other.", note: "A track without a version or a copy is listed only in the catalogue." },
  disagreements: { key: "disagreements", noun: "disagreement", card: disagreement, none: "No title or ISWC disagrees with the music." },
};

addScreen("works", async ({ choices, signal }) => {
  if (choices.track) {
    const card = work(await get(`tracks/${encodeURIComponent(choices.track)}/work`, {}, signal));
    return { title: `Work: ${card.firstChild.textContent}`, nodes: [element("p", {}, element("a", { href: "#works" }, "All works")), element("ol", {}, card)] };
  }
  const list = Object.hasOwn(LISTS, choices.list) ? choices.list : "works";
  const { search, titles } = choices;
  const page = await get(list, { search, titles, offset: offsetOf(choices), limit: PAGE_ITEMS }, signal);
  const { key, noun, card, none, note } = LISTS[list];
  const count = `${counted(page.total, noun)}${search ? ` with “${search}”` : ""}`;
  const nodes = [
    element("p", { id: "works-count", role: "status" }, page.total || search ? count : none),
    element("ol", {}, ...page[key].map(card)),
    (page.total > PAGE_ITEMS || offsetOf(choices) > 0) && pager(choices, PAGE_ITEMS, page.total),
    note && element("p", { className: "faint" }, note),
  ];
  return { title: list[0].toUpperCase() + list.slice(1), nodes };
});
