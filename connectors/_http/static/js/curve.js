// The description length against the threshold, with the cut marked.

import { byId, el, svg } from "./dom.js";
import { compact, plural, whole } from "./format.js";

const MARGIN = { left: 52, right: 16, top: 20, bottom: 36 };
const box = byId("curve");
let latest = null;

new ResizeObserver(() => latest && showCurve(latest)).observe(box);

/** `curve` is [threshold, edges, bits] from the empty network, whose threshold is null, down to the cover. */
export function showCurve(status) {
  latest = status;
  const { curve, bits, threshold, has_curve, withheld } = status;
  byId("bits").textContent = bits ? `${whole(bits)} bits` : "";
  byId("length").hidden = !has_curve;
  // The curve charges nothing for the edges themselves, so it would seem to speak for a withheld network.
  const why = withheld
    ? "No threshold is chosen while the network is withheld."
    : "It is drawn once a report has a candidate.";
  box.replaceChildren(
    curve.length > 1 && !withheld ? chart(curve, threshold) : el("p", { class: "muted" }, why),
  );
}

function chart(curve, threshold) {
  const [left, right] = [MARGIN.left, box.clientWidth - MARGIN.right];
  const [top, bottom] = [MARGIN.top, box.clientHeight - MARGIN.bottom];
  const none = curve[1][0] * 1.25; // Where the empty network stands: just above every gain.
  const lengths = curve.map(([, , bits]) => bits);
  const [least, most] = [Math.min(...lengths), Math.max(...lengths)];
  const x = (gain) => right - ((right - left) * Math.log(gain ?? none)) / Math.log(none);
  const y = (bits) => bottom - 6 - ((bottom - top - 6) * (bits - least)) / (most - least || 1);
  const line = (cuts, kind) =>
    svg("polyline", { class: kind, points: cuts.map(([gain, , bits]) => [x(gain), y(bits)]).join(" ") });
  const text = (at, height, anchor, words) => svg("text", { x: at, y: height, "text-anchor": anchor }, words);

  const place = Math.max(
    0,
    curve.findIndex(([gain]) => gain === threshold),
  );
  const [gain, edges, bits] = curve[place];
  const label = gain === null ? "cut: no edges" : `cut at ${whole(gain)}: ${plural(edges, "edge")}`;
  const share = (x(gain) - left) / (right - left);
  return svg(
    "svg",
    { role: "img", "aria-label": `Bits against the threshold; ${label}` },
    [least, (least + most) / 2, most].map((level) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(level), y2: y(level) }),
      text(left - 7, y(level) + 4, "end", compact(level)),
    ]),
    ticks(none).map((tick) => text(x(tick), bottom + 12, "middle", compact(tick))),
    text((left + right) / 2, bottom + 27, "middle", "threshold (smallest gain kept)"),
    line(curve.slice(place), "left"),
    line(curve.slice(0, place + 1), "taken"),
    svg(
      "g",
      { class: "cut" },
      svg("line", { x1: x(gain), x2: x(gain), y1: top - 4, y2: bottom }),
      svg("circle", { cx: x(gain), cy: y(bits), r: 5 }),
      text(x(gain), top - 9, share > 0.75 ? "end" : share < 0.25 ? "start" : "middle", label),
    ),
  );
}

function ticks(highest) {
  const found = [];
  for (let power = 1; power < highest; power *= 10) {
    found.push(...(highest > 500 ? [1] : [1, 2, 5]).map((digit) => digit * power));
  }
  return found.filter((tick) => tick < highest);
}
