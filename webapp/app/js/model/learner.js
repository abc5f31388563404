// What the wearer has taught. It is kept on the phone, apart for each model.

import { Emitter, keep, Problem, recall } from "../basics.js";

/** @import { Detector } from "./model.js" */
/** @typedef {{ bytes: number[], names: string[] }} State */
/** @typedef {State & { step: string }} Earlier */

const UNDO_STEPS = 20;

export class Learner {
  changed = new Emitter();
  /** Of every class. A spare one that is unused has an empty name. @type {string[]} */
  names;
  /** @type {Earlier[]} */
  #earlier = [];
  #c;
  #detector;
  #key;

  /**
   * @param {ModelExports} c
   * @param {Detector} detector
   */
  constructor(c, detector) {
    const { classes, named, learner } = detector.recogniser;
    this.#c = c;
    this.#detector = detector;
    this.#key = `learner ${learner}`;
    this.names = classes.map((name, label) => (label < named ? name : ""));
    this.fresh = this.#state();
    const stored = recall(this.#key, { ...this.fresh, earlier: this.#earlier });
    /** Whether what was stored could not be used. */
    this.wasDamaged = !this.#restore(stored);
    if (!this.wasDamaged && Array.isArray(stored.earlier)) this.#earlier = stored.earlier;
  }

  /** What `undo` would take back, if anything. */
  get lastStep() {
    return this.#earlier.at(-1)?.step;
  }

  /** A class for a new activity, or -1 if none is left. */
  get spare() {
    return this.names.indexOf("");
  }

  /** @param {number} label */
  examples(label) {
    return this.#c.model_examples(this.#c.web_learner(), label);
  }

  /**
   * @param {number} label
   * @param {string} name
   * @param {Int8Array[]} windows
   */
  learn(label, name, windows) {
    this.#change(`teaching “${name}”`, () => {
      this.names[label] = name;
      for (const window of windows) {
        this.#detector.input().set(window);
        this.#c.model_learn(this.#c.web_learner(), label);
      }
    });
  }

  /** @param {number} label */
  forget(label) {
    this.#change(`forgetting “${this.names[label]}”`, () => {
      this.#c.model_forget(this.#c.web_learner(), label);
      this.names[label] = this.fresh.names[label];
    });
  }

  undo() {
    const earlier = this.#earlier.pop();
    if (earlier) this.#restore(earlier);
    this.#save();
  }

  /**
   * @param {string} step
   * @param {() => void} action
   */
  #change(step, action) {
    this.#earlier = [...this.#earlier, { ...this.#state(), step }].slice(-UNDO_STEPS);
    action();
    this.#save();
  }

  #save() {
    this.changed.emit();
    if (!keep(this.#key, { ...this.#state(), earlier: this.#earlier })) {
      throw new Problem("The browser keeps nothing for this site, so the teaching lasts only until the app is closed.");
    }
  }

  #bytes() {
    return new Uint8Array(this.#c.memory.buffer, this.#c.web_learner(), this.#c.web_learner_size());
  }

  /** @returns {State} */
  #state() {
    return { bytes: [...this.#bytes()], names: [...this.names] };
  }

  /**
   * One that fails its check leaves the learner as it was.
   * @param {State} state
   */
  #restore({ bytes, names }) {
    const before = this.#state();
    if (bytes?.length !== before.bytes.length || names?.length !== before.names.length) return false;
    this.#bytes().set(bytes);
    const sound = this.#c.model_learner_check(this.#c.web_learner()) === 0;
    if (sound) this.names = [...names].map(String);
    else this.#bytes().set(before.bytes);
    return sound;
  }
}
