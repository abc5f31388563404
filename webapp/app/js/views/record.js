// Record: choose a person and a label, count down, record.

import { counted, keep, minutes, recall } from "../basics.js";
import { allowSound, isKeptAwake } from "../device.js";
import { SIGNAL_SECONDS } from "../model/session.js";
import { PHONE_COLUMNS } from "../signal/sensors.js";
import { tidyName } from "../takes/file.js";
import { MAX_SECONDS, Recorder } from "../takes/recorder.js";
import { Traces } from "./charts.js";
import { attempt, button, byId, field, onTap, paced, refill, setText, speak, toast, typed } from "./dom.js";
import { Stage } from "./stage.js";

/** @import { App } from "../app.js" */
/** @typedef {Pick<Take, "person" | "label" | "events">} What */

const MAX_CHIPS = 12;
const MAX_DRAWN_ROWS = 1000;

export class RecordView {
  #app;
  #fields = {
    person: field("person"),
    label: field("label"),
    countdown: typed("countdown", HTMLSelectElement),
    length: typed("length", HTMLSelectElement),
  };
  #events = field("kind-events");

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    for (const [name, input] of Object.entries(this.#fields)) input.value = recall(name, input.value);
    this.#choose(this.#fields.label.value, recall("events", false));
    byId("record-form").addEventListener("change", () => this.#remember());
    onTap(byId("record-form"), () => this.#record());
    for (const source of [app, app.store]) source.changed.on(() => attempt(() => this.#suggest()));
    attempt(() => this.#suggest());
  }

  /**
   * @param {string} label
   * @param {boolean} isEvent
   */
  #choose(label, isEvent) {
    this.#fields.label.value = label;
    (isEvent ? this.#events : field("kind-activity")).checked = true;
    this.#remember();
  }

  #remember() {
    for (const [name, input] of Object.entries(this.#fields)) keep(name, input.value);
    keep("events", this.#events.checked);
    const hint = this.#events.checked
      ? "A gesture, say. Hold a button during each one, and move as usual between them."
      : "Walking, say. Keep doing it for the whole take.";
    setText(byId("kind-hint"), hint);
  }

  /** The people and labels of earlier takes, and the model's classes. */
  async #suggest() {
    const takes = (await this.#app.store.all()).filter((take) => !take.deleted).reverse();
    const labels = new Map(takes.map((take) => [take.label, take.events !== null]));
    const model = this.#app.session?.recogniser;
    model?.classes.slice(0, model.named).forEach((name, label) => {
      if (label !== model.background && !labels.has(name)) labels.set(name, model.events.includes(label));
    });
    const chips = [...labels].slice(0, MAX_CHIPS);
    refill(
      byId("labels"),
      chips.map(([name, isEvent]) => [`${isEvent} ${name}`, button(name, name, () => this.#choose(name, isEvent))]),
    );
    byId("people").replaceChildren(...[...new Set(takes.map((take) => take.person))].map((name) => new Option(name)));
  }

  async #record() {
    const { person, label, countdown } = this.#fields;
    const names = { person: nameIn(person, "person"), label: nameIn(label, "label") };
    allowSound();
    const endUse = await this.#app.sensors.use();
    const stage = new Stage(names.label, () => performance.now() / 1000);
    try {
      navigator.storage?.persist?.();
      if (!(await isKeptAwake())) stage.hint("Get ready. If the screen goes off, the take ends.");
      if (!(await stage.countDown(Number(countdown.value)))) return;
      const take = await this.#perform(stage, { ...names, events: this.#events.checked ? [] : null });
      const events = take.events ? `, with ${counted(take.events.length, "event")}` : "";
      const saved = `Saved ${minutes(take.seconds)} of “${take.label}”${events}.`;
      const wasCut = stage.ending === "hidden";
      toast(wasCut ? `The sensors stop when the app is out of sight, so the take ended. ${saved}` : saved, wasCut);
    } finally {
      stage.end("stopped");
      endUse();
    }
  }

  /**
   * @param {Stage} stage
   * @param {What} what
   */
  async #perform(stage, what) {
    const { store, sensors } = this.#app;
    const length = Number(this.#fields.length.value);
    const recorder = new Recorder(store, sensors, what, Math.min(length, MAX_SECONDS));
    const { take, samples } = recorder;
    const columns = take.columns.slice(0, what.events ? 3 : 6).map((index) => PHONE_COLUMNS[index]);
    const traces = new Traces(byId("stage-signal"), columns);
    const draw = paced(() => {
      stage.show(minutes(Math.floor(take.seconds)), take.seconds / length);
      traces.draw(samples.slice(-MAX_DRAWN_ROWS), [take.seconds - SIGNAL_SECONDS, take.seconds], take.events ?? []);
    });
    const unlisten = sensors.readings.on(() => (recorder.isFull ? stage.end("done") : draw()));
    stage.held.on((span) => {
      recorder.mark(span);
      stage.hint(`Recording · ${counted(take.events?.length ?? 0, "event")}`);
      speak(String(take.events?.length));
    });
    stage.begin("Recording", "Stop and save", what.events !== null);
    await stage.ended;
    unlisten();
    return recorder.finish();
  }
}

/**
 * A field that is wrong gets the focus.
 * @param {HTMLInputElement} input
 * @param {string} what
 */
export function nameIn(input, what) {
  try {
    return tidyName(input.value, what);
  } catch (error) {
    input.focus();
    throw error;
  }
}
