// The explanations of a model of events as elements: of a storm, an edge and a place.

import {
  badge,
  cell,
  edgeHead,
  evidence,
  facts,
  LISTED,
  link,
  more,
  muted,
  nodeLink,
  subject,
  table,
} from "./answers.js";
import { el } from "./dom.js";
import { duration, moment, percent, plural, visible, whole } from "./format.js";
import { barCell, numberCell, whenCell } from "./picks.js";

const DEEPEST = 12; // Levels of a tree that are indented.
const SCOPES = { local: "On the same place", linked: "Across a link", both: "Here and across links" };

const placeLink = (marker) => link(marker, { marker });
const aside = (text, kind = "") => el("span", { class: `muted ${kind}` }, text);

/** `picked` is the event by which the storm was reached. */
export function stormAnswer({ storm, alarms, at_risk, pending }, picked) {
  return [
    subject(nodeLink(storm.kind), " on ", placeLink(storm.place)),
    el(
      "p",
      {},
      `${pending ? "It began" : storm.size > 1 ? "The likely root," : "It had no cause and no effect,"} at ${moment(storm.time)}.`,
    ),
    facts([
      ["Events", whole(storm.size)],
      ["Places", whole(storm.places.length)],
      ["Span", duration(storm.span)],
    ]),
    el("h3", {}, "What caused what, how soon, and how surely"),
    tree(alarms.slice(0, LISTED), picked, pending > 0),
    more(alarms.length),
    pending > 0 && muted(`This is provisional: the fit has yet to take in ${plural(pending, "event")}.`),
    table(
      "At risk after its last event",
      ["Kind", "On", "Risk"],
      at_risk.map(({ kind, place, risk }) => [
        cell(nodeLink(kind)),
        cell(placeLink(place)),
        barCell(percent(risk), risk),
      ]),
      { names: 2, kind: "next" },
    ),
  ];
}

/** One line for each kind and place, however often it repeats. */
function tree(alarms, picked, provisional) {
  const effects = Map.groupBy(alarms, ({ cause }) => cause);
  const items = (cause, depth) =>
    (effects.get(cause?.row ?? null) ?? []).flatMap((alarm) => {
      const { place, kind, time, probability, delay, count, last } = alarm;
      const isPicked = cause && place === picked.place && kind === picked.kind;
      const title = `${whole(count)} times in ${duration(last - time)}`;
      const line = el(
        "div",
        isPicked ? { "aria-current": true } : {},
        el(
          "span",
          { class: "name" },
          [nodeLink(kind), aside(" on "), placeLink(place)],
          count > 1 && el("b", { class: "repeats", title }, ` ×${whole(count)}`),
        ),
        aside(cause ? `+${duration(delay)}` : provisional ? "first" : "root", "delay"),
        aside(provisional ? "…" : percent(probability), "sure"),
      );
      const below = items(alarm, depth + 1);
      if (depth >= DEEPEST) return [el("li", {}, line), ...below];
      return [el("li", {}, line, below.length > 0 && el("ul", {}, below))];
    });
  return el("ul", { class: "storm" }, items(null, 0));
}

export function effectAnswer(edge) {
  const { target, present, examples, rivals } = edge;
  return [
    edgeHead(edge, present && edge.scope && badge(SCOPES[edge.scope])),
    present &&
      facts([
        ["Gain", whole(edge.gain)],
        ["Probability", percent(edge.probability)],
        ["Typical delay", duration(edge.delay)],
      ]),
    evidence(edge),
    present &&
      muted(
        `It is the likeliest cause of ${whole(edge.possible)} of the target's ${plural(edge.reports, "event")}.`,
      ),
    table(
      "Examples",
      ["Cause on", "Effect on", "Delay"],
      examples.map(({ marker, source_marker, target_time, delay }) => [
        cell(placeLink(source_marker)),
        cell(placeLink(marker)),
        numberCell(link(duration(delay), { place: marker, kind: target, time: target_time })),
      ]),
      { names: 2 },
    ),
    table(
      "Other causes",
      ["Source", "Events"],
      rivals.map((rival) => [
        cell(link(rival.source, { source: rival.source, target })),
        barCell(whole(rival.shared), rival.shared / edge.reports),
      ]),
    ),
  ];
}

export function placeAnswer({ marker, summary, reports, source_markers }) {
  const rows = reports.map(({ node, time, source }, at) => [
    cell(link(node, { place: marker, kind: node, time })),
    cell(source === null ? aside("root") : visible(`${source} on ${source_markers[at]}`)),
    whenCell(time),
  ]);
  return [
    subject(el("bdi", {}, visible(marker))),
    el("p", {}, visible(summary)),
    table("Latest events; click one for its storm", ["Kind", "Cause", "At"], rows.reverse(), { names: 2 }),
  ];
}
