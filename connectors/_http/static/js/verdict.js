// Whether the network is better than chance: a word among the counts, and a banner where it is not.

import { getJson } from "./api.js";
import { byId, say } from "./dom.js";

const WORDS = {
  better: "Better than chance",
  chance: "No better than chance",
  topics: "Shared topics only",
  too_few: "Too few reports",
};

let offered = true;

export async function refreshVerdict() {
  if (!offered) return;
  const verdict = await getJson("verdict");
  offered = verdict.outcome !== null;
  const word = byId("verdict");
  word.parentElement.hidden = !offered;
  if (!offered) return;
  word.textContent = WORDS[verdict.outcome];
  word.title = verdict.summary;
  word.dataset.outcome = verdict.outcome;
  say(byId("doubt"), ["chance", "topics"].includes(verdict.outcome) ? verdict.summary : "");
}
