// Figures and names as people read them.

const UNITS = ["B", "kB", "MB", "GB", "TB", "PB"];
/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const PERIODS = [
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
];

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), UNITS.length - 1);
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${UNITS[power]}`;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/**
 * Such as "3 hours ago" or "in 6 days".
 * @param {string} time
 */
export function fromNow(time) {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  if (Number.isNaN(seconds)) return time;
  const period = PERIODS.find(([, length]) => Math.abs(seconds) >= length);
  if (!period) return seconds > 5 ? "within a minute" : "just now";
  return new Intl.RelativeTimeFormat("en").format(Math.round(seconds / period[1]), period[0]);
}

/**
 * The owner and the rest of `alice@unimi/reports/q3.csv`.
 * @param {string} item
 */
export function splitItem(item) {
  const slash = item.indexOf("/");
  return { owner: item.slice(0, slash), path: item.slice(slash + 1) };
}

/**
 * A file's name, with its line breaks and tabs spelt out.
 * @param {string} name
 */
export const oneLine = (name) => name.replace(/[\n\r\t]/g, (c) => JSON.stringify(c).slice(1, -1));

/**
 * Attributes as `K=V`.
 * @param {unknown} attrs
 */
export const pairs = (attrs) =>
  Object.entries(attrs ?? {}).map(([name, value]) => `${name}=${[value].flat().join(", ")}`);

/**
 * What someone typed as a list, separated by commas.
 * @param {string} text
 */
export const typedList = (text) =>
  text
    .split(",")
    .map((part) => part.trim())
    .filter(Boolean);

/**
 * The daemons' messages begin in lower case, for the terminal. A name is left as it is spelt.
 * @param {string} message
 */
export const sentence = (message) => message.replace(/^[a-z](?=[a-z]*[ ,:])/, (c) => c.toUpperCase());
