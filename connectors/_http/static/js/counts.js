// The counts at the top of the page, and the rate of reports.

import { byId, svg } from "./dom.js";
import { compact, whole } from "./format.js";

const SAMPLES = 32;
const SMOOTHED = 3; // The rate shown is over this many samples.
let samples = [];

export function showCounts(status) {
  for (const name of ["reports", "markers", "nodes"]) byId(`count-${name}`).textContent = whole(status[name]);

  const sample = { seq: status.seq, at: performance.now() / 1000 };
  const continues = sample.seq >= samples.at(-1)?.seq; // Else another state is being served.
  samples = [...(continues ? samples.slice(-SAMPLES) : []), sample];
  const rates = samples.slice(1).map((to, place) => {
    const from = samples[Math.max(0, place + 1 - SMOOTHED)];
    return (to.seq - from.seq) / (to.at - from.at);
  });
  if (!rates.length) return;
  const rate = rates.at(-1);
  byId("rate").textContent = rate < 10 ? `${Number(rate.toFixed(1))}` : compact(Math.round(rate));
  const top = Math.max(...rates, 1);
  const points = rates.map((value, place) => [
    2 * (SAMPLES - rates.length + place + 1),
    17 - (16 * value) / top,
  ]);
  byId("spark").replaceChildren(
    svg("svg", { "aria-hidden": true }, svg("polyline", { points: points.join(" ") })),
  );
}

export function forgetRate() {
  samples = [];
  byId("rate").textContent = "–";
  byId("spark").replaceChildren();
}
