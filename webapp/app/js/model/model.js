// model.wasm: the generated C. Every decision is made in there.

import { median, Problem } from "../basics.js";

export const UNKNOWN = -1;
export const NO_EVENT = -1;
const SECTION = "gaitway";
const BATCH_MS = 5; // a browser's clock is too coarse for a single run
const BATCH_RUNS = 1000; // at most, however coarse it is
const BATCHES = 11;

export class Model {
  /**
   * @param {Uint8Array<ArrayBuffer>} bytes
   * @returns {Promise<Model>}
   */
  static async from(bytes) {
    try {
      const module = await WebAssembly.compile(bytes);
      const description = new TextDecoder().decode(WebAssembly.Module.customSections(module, SECTION)[0]);
      const { exports } = await WebAssembly.instantiate(module);
      const c = /** @type {ModelExports} */ (/** @type {unknown} */ (exports));
      return new Model(c, JSON.parse(description), bytes.length);
    } catch (cause) {
      throw new Problem("model.wasm is damaged, or this browser is too old for it. Export the app again.", { cause });
    }
  }

  /**
   * @param {ModelExports} c
   * @param {Description} description
   * @param {number} size
   */
  constructor(c, description, size) {
    this.c = c;
    this.description = description;
    this.size = size;
  }

  /** Whether a stored window gives what the integer reference gave for it. It disturbs a detector. */
  selfTest() {
    try {
      return this.c.model_self_test() === 1;
    } catch {
      return false;
    }
  }

  /** The milliseconds of one inference: the median of several batches. It disturbs a detector. */
  time() {
    const batch = () => {
      const start = performance.now();
      let runs = 0;
      do {
        this.c.model_run();
        runs++;
      } while (runs < BATCH_RUNS && performance.now() - start < BATCH_MS);
      return (performance.now() - start) / runs;
    };
    return median(Array.from({ length: BATCHES }, batch));
  }
}

export class Detector {
  #c;

  /**
   * @param {ModelExports} c
   * @param {Recogniser} recogniser
   */
  constructor(c, recogniser) {
    this.#c = c;
    this.recogniser = recogniser;
    if (recogniser.learner) c.model_learner_init(c.web_learner());
    this.restart();
  }

  /** At the start, and after a gap. */
  restart() {
    const c = this.#c;
    c.model_detector_init(c.web_detector());
    if (this.recogniser.learner) c.model_detector_use(c.web_detector(), c.web_learner());
    if (this.recogniser.counted) c.model_tracker_init(c.web_tracker());
  }

  /** At the end of a recording, and before a restart. Returns the segments that were not yet final. */
  finish() {
    const c = this.#c;
    if (!this.recogniser.counted) return [];
    c.model_tracker_finish(c.web_tracker(), c.web_detector());
    const finished = this.#finished();
    this.restart();
    return finished;
  }

  #finished() {
    const c = this.#c;
    const segments = [];
    while (c.model_tracker_take(c.web_tracker(), c.web_segment())) segments.push(this.#segment(c.web_segment()));
    return segments;
  }

  /**
   * @param {number} address
   * @returns {Segment}
   */
  #segment(address) {
    const c = this.#c;
    return { label: c.web_label(address), samples: c.web_samples(address), count: c.web_count(address) };
  }

  /**
   * @param {Sample} sample At the model's rate, and in its units.
   * @returns {Decision | null}
   */
  push({ time, values }) {
    const c = this.#c;
    const { buffer } = c.memory;
    const { classes, certain, counted } = this.recogniser;
    new Float32Array(buffer, c.web_sample(), values.length).set(values);
    if (!c.model_detector_push(c.web_detector(), c.web_sample(), c.web_decision())) return null;
    return {
      time,
      state: c.web_state(),
      event: c.web_event(),
      confidence: c.web_confidence(),
      scores: [...new Int8Array(buffer, c.model_detector_scores(c.web_detector()), classes.length)],
      probabilities: [...new Uint16Array(buffer, c.web_levels(), classes.length)].map((level) => level / certain),
      current: counted && this.#segment(c.model_tracker_update(c.web_tracker(), c.web_detector(), c.web_decision())),
      finished: counted ? this.#finished() : [],
    };
  }

  /**
   * The decisions on one unbroken stretch. The detector starts afresh before it and after it.
   * @param {Sample[]} samples
   */
  tryOn(samples) {
    this.restart();
    const decisions = samples.flatMap((sample) => this.push(sample) ?? []);
    this.restart();
    return decisions;
  }

  /** The model's input, in its own memory. */
  input() {
    const { window, channels } = this.recogniser;
    return new Int8Array(this.#c.memory.buffer, this.#c.model_input(), window * channels.length);
  }

  /** A copy of the last decision's window. Only a teachable model gives it. */
  window() {
    return this.#c.model_detector_window(this.#c.web_detector()) ? this.input().slice() : null;
  }
}
