// Sending the reports of a file that is dropped on the page or chosen. The service reads the file.

import { Refusal, request } from "./api.js";
import { byId } from "./dom.js";
import { plural, visible } from "./format.js";
import { notify } from "./notices.js";
import { untilFitted } from "./standing.js";

const MOST_BYTES = 32 << 20; // The service's limit. A browser may hide a refusal that comes mid-upload.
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

function enqueue(files) {
  for (const file of files) queue = queue.then(() => send(file));
}

async function send(file) {
  if (file.size > MOST_BYTES)
    return notify(`${file.name} is over the limit of 32 MiB. Use netcover send for it.`);
  byId("file-dialog").querySelector("form").reset();
  for (let choices = {}; choices; ) {
    const dismiss = notify(`Sending ${file.name}…`, Infinity);
    try {
      const query = { name: file.name, ...choices };
      const post = async () => (await request("_page/file", query, { method: "POST", body: file })).json();
      return notify(receipt(file, await untilFitted(post)));
    } catch (error) {
      dismiss();
      if (!(error instanceof Refusal) || error.status !== 400)
        return notify(`${file.name} was not sent: ${error.message}`);
      choices = await askHowToRead(error.message);
    } finally {
      dismiss();
    }
  }
}

function receipt(file, { accepted, rejected, notes }) {
  const left = rejected ? `, ${plural(rejected, "row")} left out` : "";
  return [`${file.name}: ${plural(accepted, "report")} taken${left}`, ...notes].join(" · ");
}

/** Show why the file was refused. Resolves to the user's choices for another try, or to null. */
async function askHowToRead(reason) {
  const dialog = byId("file-dialog");
  byId("file-error").textContent = visible(reason);
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  const choices = [...new FormData(dialog.querySelector("form"))].filter(([, value]) => value);
  return dialog.returnValue === "again" ? Object.fromEntries(choices) : null;
}
