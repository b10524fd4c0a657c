// The body of a table whose rows can be picked, by pointer or keyboard, while the data moves under them.

import { breakable, el, patch } from "./dom.js";
import { moment, visible } from "./format.js";
import { linkTo, onSelect, select, selected } from "./selection.js";

const HOLD = 4000; // Milliseconds for which a list stands still after the pointer or a key moved in it.

export const nameCell = (name, note) =>
  el("td", { title: visible(name) }, el("span", { class: "name" }, breakable(visible(name)), note));
export const whenCell = (time) => el("td", { class: "when" }, moment(time));
export const numberCell = (text) => el("td", { class: "number" }, text);
export const barCell = (text, share) =>
  el("td", { class: "number bar", "--share": (share || 0).toFixed(3) }, text);

export class Picks {
  #body;
  #rows = new Map();
  #picks = new WeakMap();
  #touched = -Infinity;
  #stop = null; // The one row that Tab stops at.

  /** `turnPage(step)` is called when the keys lead past either end, and says whether there was a page. */
  constructor(table, turnPage = () => false) {
    this.#body = table.tBodies[0];
    this.#body.addEventListener("click", ({ target }) => this.#pick(target.closest("tr")));
    this.#body.addEventListener("focusin", ({ target }) => this.#stopAt(target));
    this.#body.addEventListener("keydown", (event) => this.#onKey(event, turnPage));
    for (const type of ["pointermove", "pointerdown", "pointerleave", "keyup"]) {
      this.#body.addEventListener(type, () => {
        this.#touched = type === "pointerleave" ? -Infinity : performance.now();
      });
    }
    onSelect(() => this.#markCurrent());
  }

  /** Whether the user is about to pick a row, which must then not run away. */
  get inUse() {
    return performance.now() < this.#touched + HOLD;
  }

  /** Show `items`, each `{pick, cells}` and perhaps a `key`. A row keeps its element, and so the focus. */
  show(items) {
    const focused = this.#body.contains(document.activeElement) ? document.activeElement : null;
    const place = focused?.sectionRowIndex;
    const rows = new Map();
    for (const { pick, cells, key = linkTo(pick) } of items) {
      const row = this.#rows.get(key) ?? el("tr", { tabindex: -1 });
      patch(row, cells);
      rows.set(key, row);
      this.#picks.set(row, pick);
    }
    for (const [key, row] of this.#rows) if (!rows.has(key)) row.remove();
    this.#rows = rows;
    this.#arrange([...rows.values()], focused);
    if (focused && !focused.isConnected) this.focus(Math.min(place, rows.size - 1));
    else if (!focused) this.#stopAt(this.#body.rows[0]);
    this.#markCurrent();
  }

  focus(place) {
    [...this.#body.rows].at(place)?.focus();
  }

  // Moving an element takes its focus, so the others move around that row.
  #arrange(rows, focused) {
    let following = null;
    for (const row of rows.reverse()) {
      const inPlace = row.isConnected && row.nextSibling === following;
      if (row === focused) while (row.nextSibling !== following) row.before(row.nextSibling);
      else if (!inPlace) this.#body.insertBefore(row, following);
      following = row;
    }
  }

  #onKey(event, turnPage) {
    const row = event.target;
    const step = (neighbour, direction) =>
      neighbour ? neighbour.focus() : turnPage(direction) && this.focus(direction > 0 ? 0 : -1);
    const action = {
      ArrowDown: () => step(row.nextSibling, 1),
      ArrowUp: () => step(row.previousSibling, -1),
      PageDown: () => this.focus(turnPage(1) ? 0 : -1),
      PageUp: () => [turnPage(-1), this.focus(0)],
      Home: () => this.focus(0),
      End: () => this.focus(-1),
      Enter: () => this.#pick(row),
      " ": () => this.#pick(row),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  #pick(row) {
    if (this.#picks.has(row)) select(this.#picks.get(row));
  }

  #stopAt(row) {
    if (this.#stop) this.#stop.tabIndex = -1;
    this.#stop = row;
    if (row) row.tabIndex = 0;
  }

  #markCurrent() {
    const current = linkTo(selected());
    for (const row of this.#rows.values()) {
      row.ariaCurrent = linkTo(this.#picks.get(row)) === current ? "true" : null;
    }
  }
}
