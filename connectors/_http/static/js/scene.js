// Which nodes and edges are drawn, and what part each plays in the answer that is shown.

import { clipped, percent } from "./format.js";
import { edgeKey } from "./network.js";

export const MOST_EDGES = 1000;
export const FLASH = 5000; // Milliseconds for which a new or lost edge stands out.
const REMEMBERED = 50_000; // Nodes whose place is kept while they are not drawn.

export class Scene {
  nodes = [];
  links = new Map();
  ghosts = []; // Lost edges that are fading.
  hints = []; // Lines that are no edge of the network: a forecast, or an absent edge.
  focused = false;
  lastChange = -Infinity;
  #known = new Map();
  #news = new Map();

  /** A scene that is `alone` holds only the answer's own edges, and otherwise the network's strongest. */
  constructor(alone = false) {
    this.alone = alone;
  }

  note({ added, removed }) {
    const now = performance.now();
    for (const { key } of added) this.#news.set(key, now);
    for (const { key } of removed) {
      this.#news.delete(key);
      const link = this.links.get(key);
      if (link) this.ghosts.push({ ...link, key, died: now });
    }
    if (added.length || removed.length) this.lastChange = now;
  }

  /** Bring the scene up to date. Returns the nodes that came or whose edges changed, and whether any did. */
  build(network, answer) {
    const roles = rolesIn(answer);
    const chosen = this.alone
      ? [...roles.links.keys()].map((key) => network.edges.get(key)).filter(Boolean)
      : network.ranked;
    const edges = new Map(chosen.slice(0, MOST_EDGES).map((edge) => [edge.key, edge]));

    const [before, drawn, moved] = [new Set(this.nodes), new Set(), new Set()];
    const node = (name) => {
      if (!this.#known.has(name)) this.#known.set(name, { id: name, label: clipped(name, 40) });
      const found = this.#known.get(name);
      if (drawn.has(found)) return found;
      if (!before.has(found)) moved.add(found);
      drawn.add(found);
      return Object.assign(found, { explains: 0, degree: 0, role: null, note: "" }, roles.nodes.get(name));
    };
    const ends = ({ source, target }) => ({ source: node(source), target: node(target) });
    const links = new Map();
    for (const [key, edge] of edges) {
      const link = Object.assign(this.links.get(key) ?? {}, ends(edge), {
        gain: edge.gain,
        scope: edge.scope,
      });
      if (!this.links.has(key)) moved.add(link.source).add(link.target);
      link.twoWay = edges.has(edgeKey({ source: edge.target, target: edge.source }));
      link.born = this.#news.get(key);
      link.role = roles.links.get(key);
      link.source.explains += edge.gain;
      link.source.degree += 1;
      link.target.degree += 1;
      links.set(key, link);
    }
    for (const [key, link] of this.links) if (!links.has(key)) moved.add(link.source).add(link.target);
    for (const name of [...roles.nodes.keys()].slice(0, MOST_EDGES)) node(name);
    this.hints = roles.hints.map((hint) => ({ ...hint, ...ends(hint) }));

    this.links = links;
    this.nodes = [...drawn];
    this.focused = answer !== null && !answer.place;
    this.#size(Math.max(1, ...[...edges.values()].map(({ gain }) => gain)));
    this.#forget(drawn);
    return { moved, changed: moved.size > 0 || drawn.size !== before.size };
  }

  #size(strongest) {
    const leading = Math.max(1, ...this.nodes.map(({ explains }) => explains));
    for (const node of this.nodes) node.radius = 3.2 + 5 * Math.sqrt(node.explains / leading);
    for (const link of this.links.values()) {
      link.share = link.gain / strongest;
      link.width = 0.5 + 2.9 * link.share ** 0.85;
    }
    // Labels are given out in this order.
    this.nodes.sort((a, b) => prominence(b) - prominence(a) || b.explains - a.explains);
  }

  #forget(drawn) {
    const longAgo = performance.now() - FLASH;
    this.ghosts = this.ghosts.filter(({ key, died }) => died > longAgo && !this.links.has(key));
    for (const [key, born] of this.#news) if (born < longAgo) this.#news.delete(key);
    if (this.#known.size > REMEMBERED) this.#known = new Map([...drawn].map((node) => [node.id, node]));
  }
}

const prominence = ({ role }) => ({ picked: 3, origin: 3, next: 2 })[role] ?? (role ? 1 : 0);

/** The roles of nodes by name and of edges by key, most telling first, and the hints between names. */
function rolesIn(answer) {
  const [nodes, links, hints] = [new Map(), new Map(), []];
  const mark = (name, role, note = "") => nodes.has(name) || nodes.set(name, { role, note });
  const join = (edge, role, nodeRole) => {
    links.set(edgeKey(edge), role);
    mark(edge.source, nodeRole);
    mark(edge.target, nodeRole);
  };
  if (answer?.edge) {
    const { source, target, present, rivals } = answer.edge;
    join(answer.edge, "picked", "picked");
    if (!present && source !== target) hints.push({ source, target, role: "absent" });
    for (const rival of rivals) if (rival.present) join({ source: rival.source, target }, "near", "near");
  } else if (answer?.node) {
    mark(answer.node.node, "picked");
    for (const edge of answer.node.targets) join(edge, "picked", "near");
    for (const edge of answer.node.sources) join(edge, "near", "near");
  } else if (answer?.storm) {
    const { storm, events, at_risk } = answer.storm;
    const kinds = new Map(events.map(({ row, kind }) => [row, kind]));
    mark(storm.kind, "origin");
    for (const { cause, kind } of events)
      if (cause !== null) join({ source: kinds.get(cause), target: kind }, "tree", "tree");
    for (const { kind, risk } of at_risk) if (risk >= 0.005) mark(kind, "next", percent(risk));
  } else if (answer?.tree) {
    const { origins, unexplained, reports } = answer.tree;
    for (const { node, source, probability } of answer.forecast.next) {
      if (probability < 0.005) continue;
      mark(node, "next", percent(probability));
      if (source !== null) hints.push({ source, target: node, role: "next" });
    }
    for (const node of origins) mark(node, "origin");
    for (const node of unexplained) mark(node, "unexplained");
    for (const { node, source } of reports)
      if (source !== null) join({ source, target: node }, "tree", "tree");
  }
  return { nodes, links, hints };
}
