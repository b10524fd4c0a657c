// Short messages at the foot of the page.

import { byId, el } from "./dom.js";
import { visible } from "./format.js";

/** Show `text` for so many seconds, or until it is clicked. Returns a function that takes it away. */
export function notify(text, seconds = 10) {
  const notice = el("p", {}, visible(text));
  const dismiss = () => notice.remove();
  notice.addEventListener("click", dismiss);
  byId("notices").append(notice);
  if (seconds !== Infinity) setTimeout(dismiss, 1000 * seconds);
  return dismiss;
}
