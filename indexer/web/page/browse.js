// The catalogue, page by page. The address holds the search and the page, so Back works.

import { get } from "./api.js";
import { byId, clock, element, trackLink } from "./dom.js";

const PAGE_TRACKS = 25;

function go(search, offset) {
  location.hash = `#browse/${new URLSearchParams({ search, offset })}`;
}

export async function browse(argument, isCurrent) {
  const asked = new URLSearchParams(argument);
  const search = asked.get("search") ?? "";
  const offset = Number(asked.get("offset")) || 0;
  byId("search").value = search;
  byId("count").textContent = "Loading…";
  const { total, tracks } = await get(`tracks?${new URLSearchParams({ search, offset, limit: PAGE_TRACKS })}`);
  if (!isCurrent()) return;
  const row = (track) => element("li", {}, trackLink(track), element("div", { className: "faint" }, `${clock(track.duration_s)} · ${track.path}`));
  byId("tracks").replaceChildren(...tracks.map(row));
  byId("count").textContent = tracks.length ? `${offset + 1}–${offset + tracks.length} of ${total.toLocaleString("en")}` : "No tracks found";
  Object.assign(byId("previous"), { disabled: !offset, onclick: () => go(search, Math.max(offset - PAGE_TRACKS, 0)) });
  Object.assign(byId("next"), { disabled: offset + PAGE_TRACKS >= total, onclick: () => go(search, offset + PAGE_TRACKS) });
}

byId("search-form").onsubmit = (event) => {
  event.preventDefault();
  go(byId("search").value, 0);
};
