// One take, from its first sample to its last. It is stored as it grows, so that a reload or a crash leaves it whole.

import { Problem } from "../basics.js";
import { download } from "../device.js";
import { takeFile } from "./file.js";

/** @import { Sensors } from "../signal/sensors.js" */
/** @import { TakeStore } from "./store.js" */

export const MAX_SECONDS = 1800;
const MAX_ROWS = 200_000;
const STORE_MS = 500;
const RECORDED_COLUMNS = [0, 1, 2, 3, 4, 5]; // the accelerometer and the gyroscope, as a board has them

export class Recorder {
  /** With their times from the take's start. @type {Sample[]} */
  samples = [];
  /** @type {Take} */
  take;
  #store;
  #start = Number.NaN;
  #stored = 0;
  #stop;

  /**
   * @param {TakeStore} store
   * @param {Sensors} sensors In use.
   * @param {Pick<Take, "person" | "label" | "events">} what
   * @param {number} seconds After which it takes no more samples.
   */
  constructor(store, sensors, what, seconds) {
    const local = new Date(Date.now() - 60_000 * new Date().getTimezoneOffset());
    const started = local.toISOString().slice(0, 19).replace("T", " ");
    const columns = RECORDED_COLUMNS.filter((column) => sensors.has(column));
    const id = crypto.randomUUID();
    this.take = { ...what, id, started, columns, rows: 0, seconds: 0, sent: [], delivered: null, deleted: false };
    this.limit = seconds;
    this.#store = store;
    store.recording = id;
    const unlisten = sensors.readings.on((reading) => this.#add(reading));
    const timer = setInterval(() => this.#save().catch(() => {}), STORE_MS); // the rows wait, and `finish` tells
    this.#stop = () => {
      unlisten();
      clearInterval(timer);
    };
  }

  get isFull() {
    return this.take.seconds >= this.limit || this.take.rows >= MAX_ROWS;
  }

  /** @param {Span} span On the clock of the sensors. */
  mark([start, end]) {
    if (this.take.rows) this.take.events?.push([start - this.#start, end - this.#start]);
  }

  /** Call it before the page closes, too. A take that cannot be stored is downloaded. */
  async finish() {
    this.#stop();
    try {
      if (this.take.rows) await this.#store.appendLast(this.take, this.samples.slice(this.#stored));
    } catch (cause) {
      download(takeFile(this.take, this.samples));
      throw new Problem("The browser cannot store the take, so it was downloaded. Free some space.", { cause });
    } finally {
      this.#store.recording = null;
      this.#store.changed.emit();
    }
    if (!this.take.rows) throw new Problem("No sample came, so there is no take. Try again.");
    return this.take;
  }

  /** @param {Sample} reading */
  #add({ time, values }) {
    if (this.isFull) return;
    if (!this.take.rows) this.#start = time;
    this.take.seconds = time - this.#start;
    this.take.rows = this.samples.push({ time: this.take.seconds, values: this.take.columns.map((c) => values[c]) });
  }

  async #save() {
    const { rows } = this.take;
    if (rows === this.#stored) return;
    await this.#store.append({ ...this.take }, this.samples.slice(this.#stored));
    this.#stored = Math.max(this.#stored, rows);
  }
}
