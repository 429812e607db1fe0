// Which view the address shows, and signing in.

import { get, request } from "./api.js";
import { browse } from "./browse.js";
import { byId, showError } from "./dom.js";
import "./find.js";
import { showReview } from "./review.js";
import "./scan.js";
import { showTrack } from "./track.js";
import { findWords } from "./words.js";
import { showWorks } from "./works.js";

// The first views have nothing to load, but asking shows early whether a token is needed.
const ask = () => get("tracks?limit=1");
const find = (argument, isCurrent) => Promise.all([ask(), findWords(argument, isCurrent)]);
const VIEWS = { find, scan: ask, browse, track: showTrack, works: showWorks, review: showReview };

async function route() {
  const hash = location.hash;
  const [asked, argument = ""] = hash.slice(1).split("/");
  const view = Object.hasOwn(VIEWS, asked) ? asked : "find";
  for (const name of Object.keys(VIEWS)) byId(name).hidden = name !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${view === "track" ? "browse" : view}` ? "page" : null;
  showError(null);
  await VIEWS[view](argument, () => hash === location.hash).catch((error) => showError(error.message));
}

byId("sign-in").onsubmit = async (event) => {
  event.preventDefault();
  try {
    await request("session", { method: "POST", headers: { Authorization: `Bearer ${byId("token").value}` } });
  } catch {
    showError("That token was not accepted.");
    return;
  }
  byId("sign-in").hidden = true;
  route();
};

window.addEventListener("hashchange", route);
route();
