// Drop a concert or a mix, see what is played when.

import { checkAccess, post } from "./api.js";
import { clock, element, span, stem, trackName } from "./dom.js";
import { downloads } from "./downloads.js";
import { takeFiles } from "./dropping.js";
import { card } from "./evidence.js";
import { pathsOf } from "./paths.js";
import { play } from "./player.js";
import { addScreen } from "./screens.js";
import { colourAt, lane, shareAt, timeline } from "./timeline.js";

function answer(file, scan) {
  const { plays, duration_s } = scan;
  const paths = plays.flatMap((played) => pathsOf(played));
  const playAt = (at) => play({ side: "query", query: file, at, paths });
  const tracks = [...new Set(plays.map((played) => played.track_id))];
  const blocks = plays.map((played, index) => ({
    ...played,
    texts: [`${index + 1}\n${trackName(played)}`, `${index + 1}`],
    title: `${trackName(played)}, ${span([played.start_s, played.end_s])}`,
    background: colourAt(tracks.indexOf(played.track_id)),
    onPlay: playAt,
  }));
  const row = lane("Plays", duration_s, blocks, true);
  row.classList.add("gaps");
  row.onclick = (event) => playAt(duration_s * shareAt(event, row));
  const cards = plays.map((played, index) => {
    const query = { name: "Recording", source: file, range: [played.start_s, played.end_s] };
    const item = card(query, played, element("strong", {}, `${index + 1}. ${span(query.range)}`), paths);
    item.style.borderLeft = `.5rem solid ${blocks[index].background}`;
    return item;
  });
  return [
    `${plays.length || "No"} play${plays.length === 1 ? "" : "s"} in ${file.name}, ${clock(duration_s)}`,
    timeline(file, duration_s, row),
    element("p", { className: "faint" }, "Click the timeline to hear that moment; Switch goes to the same place in the track."),
    downloads(stem(file.name), (format) => post(`reports/scan?format=${format}`, scan), { cue: "Cue sheet", txt: "Audacity labels" }),
    element("ol", {}, ...cards),
  ];
}

takeFiles("scan", { route: () => "scan", verb: "Scanning", answer });

addScreen("scan", ({ signal }) => checkAccess(signal).then(() => ({ nodes: [] })));
