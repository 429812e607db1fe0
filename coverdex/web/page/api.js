// Talking to the service. Every failure becomes an Error whose message can be shown.

import { byId } from "./dom.js";

const UNREACHABLE = "The service cannot be reached. Is it still running?";

function failure(status, body) {
  if (status === 401) {
    byId("sign-in").hidden = false;
    byId("token").focus();
    return Object.assign(new Error("Sign in with the catalogue's token first."), { status });
  }
  return new Error(typeof body?.detail === "string" ? body.detail : `The service answered with status ${status}.`);
}

export async function request(path, options) {
  const response = await fetch(`api/${path}`, options).catch(() => {
    throw new Error(UNREACHABLE);
  });
  if (!response.ok) throw failure(response.status, await response.json().catch(() => null));
  return response;
}

export async function get(path, parameters = {}, signal = null) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  return (await request(given.length ? `${path}?${new URLSearchParams(given)}` : path, { signal })).json();
}

export const post = (path, body) => request(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

// For the screens that have nothing to load: it shows early whether a token is needed.
export const checkAccess = (signal) => get("tracks", { limit: 1 }, signal);

// fetch cannot report an upload's progress.
export function upload(route, file, onProgress = () => {}) {
  return new Promise((resolve, reject) => {
    const call = new XMLHttpRequest();
    const form = new FormData();
    form.append("file", file);
    call.open("POST", `api/${route}`);
    call.responseType = "json";
    call.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    call.onload = () => (call.status === 200 ? resolve(call.response) : reject(failure(call.status, call.response)));
    call.onerror = () => reject(new Error(`${UNREACHABLE} If it is, the file may be unreadable or too large.`));
    call.send(form);
  });
}
