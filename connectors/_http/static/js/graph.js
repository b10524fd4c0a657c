// The picture of the network: the graph library, fed from the scene, with the view and the pointer.

import { byId, say } from "./dom.js";
import { arrow, clipped, plural, whole } from "./format.js";
import { admit, calmForce, pull } from "./layout.js";
import { paintLinkArea, paintNodeArea, paintScene } from "./paint.js";
import { FLASH, MOST_EDGES, Scene } from "./scene.js";
import { select } from "./selection.js";

const PADDING = 44;
const CLOSEST_FIT = 3;
const CROWD = 300; // So many nodes are not animated through every change: each frame would cost too much.
const STEPS = 150; // Of the layout, after a change.
const FREE_STEPS = 130; // Of those, when most of the network is new.
const UNSEEN_WORK = 20_000; // Steps times nodes taken before the first picture. The page waits for them.
const still = matchMedia("(prefers-reduced-motion: reduce)");

export class Graph {
  #overview = new Scene();
  #subject;
  scene = this.#overview;
  canvas;
  resting = true; // Whether the layout has come to a stop.
  #box = byId("graph");
  #force = calmForce(() => this.canvas.width() / this.canvas.height());
  #hovered = null;
  #following = true; // Whether the view keeps the network in frame. Zooming or panning ends that.

  constructor() {
    this.canvas = new globalThis.ForceGraph(this.#box)
      .nodeLabel(() => "")
      .linkLabel(() => "")
      .nodeCanvasObject(() => {})
      .linkCanvasObject(() => {})
      .nodePointerAreaPaint(paintNodeArea)
      .linkPointerAreaPaint(paintLinkArea)
      .onRenderFramePost((context, zoom) => paintScene(context, zoom, this.scene, this.#hovered))
      .onNodeClick((node) => select({ node: node.id }))
      .onLinkClick((link) => select({ source: link.source.id, target: link.target.id }))
      .onBackgroundClick(() => select(null))
      .onNodeHover((node, last) => this.#hover(node, last))
      .onLinkHover((link, last) => this.#hover(link, last))
      .onNodeDragEnd((node) => Object.assign(node, { fx: node.x, fy: node.y }))
      .onEngineStop(() => {
        this.resting = true;
      })
      .minZoom(0.05)
      .maxZoom(12)
      .d3Force("center", null)
      .d3Force("calm", this.#force);
    this.canvas.d3Force("charge").strength(-190);
    this.canvas.d3Force("link").distance(42).strength(pull);
    this.#watchView();
    setInterval(() => this.#keepUp(), 500);
  }

  /** Edges came and went. */
  note(change) {
    for (const scene of new Set([this.#overview, this.scene])) scene.note(change);
  }

  /** Show `network` with the inspector's `answer` on it. One too large to draw gives way to the answer. */
  render(network, answer) {
    const [before, total] = [this.scene, network.edges.size];
    const alone = answer !== null && !answer.place && total > MOST_EDGES;
    if (!alone) this.scene = this.#overview;
    else if (!before.alone || answer.subject !== this.#subject) this.scene = new Scene(true);
    const { moved, changed } = this.scene.build(network, answer);
    if (changed || this.scene !== before) this.#lay(moved, this.scene !== before);
    this.#subject = answer?.subject;

    const drawn = alone
      ? `Drawing ${plural(this.scene.links.size, "edge")} of this answer; the network has ${whole(total)}`
      : `Drawing the strongest ${whole(MOST_EDGES)} of ${whole(total)} edges`;
    say(byId("showing"), total > MOST_EDGES ? drawn : "");
    byId("legend").hidden = Boolean(answer?.tree ?? answer?.storm);
    byId("marker-legend").hidden = !byId("legend").hidden;
    this.repaint();
  }

  /** The library stops painting once the layout rests. Have it paint once more, or on through a fading. */
  repaint() {
    const smoothly = this.scene.nodes.length < CROWD && performance.now() < this.scene.lastChange + FLASH;
    // Setting how nodes are drawn is the library's only way to ask for one frame.
    this.canvas.autoPauseRedraw(!smoothly).nodeCanvasObject(() => {});
  }

  #lay(moved, anotherScene) {
    const { nodes, links, hints, alone } = this.scene;
    const bulk = nodes.filter(({ x }) => x === undefined).length > nodes.length / 2;
    admit(moved, this.scene, bulk);
    if (bulk || anotherScene) this.#force.freeSteps = bulk ? FREE_STEPS : 0;
    this.canvas
      .cooldownTicks(nodes.length < CROWD ? STEPS : this.#force.freeSteps + 2)
      .warmupTicks(Math.min(this.#force.freeSteps, Math.floor(UNSEEN_WORK / (nodes.length + 1))))
      .graphData({ nodes: [...nodes], links: [...links.values(), ...(alone ? hints : [])] });
    this.resting = false;
    this.#following ||= anotherScene;
    if (bulk || anotherScene) setTimeout(() => this.#frame(0), 50); // The library takes data after a pause.
  }

  #hover(item, last) {
    if (!item && this.#hovered !== last) return;
    this.#hovered = item;
    const words = item?.source
      ? `${arrow(item.source.id, item.target.id)}\u200e${item.gain ? `, gain ${whole(item.gain)}` : ""}`
      : item && clipped(item.id, 80);
    say(byId("hovered"), words ?? "");
    this.repaint();
  }

  #watchView() {
    new ResizeObserver(() => {
      this.canvas.width(this.#box.clientWidth).height(this.#box.clientHeight);
      this.#frame(0);
    }).observe(this.#box);
    const takeOver = () => {
      this.#following = false;
    };
    this.#box.addEventListener("wheel", takeOver, { capture: true, passive: true });
    this.#box.addEventListener("pointermove", ({ buttons }) => buttons && takeOver(), true);
    for (const [id, factor] of Object.entries({ "zoom-in": 1.5, "zoom-out": 1 / 1.5 })) {
      byId(id).addEventListener("click", () => {
        takeOver();
        this.canvas.zoom(this.canvas.zoom() * factor, still.matches ? 0 : 200);
      });
    }
    byId("fit").addEventListener("click", () => {
      this.#following = true;
      this.#frame();
    });
  }

  #keepUp() {
    if (performance.now() < this.scene.lastChange + 2 * FLASH) this.repaint();
    if (!this.#box.matches(":hover")) this.#frame(450, true);
  }

  /** Fit the view to what is drawn. If `lazily`, only once it is far off. */
  #frame(milliseconds = 450, lazily = false) {
    const { canvas } = this;
    const box = this.#following && canvas.getGraphBbox();
    if (!box || !Number.isFinite(box.x[0] + box.x[1])) return;
    const [x, y] = [(box.x[0] + box.x[1]) / 2, (box.y[0] + box.y[1]) / 2];
    const room = (pixels, [low, high]) => (pixels - 2 * Math.min(PADDING, pixels / 14)) / (high - low);
    const zoom = Math.min(CLOSEST_FIT, room(canvas.width(), box.x), room(canvas.height(), box.y));
    const centre = canvas.centerAt();
    const drift = Math.hypot(centre.x - x, centre.y - y) * zoom;
    if (lazily && drift < PADDING / 2 && zoom > 0.96 * canvas.zoom() && zoom < 1.15 * canvas.zoom()) return;
    const time = still.matches ? 0 : milliseconds;
    canvas.centerAt(x, y, time).zoom(zoom, time);
  }
}
