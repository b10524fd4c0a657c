// What has changed. A fitted model dates its changes; for the others, the page lists those that it has seen.

import { getJson } from "./api.js";
import { breakable, byId, el, say } from "./dom.js";
import { arrow, moment, rate, whole } from "./format.js";
import { Picks } from "./picks.js";
import { isFitted, isWithheld } from "./standing.js";

const KEPT = 100;
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const picks = new Picks(byId("change-table"));

let seen = [];
let serial = 0;
let dated = { changes: [], count: 0 };

export function noteChanges({ added, removed }) {
  if (isFitted() || (!added.length && !removed.length)) return;
  const when = clock.format(new Date());
  const entries = (edges, kind) => edges.slice(0, KEPT).map((edge) => ({ key: ++serial, edge, kind, when }));
  seen = [...entries(added, "added"), ...entries(removed, "removed"), ...seen].slice(0, KEPT);
}

export async function refreshChanges() {
  dated = isFitted() ? await getJson("_page/changes") : { changes: [], count: 0 };
  showChanges();
}

/** The dated changes of one edge, as sentences. */
export const historyOf = (edge) =>
  dated.changes
    .filter(({ source, target }) => source === edge.source && target === edge.target)
    .map((change) => `It ${change.change} about ${moment(change.time)}. ${evidenceFor(change)}`);

const evidenceFor = ({ before, after, chances_before, chances_after }) =>
  `The target followed in ${rate(before)} of ${whole(chances_before)} chances before, ` +
  `and in ${rate(after)} of ${whole(chances_after)} after.`;

let shown = [];

export function showChanges() {
  const state = [isFitted() ? dated : seen, isWithheld(), moment(1e9)];
  if (picks.inUse || state.every((part, at) => part === shown[at])) return;
  shown = state;
  const { changes, count } = dated;
  const rows = isFitted() ? changes.toReversed().map(datedRow) : seen.map(seenRow);
  picks.show(rows);
  byId("changes-title").textContent = isFitted() ? "Changes" : "Recent changes";
  say(byId("changes-aside"), isFitted() && count ? "rate before → after" : "");
  const none = !isFitted()
    ? "Edges that appear or go will be listed here."
    : isWithheld()
      ? "No change is listed while the network is withheld."
      : "No edge is known to have begun or ended.";
  const earlier = count > changes.length ? `netcover changes lists all ${whole(count)}.` : "";
  say(byId("no-changes"), rows.length ? earlier : none);
}

const seenRow = ({ key, edge: { source, target }, kind, when }) => ({
  key,
  pick: { source, target },
  cells: [
    el("td", { class: kind }, kind === "added" ? "+ new" : "− lost"),
    el("td", {}, breakable(arrow(source, target))),
    el("td", { class: "when" }, when),
  ],
});

function datedRow(one) {
  const { source, target, time, change, before, after } = one;
  const word = el("b", { class: change }, `${change} `);
  return {
    key: JSON.stringify([source, target, time]),
    pick: { source, target },
    cells: [
      el("td", {}, breakable(arrow(source, target)), el("small", { class: "below" }, word, moment(time))),
      el("td", { class: "number", title: evidenceFor(one) }, `${rate(before)} → ${rate(after)}`),
    ],
  };
}
