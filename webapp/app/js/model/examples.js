// Which windows are taught, out of those that a session decides on.

import { appendRecent } from "./session.js";

/** @import { Session } from "./session.js" */

export const EXAMPLES = 5;
const KEPT_SECONDS = 20; // the longest that an event's button may be held

export class Examples {
  /** @type {Int8Array[]} */
  windows = [];
  /** @type {{ time: number, window: Int8Array }[]} */
  #recent = [];
  /** When the windows end that have a marked event in their middle. @type {number[]} */
  #wanted = [];
  #seconds;

  /**
   * Of an activity, it takes a window each time that half of it is new. Of events, it takes those that are marked.
   * @param {Session} session
   * @param {boolean} ofEvents
   */
  constructor(session, ofEvents) {
    const { window, hop, rate } = session.recogniser;
    const every = Math.ceil(Math.floor(window / 2) / hop) || 1;
    let decisions = 0;
    this.#seconds = window / (rate ?? 60);
    /** How many samples an activity needs. */
    this.samples = window + (EXAMPLES - 1) * every * hop;
    this.stop = session.decided.on(({ time }) => {
      const input = session.detector.window();
      if (!input) return;
      if (ofEvents) appendRecent(this.#recent, { time, window: input }, KEPT_SECONDS);
      else if (decisions++ % every === 0 && !this.isComplete) this.windows.push(input);
      this.#takeMarked();
    });
    if (!ofEvents) session.restart();
  }

  get isComplete() {
    return this.windows.length >= EXAMPLES;
  }

  /** @param {Span} span */
  mark([start, end]) {
    this.#wanted.push((start + end + this.#seconds) / 2);
    this.#takeMarked();
  }

  #takeMarked() {
    while (this.#wanted[0] <= (this.#recent.at(-1)?.time ?? Number.NaN)) {
      const end = this.#wanted.shift() ?? 0;
      const [nearest] = this.#recent.toSorted((a, b) => Math.abs(a.time - end) - Math.abs(b.time - end));
      if (Math.abs(nearest.time - end) <= this.#seconds / 4) this.windows.push(nearest.window); // else a gap came between
    }
  }
}
