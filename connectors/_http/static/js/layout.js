// Keeping the layout calm. The library starts its forces at full heat whenever an edge comes or goes,
// so a last force decides how far each node may follow them: freely where something changed, else hardly.

const SETTLED = 0.02; // The mobility of a node far from any change.
const TOUCHED = 0.2; // That of a node which has just got or lost an edge. A new node has 1.
const TOP_SPEED = 2;
const GRAVITY = 0.15;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/** `aspect()` is the width of the picture over its height, which the network then takes on. */
export function calmForce(aspect) {
  let nodes = [];
  const force = (alpha) => {
    const stretch = Math.sqrt(Math.min(Math.max(aspect(), 0.6), 2));
    const free = force.freeSteps > 0;
    if (free) force.freeSteps -= 1;
    for (const node of nodes) {
      node.vx -= (node.x * GRAVITY * alpha) / stretch;
      node.vy -= node.y * GRAVITY * alpha * stretch;
      node.mobility = SETTLED + 0.985 * ((node.mobility ?? SETTLED) - SETTLED);
      if (free) continue;
      const damping = Math.min(node.mobility, TOP_SPEED / Math.hypot(node.vx, node.vy));
      node.vx *= damping;
      node.vy *= damping;
    }
  };
  force.freeSteps = 0; // For so many steps, no node is held back.
  force.initialize = (all) => {
    nodes = all;
  };
  return force;
}

/** How hard a link draws its ends together. Weak edges come and go most, so they count least. */
export const pull = ({ source, target, share = 1 }) =>
  (0.3 + 0.5 * Math.sqrt(share)) / Math.max(1, Math.min(source.degree, target.degree));

/** Free the nodes that a change touched, and put each new one beside a neighbour, or else at the rim. */
export function admit(moved, scene, bulk) {
  for (const node of moved) node.mobility = Math.max(node.mobility ?? 0, node.x === undefined ? 1 : TOUCHED);
  if (bulk) return;
  const placed = scene.nodes.filter(({ x }) => x !== undefined);
  const rim = Math.max(30, ...placed.map(({ x, y }) => Math.hypot(x, y)));
  let turn = placed.length;
  const put = (node, { x, y }, distance) => {
    const angle = GOLDEN_ANGLE * turn++;
    Object.assign(node, { x: x + distance * Math.cos(angle), y: y + distance * Math.sin(angle) });
  };
  for (const { source, target } of [...scene.links.values(), ...scene.hints]) {
    if (source.x === undefined && target.x !== undefined) put(source, target, 25);
    if (target.x === undefined && source.x !== undefined) put(target, source, 25);
  }
  for (const node of scene.nodes) if (node.x === undefined) put(node, { x: 0, y: 0 }, 0.8 * rim);
}
