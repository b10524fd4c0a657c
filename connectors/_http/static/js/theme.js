// Light or dark: the system's choice until the user makes one, and the colours for the canvas.

import { byId, el } from "./dom.js";

const KEY = "netcover-theme";
const NAMES = ["panel", "text", "muted", "edge", "accent", "added", "removed", "tree", "next"];
const system = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

/** The style sheet's colours as they are now, and its font. */
export const colours = {};

function readColours() {
  const probe = document.body.appendChild(el("i"));
  for (const name of NAMES) {
    probe.style.color = `var(--${name})`;
    colours[name] = getComputedStyle(probe).color;
  }
  colours.font = getComputedStyle(root).fontFamily;
  probe.remove();
}

function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null; // Storage is switched off, so the choice lasts for this visit.
  }
}

export function followTheme(onChange) {
  const apply = (theme) => {
    root.dataset.theme = theme ?? (system.matches ? "dark" : "light");
    readColours();
    onChange();
  };
  const chosen = () => stored((storage) => storage.getItem(KEY));
  byId("theme").addEventListener("click", () => {
    const theme = root.dataset.theme === "dark" ? "light" : "dark";
    const asSystem = (theme === "dark") === system.matches;
    stored((storage) => (asSystem ? storage.removeItem(KEY) : storage.setItem(KEY, theme)));
    apply(theme);
  });
  system.addEventListener("change", () => apply(chosen()));
  apply(chosen());
}
