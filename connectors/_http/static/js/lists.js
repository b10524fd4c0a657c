// The short lists that the service supplies: running markers or storms, and the nodes that lead.

import { getJson } from "./api.js";
import { byId, el, say } from "./dom.js";
import { duration, estimate, percent, rate, span, whole } from "./format.js";
import { barCell, nameCell, numberCell, Picks, whenCell } from "./picks.js";
import { awaitsFit } from "./standing.js";
import { ofEvents } from "./wording.js";

const [LEADERS, RUNNING] = [30, 20];
const UNUSUAL = 0.95;
const markerRows = new Picks(byId("marker-table"));
const stormRows = new Picks(byId("storm-table"));
const leaderRows = new Picks(byId("leader-table"));

let storms = [];
let running = { markers: [], within: null, summary: "Asking the service…" };

/** A list that is in use stands still, and catches up here. */
export function showLists() {
  showStorms();
  showRunning();
}

export async function refreshStorms() {
  if (ofEvents() && !awaitsFit()) ({ storms } = await getJson("_page/storms"));
  showStorms();
}

function showStorms() {
  if (awaitsFit()) storms = [];
  else if (stormRows.inUse) return;
  byId("storms-wait").hidden = !awaitsFit();
  const largest = Math.max(...storms.map(({ size }) => size));
  stormRows.show(
    storms.map(({ place, kind, time, size }) => ({
      pick: { place, kind, time },
      cells: [nameCell(kind), nameCell(place), whenCell(time), barCell(whole(size), size / largest)],
    })),
  );
}

export async function refreshRunning() {
  if (!ofEvents()) running = await getJson("running", { top: RUNNING });
  showRunning();
}

function showRunning() {
  if (markerRows.inUse) return;
  const { markers, within, summary } = running;
  byId("horizon").textContent = within === null ? "Expected" : `Next ${duration(within)}`;
  say(byId("running-note"), summary);
  markerRows.show(
    markers.map(({ marker, reports, continues, expected, range, unusual }) => {
      const title = `${percent(unusual)} of the kept markers had fewer reports at its age`;
      const spread = el("small", { class: "muted" }, ` (${span(range)})`);
      return {
        pick: { marker },
        cells: [
          nameCell(marker, unusual >= UNUSUAL && el("small", { class: "unusual", title }, " unusual")),
          el("td", { class: "number", title }, whole(reports)),
          numberCell(percent(continues)),
          barCell([estimate(expected), spread], expected / markers[0].expected),
        ],
      };
    }),
  );
}

export async function refreshLeaders() {
  if (byId("hint").hidden) return;
  const query = { top: LEADERS, by: ofEvents() ? "explains" : "started" };
  const board = awaitsFit() ? null : await getJson("leaders", query);
  const leaders = board && !awaitsFit() ? board.leaders : [];
  const cells = (leader) => (leader.rank ? startCells : rootCells)(leader, leaders[0], board.withheld);
  leaderRows.show(
    leaders.map((leader) => ({
      pick: { node: leader.node },
      cells: [nameCell(leader.node), ...cells(leader)],
    })),
  );
}

function startCells({ started, rank, first_share, expected_share, lead }, best) {
  const title = `${rate(first_share)} of the firsts, where its volume would give ${rate(expected_share)}`;
  return [
    barCell(whole(started), started / best.started),
    numberCell(span(rank)),
    el("td", { class: "number", title }, expected_share ? `${estimate(first_share / expected_share)}×` : "–"),
    numberCell(duration(lead)),
  ];
}

const rootCells = ({ originated, explains }, best, withheld) => [
  numberCell(whole(originated)),
  barCell(withheld ? "–" : whole(explains), explains / best.explains),
];
