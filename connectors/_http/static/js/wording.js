// A model of events has places and kinds where the others have markers and nodes.

import { byId } from "./dom.js";

let known;
export const modelKnown = new Promise((resolve) => {
  known = resolve;
});

// The mechanisms of `timed` but for the usual one, by which any one source suffices.
export const MECHANISMS = {
  all: { word: "prerequisite", title: "The target waits for all of its prerequisites" },
  origin: { word: "as origin", title: "The source passes on the markers that it starts" },
};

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
