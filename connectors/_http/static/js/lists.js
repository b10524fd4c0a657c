// The two short lists that the service supplies: recent markers, and the nodes that lead.

import { getJson } from "./api.js";
import { byId } from "./dom.js";
import { whole } from "./format.js";
import { barCell, nameCell, numberCell, Picks } from "./picks.js";

const LEADERS = 30;
const markerRows = new Picks(byId("marker-table"));
const leaderRows = new Picks(byId("leader-table"));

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
  const { leaders } = await getJson("leaders", { top: LEADERS });
  const most = leaders[0]?.explains || 1;
  leaderRows.show(
    leaders.map(({ node, originated, explains }) => ({
      pick: { node },
      cells: [nameCell(node), numberCell(whole(originated)), barCell(whole(explains), explains / most)],
    })),
  );
}
