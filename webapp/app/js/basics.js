// What every other module may use: errors for people, a typed event, and small things kept on the phone.

/** An error whose message gives the cause and a next step. */
export class Problem extends Error {}

/** @param {unknown} error */
export function messageOf(error) {
  if (error instanceof Problem) return error.message;
  return `Something unexpected happened (${error instanceof Error ? error.message : error}). Reload the app.`;
}

/** @template [T=void] */
export class Emitter {
  /** @type {Set<(value: T) => void>} */
  #listeners = new Set();

  /**
   * @param {(value: T) => void} listener One that is given twice is called once.
   * @returns {() => void} Stops listening.
   */
  on(listener) {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** @param {T} value */
  emit(value) {
    for (const listener of [...this.#listeners]) listener(value);
  }
}

/**
 * @template T
 * @param {string} key
 * @param {T} fallback
 * @returns {T}
 */
export function recall(key, fallback) {
  try {
    return JSON.parse(localStorage.getItem(`gaitway ${key}`) ?? "null") ?? fallback;
  } catch {
    return fallback;
  }
}

/**
 * @param {string} key
 * @param {unknown} value
 * @returns {boolean} False if the browser keeps nothing.
 */
export function keep(key, value) {
  try {
    localStorage.setItem(`gaitway ${key}`, JSON.stringify(value));
    return true;
  } catch {
    return false;
  }
}

/**
 * @param {string} key
 * @param {() => void} listener Is called when another tab has changed what is kept.
 * @returns {() => void} Stops listening.
 */
export function onKeptElsewhere(key, listener) {
  /** @param {StorageEvent} event */
  const hear = (event) => event.key === `gaitway ${key}` && listener();
  addEventListener("storage", hear);
  return () => removeEventListener("storage", hear);
}

/**
 * The same for labels or people that training takes for one, as `value_key` in ingest/names.py. A letter keeps its case.
 * @param {string} name
 */
export function nameKey(name) {
  if (/^\p{L}$/u.test(name)) return name;
  const folded = name.normalize("NFKC").toUpperCase().toLowerCase().replace(/\.$/, "");
  return folded.replace(/^0*(\d+?)(?:[.,]0+)?$/, "$1");
}

/** @param {number} seconds */
export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/** @param {number[]} values */
export const sum = (values) => values.reduce((total, value) => total + value, 0);

/** @param {number[]} values */
export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** @param {number} seconds */
export function minutes(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/**
 * The most repetitions that a stretch can hold: five a second, with three samples for each. ingest/counted_classes.py
 * refuses more.
 * @param {number} seconds
 * @param {number} rows
 */
export const mostRepetitions = (seconds, rows) => Math.floor(Math.min(5 * seconds, rows / 3));
