// What stands in for the network while there is none: how to send the first report.

import { byId } from "./dom.js";
import { notify } from "./notices.js";
import { heldToken } from "./token.js";

function command() {
  const token = heldToken() ? `  -H "Authorization: Bearer $NETCOVER_TOKEN" \\\n` : "";
  const now = Math.floor(Date.now() / 1000);
  return `curl '${new URL("reports", document.baseURI).href.replaceAll("'", "%27")}' \\
${token}  -H 'Content-Type: application/json' -d '[
  {"marker": "story-1", "node": "wire", "time": ${now - 60}},
  {"marker": "story-1", "node": "blog", "time": ${now}}]'`;
}

export function showWelcome({ reports, drawn }) {
  const empty = reports === 0 && !drawn;
  if (empty && byId("empty").hidden) byId("first-report").textContent = command();
  byId("empty").hidden = !empty;
  byId("no-edges").hidden = !(reports > 0 && !drawn);
}

byId("copy").addEventListener("click", async () => {
  const code = byId("first-report");
  getSelection().selectAllChildren(code);
  try {
    await navigator.clipboard.writeText(code.textContent);
    notify("Copied.", 2);
  } catch {
    notify("The browser does not allow that here. The command is selected for you to copy.");
  }
});
