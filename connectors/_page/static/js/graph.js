// The picture of the network: the graph library, fed from the scene, with the view and the pointer.

import { byId, say } from "./dom.js";
import { arrow, clipped, plural, whole } from "./format.js";
import { admit, calmForce } from "./layout.js";
import { paintLinkArea, paintNodeArea, paintScene } from "./paint.js";
import { FLASH, MOST_EDGES, Scene } from "./scene.js";
import { select } from "./selection.js";

const PADDING = 44;
const CLOSEST_FIT = 2.2;
const WARM_UP = 120; // Steps of the layout taken unseen when most of the network is new.
const still = matchMedia("(prefers-reduced-motion: reduce)");

export class Graph {
  scene = new Scene();
  canvas;
  #box = byId("graph");
  #force = calmForce(() => this.canvas.width() / this.canvas.height());
  #hovered = null;
  #following = true; // Whether the view keeps the network in frame. Zooming or panning ends that.
  #busyUntil = 0;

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
      .onEngineTick(() => {
        this.#force.unbound = false;
      })
      .minZoom(0.05)
      .maxZoom(12)
      .cooldownTicks(150)
      .d3Force("center", null)
      .d3Force("calm", this.#force);
    this.canvas.d3Force("charge").strength(-75).theta(1.1);
    this.canvas.d3Force("link").distance(36);
    this.#watchView();
    setInterval(() => this.#keepUp(), 500);
  }

  /** Show the strongest edges of `network`, and on them the `answer` of the inspector. */
  render(network, answer) {
    const { moved, changed } = this.scene.build(network, answer);
    if (changed) {
      const { nodes, links } = this.scene;
      const bulk = nodes.filter(({ x }) => x === undefined).length > nodes.length / 2;
      admit(moved, this.scene, bulk);
      this.#force.unbound ||= bulk;
      this.canvas
        .warmupTicks(this.#force.unbound ? WARM_UP : 0)
        .graphData({ nodes: [...nodes], links: [...links.values()] });
      if (bulk) setTimeout(() => this.#frame(0), 50);
    }
    const total = network.edges.size;
    say(
      byId("showing"),
      total > MOST_EDGES ? `Drawing the strongest ${whole(MOST_EDGES)} of ${whole(total)} edges` : "",
    );
    byId("marker-legend").hidden = !answer?.tree;
    byId("legend").hidden = Boolean(answer?.tree);
    this.repaint();
  }

  /** The library stops painting once the layout rests. Have it go on for a moment, and through any fading. */
  repaint() {
    if (performance.now() < this.scene.lastChange + FLASH) {
      this.#busyUntil = this.scene.lastChange + FLASH;
      this.canvas.autoPauseRedraw(false);
    } else {
      this.canvas.nodeCanvasObject(() => {});
    }
  }

  /** Bring what was just picked into view, even if the user had moved away. */
  reveal() {
    if (this.scene.focused) this.#following = true;
    this.#frame();
  }

  #hover(item, last) {
    if (!item && this.#hovered !== last) return;
    this.#hovered = item;
    const words = item?.source
      ? `${arrow(item.source.id, item.target.id)}\u200e, gain ${whole(item.gain)}`
      : item && `${clipped(item.id, 80)}\u200e explains ${plural(item.explains, "report")} here`;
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
    if (performance.now() > this.#busyUntil) this.canvas.autoPauseRedraw(true);
    if (!this.#box.matches(":hover")) this.#frame(450, true);
  }

  /** Fit the view to the network; in a crowded one, to the answer. If `lazily`, only once it is far off. */
  #frame(milliseconds = 450, lazily = false) {
    const { canvas, scene } = this;
    const crowded = scene.focused && scene.nodes.length > 200;
    const box = this.#following && canvas.getGraphBbox((node) => !crowded || node.role);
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
