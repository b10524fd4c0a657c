// Sending the reports of a file that is dropped on the page or chosen. The service reads the file.

import { Refusal, request } from "./api.js";
import { byId } from "./dom.js";
import { plural, whole } from "./format.js";
import { keep, notify } from "./notices.js";
import { preview } from "./preview.js";
import { untilFitted } from "./standing.js";
import { ofEvents } from "./wording.js";

const MOST_BYTES = 32 << 20; // The service's limit. A browser may hide a refusal that comes mid-upload.
const PATIENCE = 300_000; // Milliseconds, for a receipt.
let queue = Promise.resolve();

export function acceptFiles() {
  const [input, overlay] = [byId("file"), byId("drop")];
  for (const button of document.querySelectorAll("[data-pick-file]")) {
    button.addEventListener("click", () => input.click());
  }
  input.addEventListener("change", () => {
    enqueue(input.files);
    input.value = "";
  });

  let depth = 0;
  const onDrag = (type, step) =>
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      depth = Math.max(0, depth + step);
      overlay.hidden = depth === 0;
      if (type === "drop") enqueue(event.dataTransfer.files);
    });
  onDrag("dragenter", 1);
  onDrag("dragover", 0);
  onDrag("dragleave", -1);
  onDrag("drop", -Infinity);
}

function enqueue(files, choices) {
  for (const file of files) queue = queue.then(() => send(file, choices));
}

async function send(given, choices) {
  const refuse = (reason) => keep(`${given.name} was not sent.`, [reason]);
  if (given.size > MOST_BYTES) return refuse("It is over the limit of 32 MiB. Use netcover send for it.");
  // A copy, since a log may grow on the disk between its preview and its sending.
  const bytes = await given.arrayBuffer().catch((error) => refuse(error.message));
  if (!bytes) return;
  const file = new File([bytes], given.name);
  const query = await preview(file, choices);
  if (!query) return;
  const dismiss = notify(`Sending ${file.name}…`, Infinity);
  try {
    const options = { method: "POST", body: file, signal: AbortSignal.timeout(PATIENCE) };
    showReceipt(file, await untilFitted(async () => (await request("_page/file", query, options)).json()));
  } catch (error) {
    // A status from 500 on may be a proxy's, which gave up on a service that went on.
    if (error instanceof Refusal && error.status < 500) keep(`${file.name} was not taken.`, [error.message]);
    else
      keep(
        `${file.name} may have arrived.`,
        [
          `No receipt came (${error.message}). Check it again, to see how many of its reports are kept already.`,
        ],
        { action: ["Check again", () => enqueue([file], query)] },
      );
  } finally {
    dismiss();
  }
}

function showReceipt(file, { kept, old, repeats, rejected, notes }) {
  const fates = [
    old > 0 && `${whole(old)} older than the window`,
    repeats > 0 && plural(repeats, "repeat"),
    rejected > 0 && `${whole(rejected)} rejected`,
  ].filter(Boolean);
  const lines = notes.filter((note) => !/: (taking the|this is an export)\b/.test(note));
  if (fates.length) lines.unshift(`Not added: ${fates.join(", ")}.`);
  keep(`${file.name}: ${plural(kept, ofEvents() ? "new event" : "new report")} kept.`, lines, {
    sound: kept > 0 && !old && !rejected,
  });
}
