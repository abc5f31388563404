// What a column measures, and which one serves each of a model's channels.

import { Problem } from "../basics.js";

export const GRAVITY = 9.80665;

/** @type {Record<string, [quantity: string, size: number, spellings: RegExp]>} */
const UNITS = {
  g: ["acceleration", GRAVITY, /^(g|gs|g-?force)$/],
  mg: ["acceleration", GRAVITY / 1000, /^(mg|milli-?g)$/],
  "m/s^2": ["acceleration", 1, /^(m[/_]?(s|sec)(\^|\*\*)?2|m\/s\/s|m[.*·]?s\^?-2|mps2)$/],
  "rad/s": ["rotation", 1, /^((rad|radians?)([/_]|per)?(s|sec|second)|rad[.*·]?s\^?-1)$/],
  "deg/s": ["rotation", Math.PI / 180, /^((deg|°)[/_]?(s|sec)|degrees?(\/|per)(s|sec|second)|dps)$/],
  "mdeg/s": ["rotation", Math.PI / 180_000, /^(mdps|m(deg|°)\/s)$/],
  uT: ["magnetism", 1, /^([uμ]t|microtesla)$/],
  gauss: ["magnetism", 100, /^gauss$/],
  mgauss: ["magnetism", 0.1, /^mgauss$/],
  s: ["time", 1, /^(s|secs?|seconds?)$/],
  ms: ["time", 1e-3, /^(ms|msec|millis|milliseconds?)$/],
  us: ["time", 1e-6, /^([uμ]s|[uμ]sec|micros|microseconds?)$/],
  ns: ["time", 1e-9, /^(ns|nsec|nanos|nanoseconds?)$/],
};

/** @type {[sensor: string, names: RegExp][]} */
const SENSORS = [
  ["linear acceleration", /(lin|body|user).*acc|^lin/],
  ["gravity", /^grav/],
  ["rotation", /gyr|rot|ang|^[gw]$/],
  ["magnetism", /mag|^m$/],
  ["acceleration", /acc|^a$|^gf/],
];

/**
 * Our own spelling of it, or an empty one.
 * @param {string} text
 */
export function knownUnit(text) {
  const plain = text
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[\s()[\]]/g, "")
    .replace("−", "-");
  return Object.keys(UNITS).find((unit) => UNITS[unit][2].test(plain)) ?? "";
}

/** @param {string} unit */
export const quantityOf = (unit) => (Object.hasOwn(UNITS, unit) ? UNITS[unit][0] : null);

/**
 * What to multiply by; null unless both are known, and measure the same thing.
 * @param {string} from
 * @param {string} to
 */
export const conversion = (from, to) =>
  quantityOf(from) && quantityOf(from) === quantityOf(to) ? UNITS[from][1] / UNITS[to][1] : null;

/**
 * The same for `Acc X`, `acc_x` and `accX`.
 * @param {string} name
 */
export const nameKey = (name) =>
  name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");

/**
 * From a title such as `X (m/s^2)`, `acc_x[mg]` or `gyro_x_dps`.
 * @param {string} title
 * @param {string} stated Its cell in a row of units.
 * @returns {Column}
 */
export function columnOf(title, stated = "") {
  const parts = /^(.+?)\s*[([](.*)[)\]]$/.exec(title) ?? /^(.+?)[_ ]([^_ ]+)$/.exec(title);
  const own = parts ? knownUnit(parts[2]) : "";
  const name = parts && own ? parts[1] : title;
  const unit = own || knownUnit(stated);
  const lower = name.toLowerCase();
  const letter = /(?<![a-z])[xyz](?![a-z])/.exec(lower) ?? /[xyz](?=\d*$)|^[xyz](?=acc|gyr|mag|axis)/.exec(lower);
  const stem = nameKey(letter ? lower.slice(0, letter.index) + lower.slice(letter.index + 1) : lower);
  const named = SENSORS.find(([, names]) => names.test(stem))?.[0] ?? null;
  const measured = quantityOf(unit);
  const nameSaysMore = measured === "acceleration" && (named === "linear acceleration" || named === "gravity");
  return { name, unit, sensor: !measured || nameSaysMore ? named : measured, axis: letter && "xyz".indexOf(letter[0]) };
}

/**
 * The one column of this channel's name, or else of its sensor and axis.
 * @param {Column[]} columns
 * @param {Column} wanted
 * @param {string} origin
 */
export function findColumn(columns, wanted, origin) {
  /** @param {(column: Column) => boolean} test */
  const where = (test) => columns.flatMap((column, index) => (test(column) ? [index] : []));
  let found = where((column) => nameKey(column.name) === nameKey(wanted.name));
  if (!found.length && wanted.sensor && wanted.axis !== null) {
    found = where((column) => column.sensor === wanted.sensor && column.axis === wanted.axis);
  }
  if (found.length !== 1) {
    const names = columns.map((column) => column.name).filter(Boolean);
    throw new Problem(
      `${origin} has ${found.length ? "several columns" : "no column"} for the model's channel “${wanted.name}”. ` +
        `It has: ${names.slice(0, 16).join(", ")}. Rename one, or use gaitway predict with --channels.`,
    );
  }
  const { name, unit } = columns[found[0]];
  if (quantityOf(unit) && quantityOf(wanted.unit) && !conversion(unit, wanted.unit)) {
    throw new Problem(`${origin}: “${name}” is in ${unit}, and the model's “${wanted.name}” in ${wanted.unit}.`);
  }
  return found[0];
}

/**
 * In float32, as the model was trained.
 * @param {number[]} values
 * @param {Choice[]} choices
 */
export const chosen = (values, choices) =>
  choices.map(({ index, factor }) => Math.fround(Math.fround(values[index]) * Math.fround(factor)));
