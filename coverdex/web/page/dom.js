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
  const two = (count) => String(count % 60).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  return `${minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes)}`}:${two(whole)}`;
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const span = ([start, end]) => `${clock(start)}–${clock(end)}`;

export function size(bytes) {
  const [unit, scale] = bytes >= 1e9 ? ["GB", 1e9] : bytes >= 1e5 ? ["MB", 1e6] : ["kB", 1e3];
  return `${(bytes / scale).toFixed(1)} ${unit}`;
}

export const fileName = (path) => path.split(/[\\/]/).pop();

export const stem = (name) => name.replace(/\.[^.]*$/, "");

export function trackName(track) {
  const title = track.title ?? fileName(track.path);
  return track.artist ? `${track.artist} – ${title}` : title;
}

export const trackLink = (track) => element("a", { href: `#track/${track.track_id}`, className: "name" }, trackName(track));

// By way of a track, since the list of works lacks those of one file.
export const workLink = ({ track_id }, name) => element("a", { href: `#works/track=${track_id}` }, `Work ${name}`);

export function pathLines(track) {
  const label = (path, index) => (path in track.links ? "Link: " : index ? "Identical file: " : "");
  return track.paths.map((path, index) => element("div", { className: "faint" }, label(path, index) + path));
}

// On a narrow screen it breaks between its parts.
export function line(...parts) {
  const given = parts.filter(Boolean);
  return element("div", {}, ...given.flatMap((part, index) => [element("span", { className: "part" }, part, index + 1 < given.length ? " ·" : ""), " "]));
}

export function facts(pairs) {
  return element("dl", {}, ...pairs.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
}

export const fileFormat = (track) => [track.format?.toUpperCase(), track.bit_rate_kbps && `${track.bit_rate_kbps} kbit/s`].filter(Boolean).join(", ");

export const isShortcut = (event) => !event.target.matches("input[type=search], input[type=password], select") && !event.ctrlKey && !event.metaKey && !event.altKey;
