// The dialog that shows how the service reads a file and what storing it would do, open to correction.

import { muted } from "./answers.js";
import { Refusal, request } from "./api.js";
import { byId, el } from "./dom.js";
import { looksDated, plural, utc, visible, whole } from "./format.js";
import { nameCell } from "./picks.js";
import { ofEvents } from "./wording.js";

const [dialog, sendButton] = [byId("file-dialog"), byId("file-send")];
const form = dialog.querySelector("form");
const ROLES = ["marker", "node", "time"];
const SECOND = { node: "(joined to nothing)", time: "(no time of day)" };
const SHOWN_OTHERWISE = /(^|: )(left out|skipped|taking the|this is an export|there is no time column)\b/;

// `choices` is a query with only what the user has changed. The form shows it, and Send sends what was shown.
let file;
let choices;
let asking = new AbortController();

/** Resolves to the query with which to send the file, or to null. `earlier` is such a query. */
export async function preview(given, earlier) {
  [file, choices] = [given, new URLSearchParams(earlier ?? { name: given.name })];
  form.reset();
  for (const field of form.querySelectorAll("[name]:not([type=checkbox])"))
    field.value = choices.get(field.name) ?? "";
  byId("file-name").textContent = visible(file.name);
  show({});
  dialog.returnValue = "";
  dialog.showModal();
  read();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  asking.abort();
  return dialog.returnValue === "send" ? choices : null;
}

sendButton.addEventListener("click", () => dialog.close("send"));
byId("file-cancel").addEventListener("click", () => dialog.close());
form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("input", ({ target: { name, type, checked, dataset } }) => {
  const values = [...form.querySelectorAll(`[name=${name}]`)].map(({ value }) => value);
  choices.delete(name);
  if (type === "checkbox") choices.set(name, Number(checked));
  else if (values[0]) for (const value of values.filter(Boolean)) choices.append(name, value);
  if ("recuts" in dataset) for (const role of ROLES) choices.delete(role); // The columns will be others.
  if (name === "time") choices.delete("no_time");
  read(type === "text" ? 500 : 0);
});

/** Ask the service, unless the user goes on within `wait` milliseconds. */
function read(wait = 0) {
  asking.abort();
  asking = new AbortController();
  const { signal } = asking;
  setBusy(true);
  setTimeout(async () => {
    const reading = await request("_page/preview", choices, { method: "POST", body: file, signal })
      .then((response) => response.json())
      .catch((error) => ({
        error: error instanceof Refusal ? error.message : `The file could not be checked: ${error.message}`,
      }));
    if (!signal.aborted) show(reading);
  }, wait);
}

function setBusy(busy) {
  byId("file-reading").ariaBusy = byId("file-warnings").ariaBusy = sendButton.disabled = busy;
}

function show(reading) {
  const { error, effects, reports, switches = {} } = reading;
  setBusy(false);
  offerColumns(reading);
  for (const [name, on] of Object.entries(switches)) form.elements[name].checked = on;
  const fault = error ?? (effects && refusal(reading));
  const warnings = effects && !fault ? warningsOf(reading) : [];
  byId("file-warnings").replaceChildren(
    ...(fault ? [el("p", { id: "file-error", class: "banner" }, visible(fault))] : []),
    ...warnings.map((text) => el("p", { class: "banner mild" }, text)),
  );
  const view = effects ? [firstReports(reading), leftOut(reading)] : [!error && muted("Reading it…")];
  byId("file-reading").replaceChildren(...view.flat(2).filter(Boolean));
  sendButton.disabled = !effects || Boolean(fault);
  sendButton.textContent = sendButton.disabled ? "Send" : `Send ${counted(reports)}`;
}

const counted = (count) => plural(count, ofEvents() ? "event" : "report");

function offerColumns({ header = [], columns = {}, sheet, sheets = [], error }) {
  // A column without a name of its own goes by its number.
  const named = header.map((name, at) =>
    name && header.indexOf(name) === header.lastIndexOf(name)
      ? [name, name]
      : [`${at + 1}`, `${name} (column ${at + 1})`],
  );
  for (const role of ROLES) {
    const [first, second] = form.querySelectorAll(`[name=${role}]`);
    const [one, other] = choices.getAll(role);
    offer(first, automatic(columns[role]?.join(", "), one, error), named, one);
    if (!second) continue;
    offer(second, SECOND[role], named, other);
    second.hidden = !one;
  }
  const chosen = choices.get("sheet");
  const pairs = sheets.map((name) => [name, name]);
  offer(form.elements.sheet, automatic(sheet, chosen, error), pairs, chosen);
  form.elements.sheet.parentElement.hidden = !sheets.length && !chosen;
}

/** The first option of a list, which leaves the choice to the service, and says what that has `found`. */
function automatic(found, chosen, error) {
  if (chosen) return "automatic";
  return found ? `${found} (automatic)` : error ? "choose…" : "none";
}

function offer(select, unchosen, options, chosen) {
  const lacking = chosen && !options.some(([value]) => value === chosen) ? [[chosen, chosen]] : [];
  const all = [["", unchosen], ...options, ...lacking];
  select.replaceChildren(...all.map(([value, text]) => el("option", { value }, visible(text))));
  select.value = chosen ?? "";
}

const isDated = ({ in_seconds, span }) => Boolean(span) && (in_seconds || looksDated(span[1]));
const when = (reading, time) => (isDated(reading) ? utc(time) : `${time}`);

function firstReports(reading) {
  const { first, span, reports, export: source } = reading;
  const names = ofEvents() ? ["Place", "Kind"] : ["Marker", "Node"];
  const head = [...names, span && (isDated(reading) ? "Time (UTC)" : "Time")].filter(Boolean);
  const row = ([marker, node, time]) =>
    el("tr", {}, nameCell(marker), nameCell(node), span && el("td", {}, when(reading, time)));
  const times = span ? `from ${when(reading, span[0])} to ${when(reading, span[1])}` : "without times";
  const headers = head.map((text) => el("th", { scope: "col" }, text));
  return [
    el("h3", {}, `${counted(reports)}${source ? ` of ${source}` : ""}, ${times}`),
    el("table", {}, el("thead", {}, el("tr", {}, headers)), el("tbody", {}, first.map(row))),
  ];
}

function leftOut({ omissions, skipped, notes }) {
  const rowsOf = (some) => some.reduce((sum, { rows }) => sum + rows, 0);
  const unlisted = skipped - rowsOf(omissions.filter(({ is_bad }) => is_bad));
  const lines = omissions.map(({ reason, rows, first, is_bad }) => {
    const which = rows > 1 ? `${whole(rows)} rows, first ${first}` : first;
    return `${which}: ${is_bad ? "" : rows > 1 ? "each " : "it "}${reason}`;
  });
  if (unlisted) lines.push(`${plural(unlisted, "more bad row")}`);
  const items = lines.map((line) => el("li", {}, visible(line)));
  return [
    items.length
      ? [el("h3", {}, `${plural(rowsOf(omissions) + unlisted, "row")} left out`), el("ul", {}, items)]
      : muted("No row is left out."),
    notes.filter((note) => !SHOWN_OTHERWISE.test(note)).map((note) => muted(visible(note))),
  ];
}

/** Why the service would take none of a file that it can read. */
function refusal({ reports, effects: { timed, store_timed } }) {
  if (!reports) return "The file has no reports.";
  if (store_timed === null || store_timed === timed) return null;
  return timed
    ? "This store is untimed, and takes no report with a time. “Ignore times” sends the rows in their order."
    : "This service needs times, and the file has none. Choose the column that holds them.";
}

function warningsOf(reading) {
  const { timed, store_timed, known, kept, clock, ahead, start, old, forgotten } = reading.effects;
  const share = (count) => (count === reading.reports ? "The whole file" : counted(count));
  const is = (count) => (count === reading.reports || count === 1 ? "is" : "are");
  const dated = reading.span ? isDated(reading) || looksDated(start) : timed;
  const from = timed && start !== undefined ? ` back to ${dated ? `${utc(start)} UTC` : start}` : "";
  return [
    !timed &&
      store_timed === null &&
      "This file has no times, so it would make the store untimed for good. The order of arrival then " +
        "serves as the time, and every later report with a time is rejected.",
    timed && !reading.span && "This file has no times, so its rows get the time at which they are sent.",
    reading.span &&
      clock !== null &&
      looksDated(clock) !== looksDated(reading.span[1]) &&
      `Its times seem to be on another scale than the store's, whose latest is ${looksDated(clock) ? utc(clock) : clock}.`,
    old > 0 &&
      `${share(old)} ${is(old)} older than the window${from && `, which reaches${from},`} and would not be kept.`,
    forgotten > 0 &&
      `The file moves the window on, so ${forgotten === kept ? "all that is" : `${whole(forgotten)} of the ${counted(kept)}`} kept now would be forgotten.`,
    ahead > 0 && `${share(ahead)} ${is(ahead)} dated too far ahead, and would be rejected.`,
    known > 0 && `${share(known)} ${is(known)} in the store already.`,
    known === null && "Nothing shows whether it was sent before: events without times would count twice.",
  ].filter(Boolean);
}
