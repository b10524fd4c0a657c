// Numbers and names as people read them.

const grouped = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const UNITS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
];

export const whole = (number) => grouped.format(number);
export const compact = (number) => short.format(number);
export const span = (ends) => [...new Set(ends)].map(whole).join("–");
export const plural = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

/** An estimate is never shown as sure. */
export function percent(share) {
  if (share === null || share === undefined) return "–";
  if (share >= 0.995) return ">99%";
  return share < 0.005 ? "<1%" : `${Math.round(share * 100)}%`;
}

/** A share that was counted, and so may be none or all. */
export const rate = (share) => (share === 0 || share === 1 ? `${100 * share}%` : percent(share));
export const estimate = (number) => (number < 10 ? number.toFixed(1) : compact(Math.round(number)));

let inSeconds = false;

/** Whether a time, taken for seconds, is a date from 1990 to 2100. */
export const looksDated = (time) => time > 6.3e8 && time < 4.1e9;

/** Take times for seconds if the latest then looks like a date. Says whether that is news. */
export function learnUnit(clock) {
  const before = inSeconds;
  inSeconds = looksDated(clock);
  return inSeconds !== before;
}

export function duration(delay) {
  if (delay === null || delay === undefined) return "–"; // A given edge may never have acted.
  if (!delay) return "0";
  if (!inSeconds) return rounded.format(delay);
  const [size, unit] = UNITS.find(([size]) => delay >= size) ?? [0.001, "ms"];
  return `${rounded.format(delay / size)} ${unit}`;
}

function dates(options) {
  const format = new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
  return (time) => (Math.abs(time) < 1e11 ? format.format(1000 * time) : `${time}`);
}
const local = dates({ dateStyle: "medium", timeStyle: "medium" });

export const moment = (time) => (inSeconds ? local(time) : `${time}`);
/** A file's dates without a zone are read as UTC, so this shows them as they were written. */
export const utc = dates({ dateStyle: "medium", timeStyle: "medium", timeZone: "UTC" });

/** Spell out control characters, and those that would turn the text around a name back to front. */
export const visible = (text) =>
  text.replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

/** A name cut to `most` characters. The end is kept too, since that is where links differ. */
export function clipped(name, most) {
  const letters = [...visible(name)];
  const tail = Math.floor(most / 3);
  if (letters.length > most) letters.splice(most - tail - 1, letters.length - most + 1, "…");
  return letters.join("");
}

/** The marks keep the arrow true between names that are written from right to left. */
export const arrow = (source, target) => `${clipped(source, 40)}\u200e → \u200e${clipped(target, 40)}`;
