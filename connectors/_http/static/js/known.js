// The edges that users have confirmed or rejected: the buttons on an edge, and the list of them all.

import { getJson, request } from "./api.js";
import { breakable, byId, el, patch } from "./dom.js";
import { arrow, whole } from "./format.js";
import { notify } from "./notices.js";
import { linkTo } from "./selection.js";
import { isFitted } from "./standing.js";
import { ofEvents } from "./wording.js";

const LISTED = 500;
let known = []; // Of [source, target, whether it is confirmed].

const knownOf = (edge) =>
  known.find(([source, target]) => source === edge.source && target === edge.target)?.[2];

// `patch` reuses elements, so a button holds its request, and has no listener of its own.
const button = (label, { source, target }, answer) =>
  el("button", { type: "button", "data-decision": JSON.stringify({ source, target, known: answer }) }, label);

export function decisionButtons(edge) {
  if (!isFitted() || edge.source === edge.target) return false;
  const answer = knownOf(edge);
  const buttons =
    answer === undefined
      ? [button("Confirm", edge, true), button("Reject", edge, false)]
      : button(answer ? "Take back" : "Restore", edge, null);
  const note =
    ofEvents() && answer !== false && el("small", { class: "muted" }, "A confirmed edge may hide alerts.");
  return el("p", { class: "decide" }, buttons, note);
}

export async function refreshKnown() {
  known = isFitted() ? await getJson("_page/known") : [];
  byId("known").hidden = !known.length;
  const rejectedFirst = known.toSorted((a, b) => a[2] - b[2]).slice(0, LISTED);
  patch(byId("known-table").tBodies[0], rejectedFirst.map(row));
  byId("known-count").textContent = `${known.length > LISTED ? `${LISTED} of ` : ""}${whole(known.length)}`;
}

function row([source, target, confirmed]) {
  const edge = { source, target };
  return el(
    "tr",
    {},
    el("td", {}, el("a", { class: "name", href: linkTo(edge) }, breakable(arrow(source, target)))),
    el("td", { class: confirmed ? "added" : "removed" }, confirmed ? "confirmed" : "rejected"),
    el("td", { class: "number" }, button(confirmed ? "Take back" : "Restore", edge, null)),
  );
}

/** `onDecided` is called once the service has stored a decision and fitted again. */
export function acceptDecisions(onDecided) {
  addEventListener("click", async ({ target }) => {
    const body = target.dataset?.decision;
    if (!body) return;
    const decision = JSON.parse(body);
    const name = arrow(decision.source, decision.target);
    const dismiss = notify(`Fitting again with your word on ${name}…`, Infinity);
    try {
      await request("known", {}, { method: "POST", body });
      await refreshKnown();
      if (decision.known === null && knownOf(decision) !== undefined)
        notify(`${name} is in the file of --known, which now decides it. Change it there.`);
      onDecided();
    } catch (error) {
      notify(`Your word on ${name} may not have been stored: ${error.message}`);
    } finally {
      dismiss();
    }
  });
}
