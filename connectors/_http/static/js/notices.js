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

/** A notice that stays until its button is pressed. `action` is the label and the task of a further one. */
export function keep(title, lines, { sound = false, action } = {}) {
  const button = (label, task) => {
    const made = el("button", { type: "button" }, label);
    made.addEventListener("click", task);
    return made;
  };
  const notice = el(
    "div",
    { class: sound ? "receipt" : "receipt doubtful" },
    el("p", {}, el("b", {}, visible(title))),
    lines.map((line) => el("p", { class: "muted" }, visible(line))),
    el(
      "p",
      { class: "decide" },
      action && button(...action),
      button("Dismiss", () => notice.remove()),
    ),
  );
  byId("notices").append(notice);
  notice.scrollIntoView({ block: "nearest" });
}
