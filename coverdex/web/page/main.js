// Starting the page, and signing in.

import { request } from "./api.js";
import "./browse.js";
import { byId, showError } from "./dom.js";
import "./duplicates.js";
import "./find.js";
import "./review.js";
import "./scan.js";
import { show } from "./screens.js";
import "./track.js";
import "./works.js";

byId("sign-in").onsubmit = async (event) => {
  event.preventDefault();
  try {
    await request("session", { method: "POST", headers: { Authorization: `Bearer ${byId("token").value}` } });
  } catch (error) {
    showError(error.status === 401 ? "That token was not accepted." : error.message);
    return;
  }
  byId("sign-in").hidden = true;
  show();
};

show();
