// The table of all edges: searched, sorted, and shown a page at a time.

import { byId, el } from "./dom.js";
import { duration, percent, whole } from "./format.js";
import { barCell, nameCell, Picks } from "./picks.js";
import { isFitted } from "./standing.js";
import { MECHANISMS, ofEvents } from "./wording.js";

const PAGE = 100;
const collator = new Intl.Collator(undefined, { numeric: true });
const fold = (text) => text.normalize("NFC").toLowerCase();

export class EdgeTable {
  #network;
  #table = byId("edge-table");
  #search = byId("search");
  #picks = new Picks(this.#table, (step) => this.#turnPage(step));
  #column = "gain";
  #falling = true;
  #page = 0;

  constructor(network) {
    this.#network = network;
    for (const header of this.#table.tHead.rows[0].cells) {
      header.addEventListener("click", () => this.#sortBy(header));
    }
    this.#search.addEventListener("input", () => this.#turnPage(-this.#page));
    this.#search.addEventListener("keydown", (event) => {
      if (event.key !== "ArrowDown" && event.key !== "Enter") return;
      event.preventDefault();
      this.#picks.focus(0);
    });
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target instanceof HTMLInputElement) return;
      event.preventDefault();
      this.#search.select();
    });
    byId("previous").addEventListener("click", () => this.#turnPage(-1));
    byId("next").addEventListener("click", () => this.#turnPage(1));
  }

  render() {
    const all = this.#network.ranked;
    const edges = this.#sorted(this.#matching(all));
    const lastPage = Math.max(0, Math.ceil(edges.length / PAGE) - 1);
    this.#page = Math.max(0, Math.min(this.#page, lastPage));
    const start = this.#page * PAGE;
    const shown = edges.slice(start, start + PAGE);

    this.#table.classList.toggle("with-times", isFitted());
    this.#picks.show(shown.map((edge) => row(edge, all[0].gain)));
    const range = `${whole(start + 1)}–${whole(start + shown.length)} of ${whole(edges.length)}`;
    byId("edge-range").textContent = shown.length ? range : all.length ? "No edge matches" : "No edges";
    byId("previous").disabled = this.#page === 0;
    byId("next").disabled = this.#page === lastPage;
  }

  /** Every word of the search must be in the source or the target. */
  #matching(edges) {
    const words = fold(this.#search.value).split(/\s+/).filter(Boolean);
    if (!words.length) return edges;
    return edges.filter((edge) => {
      edge.text ??= fold(`${edge.source}\n${edge.target}`);
      return words.every((word) => edge.text.includes(word));
    });
  }

  #sorted(edges) {
    const [column, sign] = [this.#column, this.#falling ? -1 : 1];
    if (column === "gain" && this.#falling) return edges;
    if (!["source", "target", "scope"].includes(column))
      return edges.toSorted((a, b) => sign * ((a[column] ?? -1) - (b[column] ?? -1)));
    // Collating is slow, so it is done once for each name, not for each edge.
    const groups = Map.groupBy(edges, (edge) => edge[column]);
    return [...groups.keys()]
      .sort((a, b) => sign * collator.compare(a, b))
      .flatMap((name) => groups.get(name));
  }

  #sortBy(header) {
    const { column } = header.dataset;
    this.#falling = column === this.#column ? !this.#falling : header.classList.contains("number");
    this.#column = column;
    for (const other of header.parentElement.cells) other.ariaSort = null;
    header.ariaSort = this.#falling ? "descending" : "ascending";
    this.#turnPage(-this.#page);
  }

  #turnPage(step) {
    const before = this.#page;
    this.#page += step;
    this.render();
    if (this.#page !== before || !step) this.#table.parentElement.scrollTop = 0;
    return this.#page !== before;
  }
}

function row({ key, source, target, gain, probability, delay, scope, given, mechanism }, strongest) {
  const timed = isFitted() ? [percent(probability), duration(delay)] : [];
  const { word, title } = MECHANISMS[mechanism] ?? {};
  const note = [
    given && el("small", { class: "given", title: "A user has confirmed this edge" }, " given"),
    word && el("small", { class: "mechanism", title }, ` ${word}`),
  ];
  const cells = [nameCell(source), nameCell(target, note), barCell(whole(gain), gain / strongest)];
  cells.push(...timed.map((text) => el("td", { class: "number timed" }, text)));
  if (ofEvents()) cells.push(el("td", { class: "scope" }, scope ?? "–"));
  return { key, pick: { source, target }, cells };
}
