// The list of edges that came and went lately.

import { breakable, byId, el } from "./dom.js";
import { arrow } from "./format.js";
import { Picks } from "./picks.js";

const KEPT = 100;
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

export class Changes {
  #picks = new Picks(byId("change-table"));
  #entries = [];
  #count = 0;
  #shown = 0;

  note({ added, removed }) {
    if (!added.length && !removed.length) return;
    const when = clock.format(new Date());
    const entries = (edges, kind) =>
      edges.slice(0, KEPT).map((edge) => ({ key: ++this.#count, edge, kind, when }));
    this.#entries = [...entries(added, "added"), ...entries(removed, "removed"), ...this.#entries].slice(
      0,
      KEPT,
    );
  }

  render() {
    if (this.#shown === this.#count || this.#picks.inUse) return;
    this.#shown = this.#count;
    byId("no-changes").hidden = true;
    this.#picks.show(
      this.#entries.map(({ key, edge: { source, target }, kind, when }) => ({
        key,
        pick: { source, target },
        cells: [
          el("td", { class: kind }, kind === "added" ? "+ new" : "− lost"),
          el("td", {}, breakable(arrow(source, target))),
          el("td", { class: "when" }, when),
        ],
      })),
    );
  }
}
