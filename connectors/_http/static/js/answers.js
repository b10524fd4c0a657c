// The explanations as elements: of an edge, a node and a marker.

import { historyOf } from "./changes.js";
import { breakable, el } from "./dom.js";
import { duration, moment, percent, plural, visible, whole } from "./format.js";
import { decisionButtons } from "./known.js";
import { barCell, numberCell } from "./picks.js";
import { linkTo } from "./selection.js";
import { MECHANISMS, ofEvents } from "./wording.js";

export const LISTED = 200; // Rows of one list.

export const link = (name, selection) =>
  el("a", { href: linkTo(selection), title: visible(name) }, el("bdi", {}, breakable(visible(name))));
export const nodeLink = (node) => link(node, { node });
export const cell = (content) => el("td", {}, el("span", { class: "name" }, content));
export const muted = (text) => el("p", { class: "muted" }, text);
export const badge = (text, kind = "") => el("span", { class: `badge ${kind}` }, text);
export const subject = (...parts) => el("p", { class: "subject" }, parts);
export const more = (count) => count > LISTED && muted(`And ${whole(count - LISTED)} more.`);

export const facts = (pairs) =>
  el(
    "dl",
    { class: "facts" },
    pairs.filter(Boolean).map(([term, value]) => el("div", {}, el("dt", {}, term), el("dd", {}, value))),
  );

/** A titled table, or nothing without rows. The first `names` columns hold names, the others numbers. */
export function table(title, headers, rows, { names = 1, kind = "" } = {}) {
  const head = headers.map((text, at) => el("th", { scope: "col", class: at < names ? "" : "number" }, text));
  const body = rows.slice(0, LISTED).map((cells) => el("tr", {}, cells));
  const grid = el("table", { class: kind }, el("thead", {}, el("tr", {}, head)), el("tbody", {}, body));
  return rows.length ? [el("h3", {}, title), grid, more(rows.length)] : [];
}

/** The head of an edge's panel, under any model: where it stands, why, and what a user can say of it. */
export function edgeHead(edge, ...badges) {
  const absence = { ruled_out: "Rejected", withheld: "Withheld", ended: "Ended" }[edge.reason] ?? "Absent";
  const { word, title } = MECHANISMS[edge.mechanism] ?? {};
  return [
    subject(nodeLink(edge.source), " → ", nodeLink(edge.target)),
    el(
      "p",
      { class: "badges" },
      edge.present ? badge("In the network", "good") : badge(absence, "bad"),
      edge.given && badge("Given", "good"),
      word && el("span", { class: "badge mechanism", title }, word[0].toUpperCase() + word.slice(1)),
      badges,
      edge.direction === "open" && badge("Direction open", "open"),
    ),
    el("p", {}, visible(edge.summary)),
    ...historyOf(edge).map((sentence) => el("p", { class: "history" }, sentence)),
    decisionButtons(edge),
  ];
}

/** The counts that anyone can check, and the interval of the probability. */
export function evidence({
  source,
  target,
  chances,
  followed,
  reversed,
  interval,
  direction,
  probability,
  within,
}) {
  if (source === target || !(chances || reversed)) return [];
  const [low, high] = interval.map(percent);
  const subject = probability === null ? "the share that followed" : "the probability";
  const notes = [
    within && `Counted within ${duration(within)}, on the same place or a linked one.`,
    chances && `The 95% interval of ${subject} is ${low} to ${high}.`,
    direction === "open" && `At ${whole(followed)} against ${whole(reversed)}, either may lead.`,
    direction === "backward" && "More often the target comes first.",
  ];
  return [
    facts([
      ["Chances", whole(chances)],
      ["Followed", whole(followed)],
      ["Other way", whole(reversed)],
    ]),
    muted(notes.filter(Boolean).join(" ")),
  ];
}

export function edgeAnswer(edge) {
  const { target, gain, threshold, examples, rivals } = edge;
  const scale = 1.08 * Math.max(gain, threshold ?? 0);
  const certain = edge.certain && !edge.pending;
  return [
    edgeHead(edge, edge.present && !edge.pending && badge(certain ? "Certain, barring loss" : "Not certain")),
    threshold !== null && el("div", { class: "gauge", "--share": gain / scale, "--mark": threshold / scale }),
    facts([
      ["Gain", whole(gain)],
      threshold !== null && ["Threshold", whole(threshold)],
      edge.probability !== null && ["Probability", percent(edge.probability)],
      edge.delay !== null && ["Typical delay", duration(edge.delay)],
    ]),
    evidence(edge),
    edge.possible > 0 &&
      muted(
        `The source is a candidate of ${whole(edge.possible)} of the target's ${plural(edge.reports, "report")}, ` +
          (edge.sole ? `and the only one of ${whole(edge.sole)}.` : "but never the only one.") +
          (certain ? " So the edge is certain, unless reports were lost." : ""),
      ),
    table(
      "Example reports",
      ["Marker", "Delay", "Rivals"],
      examples.map(({ marker, delay, candidates }) => [
        cell(link(marker, { marker })),
        numberCell(duration(delay)),
        numberCell(whole(candidates - 1)),
      ]),
    ),
    table(
      "Rival sources",
      ["Source", "Its edge", "Shared", "Gain"],
      rivals.map((rival) => [
        cell(link(rival.source, { source: rival.source, target })),
        cell(rival.present ? "present" : el("span", { class: "muted" }, "absent")),
        barCell(whole(rival.shared), rival.shared / edge.possible),
        numberCell(whole(rival.gain)),
      ]),
      { names: 2 },
    ),
  ];
}

export function nodeAnswer(node) {
  const strongest = Math.max(node.sources[0]?.gain ?? 0, node.targets[0]?.gain ?? 0);
  const rows = (edges, end) =>
    edges.map((edge) => [
      cell(link(edge[end], { source: edge.source, target: edge.target })),
      barCell(whole(edge.gain), edge.gain / strongest),
    ]);
  return [
    subject(el("bdi", {}, visible(node.node))),
    el("p", {}, visible(node.summary)),
    facts([
      [ofEvents() ? "Events" : "Reports", whole(node.reports)],
      [ofEvents() ? "Roots" : "Originated", whole(node.originated)],
      ["Explains", whole(node.explains)],
    ]),
    table(ofEvents() ? "Causes" : "Passes markers to", ["Target", "Gain"], rows(node.targets, "target")),
    table(
      ofEvents() ? "Is caused by" : "Gets markers from",
      ["Source", "Gain"],
      rows(node.sources, "source"),
    ),
    table(
      ofEvents() ? "Lately a root on" : "Originated lately",
      [ofEvents() ? "Place" : "Marker"],
      node.markers.map((marker) => [cell(link(marker, { marker }))]),
    ),
  ];
}

export function markerAnswer(tree, forecast) {
  return [
    subject(el("bdi", {}, visible(tree.marker))),
    el("p", {}, visible(tree.summary)),
    table(
      "Likely next",
      ["Node", "From", "Next", "At risk"],
      forecast.next.map(({ node, source, probability, risk }) => [
        cell(nodeLink(node)),
        cell(
          source === null
            ? el("span", { class: "muted" }, "no edge")
            : link(source, { source, target: node }),
        ),
        barCell(percent(probability), probability / forecast.next[0].probability),
        numberCell(percent(risk)),
      ]),
      { names: 2, kind: "next" },
    ),
    muted(
      `As of ${moment(forecast.at)}${forecast.idle ? `, ${duration(forecast.idle)} after its latest report` : ""}, ` +
        `the chance that it spreads further is ${percent(forecast.continues)}.`,
    ),
    el("h3", {}, "Who passed it to whom"),
    el("ul", { class: "branches" }, branches(tree)),
    more(tree.reports.length),
  ];
}

function branches({ reports, origins }) {
  const children = Map.groupBy(reports, ({ source }) => source);
  const below = (node, depth) => (children.get(node) ?? []).map((report) => [report, depth]).reverse();
  const [items, pending] = [[], below(null, 0)];
  while (pending.length && items.length < LISTED) {
    const [{ node, source, delay }, depth] = pending.pop();
    const note =
      source !== null ? `after ${duration(delay)}` : origins.includes(node) ? "origin" : "unexplained";
    const attributes = { class: depth ? "passed" : "", "--depth": Math.min(Math.max(depth - 1, 0), 16) };
    items.push(el("li", attributes, nodeLink(node), el("span", { class: "muted" }, note)));
    pending.push(...below(node, depth + 1));
  }
  return items;
}

export function refusalAnswer({ message, suggestions, unknown }, selection) {
  const instead = (name) =>
    Object.fromEntries(
      Object.entries(selection).map(([field, old]) => [field, old === unknown ? name : old]),
    );
  return [
    el("p", { class: "error" }, visible(message)),
    table(
      "Near names",
      ["Name"],
      suggestions.map((name) => [cell(link(name, instead(name)))]),
    ),
  ];
}
