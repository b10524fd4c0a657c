// What is picked: {source, target}, {node}, {marker}, an event's storm, or null. It lives in the
// address, so Back works.

const SHAPES = [["source", "target"], ["node"], ["marker"], ["place", "kind", "time"]];

export const linkTo = (selection) => `#${new URLSearchParams(selection ?? {})}`;

export function selected() {
  const query = new URLSearchParams(location.hash.slice(1));
  const shape = SHAPES.find((names) => names.every((name) => query.get(name)));
  return shape ? Object.fromEntries(shape.map((name) => [name, query.get(name)])) : null;
}

export function select(selection) {
  if (linkTo(selection) === linkTo(selected())) return;
  history.pushState(null, "", selection ? linkTo(selection) : location.pathname + location.search);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export const onSelect = (listener) => addEventListener("hashchange", listener);
