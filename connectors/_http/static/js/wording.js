// A model of events has places and kinds where the others have markers and nodes.

import { byId } from "./dom.js";

let known;
export const modelKnown = new Promise((resolve) => {
  known = resolve;
});

export const ofEvents = () => document.body.classList.contains("events");

/** An element with `data-events` has its other text there. A restart can change the model, so they swap. */
export function learnModel({ repeats }) {
  if (repeats !== ofEvents()) {
    document.body.classList.toggle("events", repeats);
    for (const element of document.querySelectorAll("[data-events]"))
      [element.textContent, element.dataset.events] = [element.dataset.events, element.textContent];
    const search = byId("find-marker").elements.marker;
    search.placeholder = repeats ? "Find a place" : "Find by name";
    search.ariaLabel = `Find a ${repeats ? "place" : "marker"} by name`;
  }
  known();
}
