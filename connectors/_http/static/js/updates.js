// Following the event stream. EventSource can neither send a token nor outlive an error status.

import { ignoreOutage, pause, request } from "./api.js";

const SILENCE = 35_000; // The service sends a comment every 15 s.
const LONGEST_WAIT = 3_000;

/** Call `onUpdate` with each update and `onLost` at each failure, for ever. A connection opens with a reset. */
export async function follow(onUpdate, onLost) {
  let wait = 0;
  for (;;) {
    try {
      for await (const update of updates()) {
        wait = 0;
        onUpdate(update);
      }
    } catch (error) {
      ignoreOutage(error);
    }
    onLost();
    wait = Math.min(2 * wait + 250, LONGEST_WAIT);
    await pause(wait);
  }
}

async function* updates() {
  const connection = new AbortController();
  const patiently = (promise) => {
    const watchdog = setTimeout(() => connection.abort(), SILENCE);
    return promise.finally(() => clearTimeout(watchdog));
  };
  try {
    const response = await request("updates", {}, { signal: connection.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (;;) {
      const { done, value } = await patiently(reader.read());
      if (done) return;
      const lines = value.split("\n");
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop();
      for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice(5));
    }
  } finally {
    connection.abort();
  }
}
