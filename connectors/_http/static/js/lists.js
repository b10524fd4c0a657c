// The short lists that the service supplies: recent markers or storms, and the nodes that lead.

import { getJson } from "./api.js";
import { byId } from "./dom.js";
import { whole } from "./format.js";
import { barCell, nameCell, numberCell, Picks, whenCell } from "./picks.js";
import { awaitsFit } from "./standing.js";
import { ofEvents } from "./wording.js";

const LEADERS = 30;
const markerRows = new Picks(byId("marker-table"));
const stormRows = new Picks(byId("storm-table"));
const leaderRows = new Picks(byId("leader-table"));

let storms = [];

export async function refreshStorms() {
  if (ofEvents() && !awaitsFit()) ({ storms } = await getJson("_page/storms"));
  showStorms();
}

export function showStorms() {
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

export function showMarkers(markers) {
  if (markerRows.inUse) return;
  const longest = Math.max(...markers.map(({ reports }) => reports));
  markerRows.show(
    markers.map(({ marker, first, reports }) => ({
      pick: { marker },
      cells: [nameCell(marker), nameCell(first), barCell(whole(reports), reports / longest)],
    })),
  );
}

export async function refreshLeaders() {
  if (byId("hint").hidden) return;
  const { leaders, withheld } = awaitsFit() ? { leaders: [] } : await getJson("leaders", { top: LEADERS });
  const most = leaders[0]?.explains || 1;
  leaderRows.show(
    (awaitsFit() ? [] : leaders).map(({ node, originated, explains }) => ({
      pick: { node },
      cells: [
        nameCell(node),
        numberCell(whole(originated)),
        barCell(withheld ? "–" : whole(explains), explains / most),
      ],
    })),
  );
}
