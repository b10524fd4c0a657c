// Drawing on the canvas. Sizes are in pixels of the screen, shrunk a little when the view is far out.

import { FLASH } from "./scene.js";
import { colours } from "./theme.js";

const MOST_LABELS = 120;
const DIMMED = 0.2;
const BEND = 0.14;
const LINK_COLOURS = { picked: "accent", near: "muted", tree: "tree", next: "next", absent: "removed" };
const NODE_COLOURS = { origin: "tree", tree: "tree", unexplained: "tree", next: "next" };

/** The length in the graph's own units of one such pixel. */
const unit = (zoom) => Math.min(Math.max(zoom ** 0.6, 0.4), 1.25) / zoom;
const freshness = (since) =>
  since === undefined ? 0 : Math.max(0, 1 - ((performance.now() - since) / FLASH) ** 2);

const across = ({ scope }) => scope === "linked";
const ringed = ({ role }) => role === "origin" || role === "picked";

/** A line from rim to rim of two nodes, bent if there is one the other way too. */
function arrow(context, { source, target, twoWay }, width, pixel, dashed = false) {
  const [dx, dy] = [target.x - source.x, target.y - source.y];
  const bend = twoWay ? BEND : 0;
  const [viaX, viaY] = [source.x + dx / 2 + dy * bend, source.y + dy / 2 - dx * bend];
  const reach = Math.hypot(target.x - viaX, target.y - viaY);
  if (!reach) return;
  const [ux, uy] = [(target.x - viaX) / reach, (target.y - viaY) / reach];
  const head = (4.5 + 1.4 * width) * pixel;
  const gap = (target.radius + (ringed(target) ? 5.5 : 2)) * pixel;
  const [baseX, baseY] = [target.x - ux * (gap + head), target.y - uy * (gap + head)];
  context.lineWidth = width * pixel;
  if (dashed) context.setLineDash([4 * pixel, 3 * pixel]);
  context.beginPath();
  context.moveTo(source.x, source.y);
  if (twoWay) context.quadraticCurveTo(viaX, viaY, baseX, baseY);
  else context.lineTo(baseX, baseY);
  context.stroke();
  if (dashed) context.setLineDash([]);
  context.beginPath();
  context.moveTo(target.x - ux * gap, target.y - uy * gap);
  context.lineTo(baseX + 0.45 * uy * head, baseY - 0.45 * ux * head);
  context.lineTo(baseX - 0.45 * uy * head, baseY + 0.45 * ux * head);
  context.fill();
}

function ink(context, colour, alpha = 1) {
  context.fillStyle = context.strokeStyle = colours[colour] ?? colour;
  context.globalAlpha = alpha;
}

function circle(context, { x, y }, radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

/** The whole scene, back to front. `hovered` is the node or link under the pointer. */
export function paintScene(context, zoom, scene, hovered) {
  const [pixel, backdrop] = [unit(zoom), scene.focused ? DIMMED : 1];
  const lit = (link) => link.role || [link, link.source, link.target].includes(hovered);
  const links = [...scene.links.values()];
  context.save();
  ink(context, "edge", 0.85 * backdrop);
  for (const link of links) if (!lit(link)) arrow(context, link, link.width, pixel, across(link));
  for (const link of links) {
    if (!freshness(link.born)) continue;
    ink(context, "added", freshness(link.born) * backdrop);
    arrow(context, link, link.width + 1.5, pixel);
  }
  for (const ghost of scene.ghosts) {
    ink(context, "removed", freshness(ghost.died) * backdrop);
    arrow(context, ghost, ghost.width + 1.5, pixel, true);
  }
  for (const node of scene.nodes)
    if (!node.role) paintNode(context, node, pixel, node === hovered ? 1 : backdrop);
  for (const link of links.filter(lit)) {
    ink(context, LINK_COLOURS[link.role] ?? "accent");
    arrow(context, link, link.width + 0.5, pixel, across(link));
  }
  for (const hint of scene.hints) {
    ink(context, LINK_COLOURS[hint.role]);
    arrow(context, hint, 2.2, pixel, true);
  }
  for (const node of scene.nodes) if (node.role) paintNode(context, node, pixel, 1);
  paintLabels(context, zoom, scene);
  context.restore();
}

function paintNode(context, node, pixel, alpha) {
  const colour = NODE_COLOURS[node.role] ?? "accent";
  const hollow = node.role === "unexplained" || node.role === "next";
  ink(context, "panel");
  circle(context, node, (node.radius + 1) * pixel);
  context.fill();
  ink(context, colour, alpha);
  context.lineWidth = 2 * pixel;
  circle(context, node, node.radius * pixel);
  if (hollow) context.stroke();
  else context.fill();
  if (ringed(node)) {
    circle(context, node, (node.radius + 3.5) * pixel);
    context.stroke();
  }
}

/** Label the most prominent nodes in view, leaving out any label that would cover another. */
function paintLabels(context, zoom, scene) {
  const view = context.getTransform();
  const ratio = view.a / zoom;
  const [width, height] = [context.canvas.width / ratio, context.canvas.height / ratio];
  const taken = [];
  // A label gives way to the head of an arrow that belongs to the answer.
  const telling = [...scene.links.values(), ...scene.hints].filter(({ role }) => role);
  const above = new Set(
    telling.filter(({ source, target }) => source.y > target.y).map(({ target }) => target),
  );
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  Object.assign(context, { textAlign: "center", textBaseline: "middle", lineJoin: "round", lineWidth: 3 });
  context.font = `${scene.focused ? 600 : 400} 11px ${colours.font}`;
  for (const node of scene.nodes) {
    if (taken.length >= (zoom < 0.7 ? MOST_LABELS / 4 : MOST_LABELS) || (scene.focused && !node.role)) break;
    const [x, centre] = [node.x * zoom + view.e / ratio, node.y * zoom + view.f / ratio];
    if (x < 0 || x > width || centre < 0 || centre > height) continue;
    const text = node.note ? `${node.label}\u200e ${node.note}` : node.label;
    const half = context.measureText(text).width / 2 + 3;
    const offset = node.radius * unit(zoom) * zoom + (node.role ? 11 : 8);
    const free = (y) =>
      taken.every((other) => Math.abs(other.y - y) > 13 || Math.abs(other.x - x) > other.half + half);
    const side = above.has(node) ? -offset : offset;
    const y = [centre + side, centre - side].find(free);
    if (y === undefined) continue;
    taken.push({ x, y, half });
    const inside = Math.min(Math.max(x, half), width - half);
    ink(context, "panel", 0.9);
    context.strokeText(text, inside, y);
    ink(context, node.role === "next" ? "next" : "text");
    context.fillText(text, inside, y);
  }
}

/** The areas in which the pointer hits a node and a link, each in the colour that stands for it. */
export function paintNodeArea(node, colour, context, zoom) {
  ink(context, colour);
  circle(context, node, (node.radius + 3) * unit(zoom));
  context.fill();
}

export function paintLinkArea(link, colour, context, zoom) {
  ink(context, colour);
  arrow(context, link, (link.width ?? 2) + 5, unit(zoom));
}
