// Finding a song by a line of its words, and a track's words section by section.

import { quote } from "./alignment.js";
import { clock, counted, element, trackLink, trackName } from "./dom.js";
import { playButton } from "./evidence.js";
import { play } from "./player.js";
import { colour } from "./timeline.js";

function hit(track) {
  const playAt = (side, at) => play({ side, track, at });
  const button = playButton("Play", { side: "track", track, at: track.lines[0]?.track_start_s ?? 0 });
  button.ariaLabel = `Play ${trackName(track)}`;
  return element("li", { className: "card member" }, button, element("div", {}, trackLink(track), ...track.lines.map((line) => quote(line, "track", playAt))));
}

export function wordHits(matches) {
  const heading = matches.length ? `${counted(matches.length, "track")} with such a line, best first` : "No track has such a line";
  return [element("h2", { role: "status" }, heading), element("ol", {}, ...matches.map(hit))];
}

export function trackWords(track, words) {
  if (!words) return [];
  const source = words.is_transcribed ? `Machine-transcribed${words.model ? ` by ${words.model}` : ""}, so some may be misheard.` : null;
  const note = words.text.trim() ? source : "The track was transcribed, and no voice was found.";
  const text = (content) => element("p", { className: "sung", dir: "auto" }, content);
  const section = (one) => {
    const onclick = () => play({ side: "track", track, at: one.start_s, until: one.end_s });
    const button = element("button", { className: "plays", onclick }, `▸ ${clock(one.start_s)} ${one.label} ${one.function ?? ""}`);
    button.style.borderLeftColor = colour(one.label);
    return element("div", { className: "verse" }, button, text(one.text));
  };
  const sections = words.sections.filter((one) => one.text.trim());
  return [
    element("h3", {}, "Words"),
    note && element("p", { className: "faint" }, note),
    words.text.trim() && element("div", { id: "track-words", className: "card" }, ...(sections.length ? sections.map(section) : [text(words.text)])),
  ].filter(Boolean);
}
