// Talking to the service. Every failure becomes an Error whose message can be shown.

import { byId } from "./dom.js";

const UNREACHABLE = "The service cannot be reached. Is it still running?";

function failure(status, body) {
  if (status === 401) {
    byId("sign-in").hidden = false;
    byId("token").focus();
    return new Error("Sign in with the catalogue's token first.");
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

export const get = async (path) => (await request(path)).json();

// fetch cannot report an upload's progress.
export function upload(route, file, onProgress = () => {}, signal = null) {
  return new Promise((resolve, reject) => {
    const call = new XMLHttpRequest();
    const form = new FormData();
    form.append("file", file);
    call.open("POST", `api/${route}`);
    call.responseType = "json";
    call.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    call.onload = () => (call.status === 200 ? resolve(call.response) : reject(failure(call.status, call.response)));
    call.onerror = () => reject(new Error(`${UNREACHABLE} If it is, the file may be unreadable or too large.`));
    if (signal) signal.onabort = () => call.abort();
    call.send(form);
  });
}
