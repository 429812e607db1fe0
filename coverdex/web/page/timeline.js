// Lanes of coloured blocks along a recording, and the line that follows the sound.

import { clock, element, span } from "./dom.js";

// The same as in plots: COLOURS in segmenters/drawing.py.
const COLOURS = ["#77aadd", "#ee8866", "#44bb99", "#eedd88", "#bb99ee", "#ffaabb", "#99ddff", "#bbcc33", "#c9a27c", "#9aa7ad"];
const SILENT = "#e6e6e6";
const ZOOMED_PX_PER_S = 32; // enough for the name of a chord that lasts a second
const ZOOMED_TICK_S = 5;

export const colourAt = (index) => COLOURS[index % COLOURS.length];

export function colour(label) {
  if (["silence", "speech"].includes(label) || !/^[a-z]+$/i.test(label)) return SILENT;
  return colourAt([...label.toUpperCase()].reduce((sum, letter) => 26 * sum + letter.charCodeAt(0) - 64, 0) - 1);
}

const isWorthListing = (section) => section.label !== "silence" || section.end_s - section.start_s >= 1.5;

// Roots a fifth apart have neighbouring hues, and a minor chord is darker.
export const chordBlocks = (chords) =>
  chords.filter(({ label }) => label !== "N").map((chord) => {
    const [root, quality] = chord.label.split(":");
    const fifths = "FCGDAEB".indexOf(root[0]) + ({ "#": 7, b: 5 }[root[1]] ?? 0);
    const name = quality === "min" ? `${root}m` : root;
    return { ...chord, texts: [name], title: `${name}, ${span([chord.start_s, chord.end_s])}`, background: `hsl(${30 * fifths} ${quality === "min" ? "35% 68%" : "85% 82%"})` };
  });

export function barLines(downbeats, duration) {
  const lines = downbeats.map(() => element("i"));
  lines.forEach((line, index) => (line.style.left = `${(100 * downbeats[index]) / duration}%`));
  return element("div", { className: "bar-lines", role: "img", ariaLabel: `${downbeats.length} bars` }, ...lines);
}

export function sectionBlocks(sections, withFunction = true) {
  return sections.filter(isWorthListing).map((section) => {
    const name = section.function && section.function !== section.label ? `${section.label} ${section.function}` : section.label;
    return {
      ...section,
      texts: section.label === "silence" ? [] : [...(withFunction ? [name.replace(" ", "\n")] : []), section.label],
      title: `${name}, ${span([section.start_s, section.end_s])}${section.bars ? `, ${section.bars} bar${section.bars > 1 ? "s" : ""}` : ""}`,
      background: colour(section.label),
    };
  });
}

// A block shows the fullest of its texts that fits, and none rather than part of one.
const fitting = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    for (const text of [...target.texts, ""]) {
      target.firstChild.textContent = text;
      if (target.firstChild.offsetWidth <= target.clientWidth - 3) break;
    }
  }
});

// A lane is one stop for the Tab key; the arrow keys move along it. onPlay is told the moment that was clicked.
export function lane(name, duration, items, tall = false) {
  const blocks = items.map(({ start_s, end_s, texts, title, background, onPlay }, index) => {
    const block = element("button", { className: "plays", title, ariaLabel: `Play ${title}`, tabIndex: index ? -1 : 0, texts }, element("span"));
    Object.assign(block.style, { left: `${(100 * start_s) / duration}%`, width: `${(100 * (end_s - start_s)) / duration}%`, background });
    block.onclick = (event) => {
      event.stopPropagation();
      onPlay(event.detail ? start_s + (end_s - start_s) * shareAt(event, block) : start_s);
    };
    block.onkeydown = (event) => blocks[index + { ArrowLeft: -1, ArrowRight: 1 }[event.key]]?.focus();
    fitting.observe(block);
    return block;
  });
  return element("div", { className: tall ? "lane tall" : "lane", role: "toolbar", ariaLabel: name }, ...blocks);
}

export function shareAt(event, node) {
  const { left, width } = node.getBoundingClientRect();
  return Math.min(Math.max((event.clientX - left) / width, 0), 1);
}

export const playhead = (source, duration, start = 0) => element("div", { className: "playhead", hidden: true, source, duration, start });

function ticks(duration, count, step) {
  const marks = Array.from({ length: count }, (_, index) => element("span", {}, clock(index * step)));
  marks.forEach((mark, index) => (mark.style.left = `${(100 * index * step) / duration}%`));
  return element("div", { className: "ticks faint" }, ...marks);
}

export function timeline(source, duration, ...rows) {
  const ends = element("div", { className: "row faint ends" }, ...[0, 0.5, 1].map((share) => element("span", {}, clock(share * duration))));
  return element("div", { className: "card" }, element("div", { className: "scroller" }, element("div", { className: "timeline" }, ...rows, playhead(source, duration), ends)));
}

// It widens a timeline until the chords can be read, and then shows the place that is heard.
export function zoomButton(card, duration) {
  const [node, head] = [".timeline", ".playhead"].map((selector) => card.querySelector(selector));
  function onclick() {
    if (!node.querySelector(".ticks")) node.append(ticks(duration, Math.floor(duration / ZOOMED_TICK_S), ZOOMED_TICK_S));
    const isZoomed = node.classList.toggle("zoomed");
    node.style.minWidth = isZoomed ? `${ZOOMED_PX_PER_S * duration}px` : "";
    node.parentNode.scrollLeft = head.offsetLeft - node.parentNode.clientWidth / 4;
    button.textContent = isZoomed ? "Zoom out" : "Zoom in";
  }
  const button = element("button", { onclick }, "Zoom in");
  return button;
}
