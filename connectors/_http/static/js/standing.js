// How far the network can be relied on: its model, its verdict, what its fit lacks, and the banners.

import { byId, say } from "./dom.js";
import { visible, whole } from "./format.js";

const WORDS = {
  better: "Better than chance",
  chance: "No better than chance",
  topics: "Shared topics only",
  too_few: "Too few reports",
};

let latest = null;
let [sending, sent] = [false, 0];

export const isFitted = () => Boolean(latest?.fitted);
export const isWithheld = () => Boolean(latest?.withheld);

/** Whether a file from this page is not yet in the fit. No root and no certainty is shown meanwhile. */
export const awaitsFit = () => isFitted() && (sending || sent > 0);

/** `upload` resolves to a receipt, whose `seq` the fit must reach. */
export async function untilFitted(upload) {
  sending = true;
  dispatchEvent(new Event("upload"));
  try {
    const receipt = await upload();
    sent = receipt.seq;
    return receipt;
  } finally {
    sending = false;
  }
}

/** Returns `status`, which `ask` fetches. One that was asked for before a receipt came says nothing of it. */
export async function refreshStanding(ask) {
  const awaited = sent;
  latest = await ask();
  const { model, seq, pending, fitted, withheld, unmatched, mismatch, problems } = latest;
  if (sent === awaited && (pending === 0 || seq - pending >= sent)) sent = 0;

  byId("model").textContent = model;
  byId("pending").parentElement.hidden = !fitted;
  byId("pending").textContent = whole(pending);
  byId("pending").classList.toggle("behind", pending > 0);

  const verdict = awaitsFit() ? null : latest.verdict;
  const word = byId("verdict");
  word.parentElement.hidden = !latest.judged;
  word.textContent = WORDS[verdict?.outcome] ?? "Not yet tested";
  word.title = verdict?.summary ?? "";
  word.dataset.outcome = verdict?.outcome ?? "";

  // Where the network is withheld, the reason stands in its place.
  const doubted = !withheld && ["chance", "topics"].includes(verdict?.outcome);
  say(byId("doubt"), doubted ? verdict.summary : "");
  say(byId("problems"), problems.length ? `Not ready: ${visible(problems.join("; "))}` : "");
  say(byId("mismatch"), mismatch ? `No edge can cross a link, since ${visible(mismatch)}.` : "");
  say(byId("unmatched"), unmatched && latest.reports ? `${visible(unmatched)}.` : "");
  return latest;
}
