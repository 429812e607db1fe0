// Drop a concert or a mix, see what is played when.

import { clock, element, span, trackName } from "./dom.js";
import { takeFiles } from "./dropping.js";
import { card } from "./evidence.js";
import { play } from "./player.js";
import { colourAt, lane, shareAt, timeline } from "./timeline.js";

takeFiles("scan", () => "scan", "Scanning", (file, { plays, duration_s }) => {
  const tracks = [...new Set(plays.map((one) => one.track_id))];
  const blocks = plays.map((one, index) => ({
    ...one,
    texts: [`${index + 1}\n${trackName(one)}`, `${index + 1}`],
    title: `${trackName(one)}, ${span([one.start_s, one.end_s])}`,
    background: colourAt(tracks.indexOf(one.track_id)),
    onPlay: (at) => play({ side: "query", query: file, track: one, at, alignment: one.alignment_s }),
  }));
  const row = lane("Plays", duration_s, blocks, true);
  row.classList.add("gaps");
  row.onclick = (event) => play({ side: "query", query: file, at: duration_s * shareAt(event, row) });
  const cards = plays.map((one, index) => {
    const query = { name: "Recording", source: file, range: [one.start_s, one.end_s] };
    const item = card(query, one, element("strong", {}, `${index + 1}. ${span([one.start_s, one.end_s])}`));
    item.style.borderLeft = `.5rem solid ${blocks[index].background}`;
    return item;
  });
  return [
    `${plays.length || "No"} play${plays.length === 1 ? "" : "s"} in ${file.name}, ${clock(duration_s)}`,
    timeline(file, duration_s, row),
    element("p", { className: "faint" }, "Click the timeline to hear that moment; Switch goes to the same place in the track."),
    element("ol", {}, ...cards),
  ];
});
