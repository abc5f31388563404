// Uneven samples to the model's rate. `stretches` equals that of ingest/logs/recording/resample.py.

import { period, tidyRate } from "./clock.js";
import { lowPass } from "./filter.js";

const SHORT_SECONDS = 0.25; // a dropout is filled if it is no longer than this,
const SHORT_STEPS = 4.5; // or than this
const STEADY = 0.2; // of a step: samples that are this near to an even grid are taken as they are
const CUTOFF = 0.42; // of the new rate
const SETTLING = 20; // samples of the new rate, within which the filter forgets
const FIRST_SECONDS = 0.5; // of a live stretch, from which its rate is measured

/** @param {number} own */
const gapLimit = (own) => Math.max(SHORT_SECONDS, SHORT_STEPS / own);

/**
 * @param {number} own
 * @param {number} rate
 */
const needsFilter = (own, rate) => rate < 0.97 * own;

/**
 * A whole recording of rate `own`, cut at its gaps, at `rate`.
 * @param {Sample[]} samples
 * @param {number} own
 * @param {number} rate
 * @returns {Sample[][]}
 */
export function stretches(samples, own, rate) {
  const starts = samples.flatMap(({ time }, row) => {
    const step = time - samples[row - 1]?.time;
    return step >= 0 && step <= gapLimit(own) ? [] : [row];
  });
  return starts.map((start, index) => onGrid(samples.slice(start, starts[index + 1]), own, rate));
}

/**
 * @param {Sample[]} samples
 * @param {number} own
 * @param {number} rate
 */
function onGrid(samples, own, rate) {
  const start = samples[0].time;
  const last = samples.length - 1;
  const length = samples[last].time - start;
  const even = samples.map(({ values }, row) => ({ time: start + (row * length) / (last || 1), values }));
  const steady = samples.every(({ time }, row) => Math.abs(time - even[row].time) <= STEADY / own);
  if (steady && Math.abs(last - length * rate) <= Math.max(0.003 * samples.length, STEADY)) return samples;
  let known = samples;
  if (needsFilter(own, rate) && last) {
    known = filtered(
      steady ? even : interpolate(samples, grid(start, own, 0, Math.floor(length * own) + 2)),
      own,
      rate,
    );
  }
  return interpolate(known, grid(start, rate, 0, Math.floor(length * rate + STEADY) + 1));
}

/**
 * @param {number} start
 * @param {number} rate
 * @param {number} from
 * @param {number} to
 */
const grid = (start, rate, from, to) =>
  Array.from({ length: Math.max(to - from, 0) }, (_, index) => start + (from + index) / rate);

/**
 * Linear, and level beyond the ends.
 * @param {Sample[]} samples
 * @param {number[]} times In order.
 * @returns {Sample[]}
 */
function interpolate(samples, times) {
  let row = 0;
  return times.map((time) => {
    while (row + 1 < samples.length && samples[row + 1].time <= time) row++;
    const before = samples[row];
    const after = samples[row + 1] ?? before;
    const share = after === before ? 0 : Math.max(time - before.time, 0) / (after.time - before.time);
    return { time, values: before.values.map((value, c) => Math.fround(value + share * (after.values[c] - value))) };
  });
}

/**
 * Without what lies above half the new rate, which would fold back into the signal.
 * @param {Sample[]} even
 * @param {number} own
 * @param {number} rate
 * @returns {Sample[]}
 */
function filtered(even, own, rate) {
  const padding = Math.min(even.length - 1, Math.round((SETTLING * own) / rate));
  const channels = even[0].values.map((_, c) => {
    const values = even.map((sample) => sample.values[c]);
    return lowPass(values, (CUTOFF * rate) / own, padding);
  });
  return even.map(({ time }, row) => ({ time, values: channels.map((values) => Math.fround(values[row])) }));
}

/**
 * The same for one stretch as it comes. The filter looks ahead, so where there is one, samples leave SETTLING late.
 */
export class LiveStretch {
  /** The rate at which samples come, once that is known. @type {number | null} */
  own = null;
  /** @type {Sample[]} */
  #raw = [];
  /** @type {Sample[]} */
  #even = [];
  #start = 0;
  #evened = 0;
  #given = 0;
  #rate;

  /** @param {number | null} rate Null to pass samples on as they are. */
  constructor(rate) {
    this.#rate = rate;
  }

  /**
   * Whether a sample of this time lies beyond a gap, and so needs a new stretch.
   * @param {number} time
   */
  endsBefore(time) {
    const step = time - (this.#raw.at(-1)?.time ?? time);
    return step < 0 || step > gapLimit(this.own ?? Number.POSITIVE_INFINITY);
  }

  /**
   * @param {Sample} sample
   * @returns {Sample[]} Those that it completes.
   */
  push(sample) {
    this.#raw.push(sample);
    if (!this.own) {
      this.#start = this.#raw[0].time;
      if (sample.time - this.#start < FIRST_SECONDS) return [];
      this.own = tidyRate(1 / (period(this.#raw.map(({ time }) => time)) ?? 1));
    }
    const raw = this.#raw;
    const rate = this.#rate;
    this.#raw = [sample];
    if (!rate) return raw.slice(1);
    if (!needsFilter(this.own, rate)) return this.#upTo(sample.time, raw, rate);

    const evened = Math.floor((sample.time - this.#start) * this.own) + 1;
    const even = [...this.#even, ...interpolate(raw, grid(this.#start, this.own, this.#evened, evened))];
    this.#evened = evened;
    this.#even = even.slice(-Math.ceil((3 * SETTLING * this.own) / rate));
    return this.#upTo(sample.time - SETTLING / rate, filtered(even, this.own, rate), rate);
  }

  /**
   * @param {number} time
   * @param {Sample[]} known
   * @param {number} rate
   */
  #upTo(time, known, rate) {
    const times = grid(this.#start, rate, this.#given, Math.floor((time - this.#start) * rate) + 1);
    this.#given += times.length;
    return interpolate(known, times);
  }
}
