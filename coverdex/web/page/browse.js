// The catalogue, page by page. The address holds the search and the page, so Back works.

import { get } from "./api.js";
import { byId, clock, element, pager, trackLink } from "./dom.js";

const PAGE_TRACKS = 25;

function go(search, offset) {
  location.hash = `#browse/${new URLSearchParams({ search, offset })}`;
}

export async function browse(argument, isCurrent) {
  const asked = new URLSearchParams(argument);
  const search = asked.get("search") ?? "";
  const offset = Number(asked.get("offset")) || 0;
  byId("search").value = search;
  byId("count").replaceChildren("Loading…");
  const { total, tracks } = await get(`tracks?${new URLSearchParams({ search, offset, limit: PAGE_TRACKS })}`);
  if (!isCurrent()) return;
  const row = (track) => element("li", {}, trackLink(track), element("div", { className: "faint" }, `${clock(track.duration_s)} · ${track.path}`));
  byId("tracks").replaceChildren(...tracks.map(row));
  byId("count").replaceChildren(tracks.length ? pager(offset, PAGE_TRACKS, total, (at) => go(search, at)) : "No tracks found");
}

byId("search-form").onsubmit = (event) => {
  event.preventDefault();
  go(byId("search").value, 0);
};
