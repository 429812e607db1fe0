// Why two recordings match: their sections as two timelines, joined where they align, and the lines that agree.

import { get } from "./api.js";
import { clock, element, span } from "./dom.js";
import { SIDES, passagesOf, pathsOf } from "./paths.js";
import { play, refresh } from "./player.js";
import { fill } from "./screens.js";
import { lane, playhead, sectionBlocks, shareAt } from "./timeline.js";

const THREADS = 24;

export const structureOf = (track) => get(`tracks/${track.track_id}/structure`);

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const player = (sources) => (side, at) => play({ ...sources, side, at });

function ribbons(found, ranges, playAt) {
  const x = (index, time) => (100 * (time - ranges[index][0])) / (ranges[index][1] - ranges[index][0]);
  const band = shape("svg", { viewBox: "0 0 100 10", preserveAspectRatio: "none", class: "ribbons", role: "img", "aria-label": "Where the two align" });
  for (const [above, below] of passagesOf(found)) {
    const points = `${x(0, above[0])},0 ${x(0, above[1])},0 ${x(1, below[1])},10 ${x(1, below[0])},10`;
    const ribbon = shape("polygon", { points }, shape("title", {}, `${span(above)} = ${span(below)}`));
    ribbon.onclick = (event) => {
      const { top, height } = band.getBoundingClientRect();
      const depth = (event.clientY - top) / height;
      const [left, right] = [0, 1].map((end) => (1 - depth) * x(0, above[end]) + depth * x(1, below[end]));
      const along = (100 * shareAt(event, band) - left) / (right - left);
      const [side, [start, end]] = depth < 0.5 ? ["query", above] : ["track", below];
      playAt(side, start + along * (end - start));
    };
    band.append(ribbon);
  }
  const step = Math.ceil(found.alignment_s.length / THREADS);
  for (const [above, below] of found.alignment_s.filter((_, index) => index % step === 0)) {
    band.append(shape("line", { x1: x(0, above), y1: 0, x2: x(1, below), y2: 10 }));
  }
  return band;
}

// A timeline is plain until its sections have come, and stays so if they cannot be had.
function timeline(side, { name, source, range, sections }, playAt) {
  const [start, end] = range;
  const row = (some) => {
    const blocks = sectionBlocks(some).map((one) => ({ ...one, onPlay: (at) => playAt(side, at) }));
    const node = lane(`${name}'s sections`, end, blocks);
    node.classList.add("gaps", "pair");
    node.onclick = (event) => playAt(side, start + (end - start) * shareAt(event, node));
    return node;
  };
  const node = element("div", { className: "timeline" }, row([]), playhead(source, end - start, start));
  sections?.then((some) => node.firstChild.replaceWith(row(some))).catch(() => {});
  return node;
}

const nearing = new IntersectionObserver(
  (entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      nearing.unobserve(target);
      fill(target, target.draw).then(refresh);
    }
  },
  { rootMargin: "100%" },
);

// above has the query's name, source and range of seconds, and may have a function that promises its sections.
// Nothing is fetched until the picture is near the screen: a scan can have hundreds.
export function timelines(found, above, track, trackLabel, paths = pathsOf(found, track)) {
  const playAt = player({ query: above.source, track, paths });
  const caption = ({ name, range }) => element("div", { className: "row faint caption" }, element("span", {}, name), element("span", {}, span(range)));
  const node = element("div", { className: "alignment" });
  node.draw = async () => {
    const { duration_s, sections } = await structureOf(track);
    const query = { ...above, sections: above.sections?.() };
    const below = { name: trackLabel, source: track, range: [0, duration_s], sections: Promise.resolve(sections) };
    const band = ribbons(found, [query.range, below.range], playAt);
    return [caption(query), timeline("query", query, playAt), band, timeline("track", below, playAt), caption(below)];
  };
  nearing.observe(node);
  return node;
}

export function quote(line, side, playAt, name = "") {
  const [text, at] = [line[`${side}_text`], line[`${side}_start_s`]];
  const parts = [element("q", { dir: "auto" }, text), line[`${side}_transcribed`] ? element("span", { className: "tag" }, "machine-transcribed") : null];
  const lead = element("span", { className: "faint" }, at == null ? name : `${name} ▸ ${clock(at)}`.trim());
  if (at == null) return element("div", { className: "quote" }, name ? lead : null, ...parts);
  return element("button", { className: "quote plays", onclick: () => playAt(side, at) }, lead, ...parts);
}

// names are the captions of the two timelines. On a narrow screen nothing else tells the sides apart.
export function agreeingLines(lines, sources, names) {
  if (!lines?.length) return null;
  const playAt = player(sources);
  const pairs = lines.map((line) => element("div", { className: "quotes" }, ...SIDES.map((side, index) => quote(line, side, playAt, names[index]))));
  return element("div", { className: "lines" }, element("div", { className: "faint" }, "Lines that agree"), ...pairs);
}
