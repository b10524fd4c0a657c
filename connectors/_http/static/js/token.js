// Asking for the service's token, and keeping it for this tab only.

import { byId } from "./dom.js";

const KEY = "netcover-token";
const dialog = byId("token-dialog");
const form = dialog.querySelector("form");
let token = "";
let asking = null;

try {
  token = sessionStorage.getItem(KEY) ?? "";
} catch {
  // Storage is switched off, so the token lasts until the page is loaded again.
}

/** As a header carries it: one character for each byte of its UTF-8. */
export const heldToken = () => String.fromCharCode(...new TextEncoder().encode(token));

/** Resolves once there is a token to try other than `refused`. All who wait share one dialog. */
export async function askForToken(refused) {
  if (refused !== heldToken()) return;
  asking ??= Promise.withResolvers();
  byId("token-refused").hidden = !refused;
  if (!dialog.open) dialog.showModal();
  await asking.promise;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  token = form.elements.token.value.trim();
  try {
    sessionStorage.setItem(KEY, token);
  } catch {
    // As above.
  }
  form.reset();
  asking.resolve();
  asking = null;
  dialog.close();
});

// Nothing works without the token, so Escape does not dismiss the question.
dialog.addEventListener("close", () => asking && !dialog.open && dialog.showModal());
