// Requests to the service, with its token where it wants one.

import { askForToken, heldToken } from "./token.js";

/** The service answered, and said no. */
export class Refusal extends Error {
  constructor(status, body) {
    super(body.error ?? `the service answered with status ${status}`);
    this.status = status;
    this.unknown = body.name;
    this.suggestions = body.suggestions ?? [];
  }
}

/** Paths are relative, so that the page also works under a proxy's prefix. */
export async function request(path, query = {}, options = {}) {
  const url = new URL(path, document.baseURI);
  url.search = new URLSearchParams(query);
  for (;;) {
    const token = heldToken();
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch(url, { cache: "no-store", headers, ...options });
    if (response.ok) return response;
    const body = await response.json().catch(() => ({}));
    if (response.status !== 401) throw new Refusal(response.status, body);
    await askForToken(token);
  }
}

export const getJson = async (path, query) =>
  (await request(path, query, { signal: AbortSignal.timeout(60_000) })).json();

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Run `task` again and again while the tab is in view and it `isDue`. A slow service is asked less often. */
export async function poll(task, milliseconds, isDue = () => true) {
  for (;;) {
    while (document.hidden || !isDue()) await pause(100);
    const began = performance.now();
    await task().catch(ignoreOutage);
    await pause(Math.min(Math.max(milliseconds, 8 * (performance.now() - began)), 5 * milliseconds));
  }
}

/** The event stream alone tells the user of an outage. Any other error is a fault of the page. */
export function ignoreOutage(error) {
  const outage = error instanceof Refusal || error instanceof DOMException;
  if (!outage && !/fetch|network|load failed/i.test(error.message)) reportError(error);
}
