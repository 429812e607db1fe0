// Building the page. Strings only ever become text nodes, so a tag or file name cannot become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child != null));
  return node;
}

export function showError(message) {
  byId("error").textContent = message ?? "";
  byId("error").hidden = !message;
}

export function clock(seconds) {
  const whole = Math.round(seconds || 0);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export const span = ([start, end]) => `${clock(start)}–${clock(end)}`;

export function trackName(track) {
  const title = track.title ?? track.path.split(/[\\/]/).pop();
  return track.artist ? `${track.artist} – ${title}` : title;
}

export const trackLink = (track) => element("a", { href: `#track/${track.track_id}`, className: "name" }, trackName(track));

export function facts(pairs) {
  return element("dl", {}, ...pairs.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
}
