// The catalogue, page by page.

import { get } from "./api.js";
import { clock, element, fileFormat, line, pathLines, trackLink } from "./dom.js";
import { addScreen, offsetOf, pager } from "./screens.js";

const PAGE_TRACKS = 25;

const row = (track) => element("li", {}, trackLink(track), line(clock(track.duration_s), fileFormat(track), track.key, track.tempo_bpm && `${Math.round(track.tempo_bpm)} BPM`), ...pathLines(track));

addScreen("browse", async ({ choices, signal }) => {
  const { total, tracks } = await get("tracks", { search: choices.search, offset: offsetOf(choices), limit: PAGE_TRACKS }, signal);
  const count = element("div", { id: "count" }, total ? pager(choices, PAGE_TRACKS, total) : "No tracks found");
  return { nodes: [element("ul", { id: "tracks" }, ...tracks.map(row)), count] };
});
