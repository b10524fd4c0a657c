// Saving the network in each output format, and the known edges. A plain link could not carry the token.

import { request } from "./api.js";
import { byId, el } from "./dom.js";
import { notify } from "./notices.js";

const FORMATS = [
  ["csv", "CSV", "network.csv"],
  ["json", "JSON", "network.json"],
  ["graphml", "GraphML", "network.graphml"],
  ["dot", "DOT", "network.dot"],
  ["snap", "SNAP", "network.txt"],
];

export function offerDownloads() {
  const menu = byId("download");
  for (const [format, label, name] of FORMATS) {
    const button = el("button", { type: "button" }, label);
    button.addEventListener("click", () => save("network", { format }, name));
    byId("formats").append(button);
  }
  byId("save-known").addEventListener("click", () => save("known", {}, "known.csv"));
  addEventListener("click", ({ target }) => {
    if (target !== menu.firstElementChild) menu.open = false;
  });
  menu.addEventListener("keydown", ({ key }) => {
    if (key === "Escape") menu.open = false;
  });
}

async function save(path, query, name) {
  try {
    const href = URL.createObjectURL(await (await request(path, query)).blob());
    el("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    notify(`${name} could not be saved: ${error.message}`);
  }
}
