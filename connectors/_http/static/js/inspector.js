// Fetching the explanation of what is picked, and keeping it current.

import { edgeAnswer, markerAnswer, nodeAnswer, refusalAnswer } from "./answers.js";
import { getJson, Refusal } from "./api.js";
import { refreshChanges } from "./changes.js";
import { byId, el, patch } from "./dom.js";
import { effectAnswer, placeAnswer, stormAnswer } from "./event-answers.js";
import { refreshKnown } from "./known.js";
import { linkTo, onSelect, select, selected } from "./selection.js";
import { awaitsFit } from "./standing.js";
import { modelKnown, ofEvents } from "./wording.js";

export class Inspector {
  #box = byId("answer");
  #onAnswer;
  #asked = 0;
  #answered = false;

  /** `onAnswer` gets `{edge}`, `{node}`, `{tree, forecast}`, `{storm}`, each with a `subject`, or null. */
  constructor(onAnswer) {
    this.#onAnswer = onAnswer;
    onSelect(() => this.#open(true));
    byId("close").addEventListener("click", () => select(null));
    addEventListener("keydown", ({ key, target }) => {
      if (key === "Escape" && !target.closest("input, dialog, details")) select(null);
    });
    for (const form of [byId("ask"), byId("find-marker")]) {
      form.addEventListener("submit", (event) => {
        event.preventDefault();
        select(Object.fromEntries([...new FormData(form)].map(([field, name]) => [field, name.trim()])));
      });
    }
    this.#open(false);
  }

  /** Ask again. It rejects if the service cannot answer for now; what is shown then stays. */
  async refresh() {
    const [selection, turn] = [selected(), ++this.#asked];
    if (!selection) return;
    if (awaitsFit()) {
      this.#answered = false;
      patch(this.#box, [el("p", { class: "muted" }, "Waiting for the fit to take in your file…")]);
      return this.#onAnswer(null);
    }
    let answer = null;
    let view;
    try {
      [answer, view] = await ask(selection);
    } catch (error) {
      if (!(error instanceof Refusal) || error.status >= 500) throw error;
      // The window forgets markers, and one that is being read should not vanish.
      if (error.status === 404 && this.#answered && (selection.marker || selection.place)) return;
      view = refusalAnswer(error, selection);
    }
    if (awaitsFit() || linkTo(selection) !== linkTo(selected()) || (turn !== this.#asked && this.#answered))
      return;
    this.#answered = answer !== null;
    byId("inspector-title").textContent = titleOf(selection);
    patch(this.#box, view.flat().filter(Boolean));
    this.#onAnswer(answer && { ...answer, subject: linkTo(selection) });
  }

  #open(byUser) {
    const selection = selected();
    byId("inspector-title").textContent = titleOf(selection);
    // What has the focus in this panel is about to go.
    if (byId("inspector").contains(document.activeElement))
      byId("inspector-title").focus({ preventScroll: true });
    byId("hint").hidden = Boolean(selection);
    this.#box.hidden = byId("close").hidden = !selection;
    this.#box.replaceChildren(el("p", { class: "muted" }, "Asking the service…"));
    this.#answered = false;
    if (!selection) return this.#onAnswer(null);
    if (byUser && matchMedia("(width < 1180px)").matches) byId("network").scrollIntoView();
    this.refresh().catch(() => {
      patch(this.#box, [el("p", { class: "muted" }, "Waiting for the service…")]);
    });
  }
}

function titleOf(selection) {
  if (!selection) return "Why, and what next";
  if (selection.marker) return ofEvents() ? "Place" : "Marker";
  if (selection.node) return ofEvents() ? "Kind" : "Node";
  return selection.place ? "Storm" : "Edge";
}

async function ask(selection) {
  await modelKnown;
  if (selection.source) await Promise.all([refreshKnown(), refreshChanges()]);
  if (selection.place) {
    const storm = await getJson("_page/storm", selection);
    return [{ storm }, stormAnswer(storm, selection)];
  }
  if (ofEvents() && !selection.node) {
    const found = await getJson("explain", selection);
    return selection.marker ? [{ place: found }, placeAnswer(found)] : [{ edge: found }, effectAnswer(found)];
  }
  if (selection.marker) {
    const [tree, forecast] = await Promise.all([
      getJson("explain", selection),
      getJson("forecast", selection),
    ]);
    return [{ tree, forecast }, markerAnswer(tree, forecast)];
  }
  const found = await getJson("explain", selection);
  return selection.node ? [{ node: found }, nodeAnswer(found)] : [{ edge: found }, edgeAnswer(found)];
}
