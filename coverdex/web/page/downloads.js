// Buttons that save results as `--out` writes them.

import { element, showError } from "./dom.js";

const TABLES = { csv: "CSV", xlsx: "Excel", parquet: "Parquet" };

// ask is given a format, and promises the service's response.
export function downloads(name, ask, moreFormats = {}) {
  async function save(format) {
    showError(null);
    const file = await (await ask(format)).blob();
    const href = URL.createObjectURL(file);
    element("a", { href, download: `${name}.${file.type === "application/zip" ? "zip" : format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  const button = ([format, label]) => element("button", { onclick: () => save(format).catch((error) => showError(error.message)) }, label);
  return element("div", { className: "row downloads" }, "Download:", ...Object.entries({ ...TABLES, ...moreFormats }).map(button));
}
