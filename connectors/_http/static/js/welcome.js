// What stands in for the network while there is none: how to send the first report, or why.

import { byId, el, patch } from "./dom.js";
import { notify } from "./notices.js";
import { heldToken } from "./token.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** `fields` are the names under which this service looks for the marker, the node and the time. */
function command(fields, repeats) {
  const [marker, first, second] = repeats ? ["sw-1", "PowerLoss", "FanStopped"] : ["story-1", "wire", "blog"];
  const token = heldToken() ? ' -H "Authorization: Bearer $NETCOVER_TOKEN"' : "";
  const report = (node, secondsAgo) => {
    const time = new Date(Date.now() - 1000 * secondsAgo).toISOString().replace(/\.\d+/, "");
    return JSON.stringify({ [fields.marker]: marker, [fields.node]: node, [fields.time]: time });
  };
  const body = `[\n  ${report(first, 30)},\n  ${report(second, 0)}\n]`;
  return `curl ${quoted(new URL("reports", document.baseURI).href)}${token} -d ${quoted(body)}`;
}

export function showWelcome({ reports, fields, repeats, withheld }, drawn) {
  const empty = reports === 0 && !drawn;
  if (empty && byId("empty").hidden) byId("first-report").textContent = command(fields, repeats);
  byId("empty").hidden = !empty;
  byId("no-edges").hidden = empty || drawn || Boolean(withheld);
  byId("withheld").hidden = empty || !withheld;
  // A flag must not break at its hyphens.
  const parts = (withheld ?? "").split(/(--model \w+)/);
  patch(
    byId("withheld-why"),
    parts.map((part, at) => el(at % 2 ? "code" : "span", {}, part)),
  );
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
