// The page's state: which recording is open, and whether everything is saved.

import { counted, messageOf, minutes } from "../../app/js/basics.js";
import { byId, setText, typed } from "../../app/js/views/dom.js";
import { Editor } from "./editor.js";
import { Inspector } from "./inspector.js";
import { Labels } from "./labels.js";
import { Lanes } from "./lanes.js";
import { Palette } from "./palette.js";
import { Plots } from "./plots.js";
import { Samples } from "./samples.js";
import { ask } from "./server.js";

const POLL_MS = 1500;

export class Page {
  palette = new Palette();
  /** Of the recording that is open. @type {Editor | null} */
  editor = null;
  #overview;
  /** Of each that has been open. It keeps its undo, and goes on trying to save. @type {Map<string, Editor>} */
  #editors = new Map();
  /** @type {{ samples: Samples, plots: Plots } | null} */
  #signal = null;
  #lanes = new Lanes(this.palette);
  #inspector = new Inspector(this);
  #picker = typed("recording", HTMLSelectElement);
  /** What the next frame must draw. @type {Set<"plots" | "lanes">} */
  #stale = new Set();
  /** The selection that the status was last written for. @type {Labelled | undefined} */
  #described;

  /** @param {Overview} overview */
  constructor(overview) {
    this.#overview = overview;
    this.palette.include(overview.labels);
    this.#picker.replaceChildren(...overview.recordings.map((log) => new Option(titleOf(log, log.ranges), log.name)));
    this.#picker.addEventListener("change", () => this.attempt(() => this.open(this.#picker.value)));
    setInterval(() => {
      for (const editor of this.#editors.values())
        if (editor === this.editor || !editor.labels.isSaved) editor.labels.sync();
    }, POLL_MS);
    addEventListener("beforeunload", (event) => this.#unsaved().length && event.preventDefault());
    addEventListener("resize", () => this.#redraw("plots"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener(
      "change",
      () => this.#signal && this.#plot(this.#signal.samples),
    );
  }

  /** @param {string} name A recording's, or else the first is opened. */
  async open(name) {
    const { recordings, model } = this.#overview;
    const log = recordings.find((each) => each.name === name) ?? recordings[0];
    this.#picker.value = log.name;
    try {
      const known = this.#editors.get(log.name);
      const [bytes, labels] = await Promise.all([
        ask("samples", log.name).then((response) => response.arrayBuffer()),
        known?.labels ?? Labels.of(log.name),
      ]);
      if (this.#picker.value !== log.name) return; // another was chosen meanwhile
      this.editor = this.#editors.get(log.name) ?? this.#adopt(new Editor(log, labels, model));
      this.#plot(new Samples(bytes, log));
    } catch (error) {
      this.#picker.value = this.editor?.log.name ?? log.name;
      throw error;
    }
    const { editor } = this;
    history.replaceState(null, "", `#${new URLSearchParams({ recording: log.name })}`);
    byId("timeline").focus({ preventScroll: true });
    this.#follow();
    this.say(this.palette.current ? "Drag in the Labels row, or press N, to make a range." : "Add a label to begin.");
    if (model && !editor.draft) await this.#fetchDraft(editor);
  }

  /** @param {1 | -1} way */
  turn(way) {
    const next = this.#overview.recordings[this.#picker.selectedIndex + way];
    return next ? this.open(next.name) : this.say("There is no further recording that way.");
  }

  /**
   * For new ranges, and for the selected one.
   * @param {string} text
   */
  chooseLabel(text) {
    const label = this.palette.choose(text);
    if (this.editor?.selection) this.editor.describe({ label });
  }

  /** @param {"undo" | "redo"} way */
  travel(way) {
    const step = this.editor?.labels[way]();
    this.say(step ? `${way === "undo" ? "Undid" : "Redid"} ${step}.` : `There is nothing to ${way}.`);
  }

  /** Returns why some labels are still not saved, if that is so. */
  async saveAll() {
    await Promise.all(this.#unsaved().map(({ labels }) => labels.sync()));
    return this.#unsaved()[0]?.labels.problem;
  }

  /**
   * @param {string} text
   * @param {boolean} isProblem
   */
  say(text, isProblem = false) {
    setText(byId("status"), text);
    byId("status").classList.toggle("bad", isProblem);
  }

  /** @param {() => unknown} action */
  async attempt(action) {
    try {
      await action();
    } catch (error) {
      this.say(messageOf(error), true);
    }
  }

  #unsaved() {
    return [...this.#editors.values()].filter(({ labels }) => !labels.isSaved);
  }

  /** @param {Editor} editor */
  #adopt(editor) {
    const { log, labels } = editor;
    this.#editors.set(log.name, editor);
    editor.changed.on(() => this.#follow());
    editor.told.on((text) => this.say(text));
    editor.view.changed.on(() => this.#redraw("plots"));
    labels.overtaken.on((by) => {
      const texts = {
        file: `The labels of ${log.name} were changed elsewhere, and the page now shows those. Undo brings yours back.`,
        log: `Without any range, training reads the labels that ${log.name} has itself. The page now shows those.`,
      };
      this.say(texts[by], true);
    });
    return editor;
  }

  /** @param {Editor} editor */
  async #fetchDraft(editor) {
    byId("draft-lane").setAttribute("aria-busy", "true");
    /** @type {Draft} */
    const draft = await (await ask("draft", editor.log.name)).json();
    editor.draft = draft;
    if (editor !== this.editor) return;
    byId("draft-lane").removeAttribute("aria-busy");
    this.#redraw("lanes");
    if (editor.selection) return;
    const doubts = draft.doubts.length ? ` Press D to go through its ${counted(draft.doubts.length, "doubt")}.` : "";
    this.say(`The model drafted ${counted(draft.ranges.length, "range")}. None is saved until you accept it.${doubts}`);
  }

  /** @param {Samples} samples */
  #plot(samples) {
    if (!this.editor) return;
    this.#signal?.plots.remove();
    this.#signal = { samples, plots: new Plots(byId("plots"), this.editor.log, samples) };
    this.#redraw("plots");
  }

  /** All that shows the labels and the selection. */
  #follow() {
    const { editor } = this;
    if (!editor) return;
    const { labels, selection, log } = editor;
    const unsaved = this.#unsaved();
    const problem = unsaved.find((each) => each.labels.problem)?.labels.problem ?? labels.problem;
    this.palette.include(labels.ranges.map(({ label }) => label));
    this.#inspector.draw();
    setText(byId("saved"), !unsaved.length ? "Saved" : problem ? "Not saved" : "Saving…");
    byId("saved").classList.toggle("bad", Boolean(unsaved.length && problem));
    byId("saved").title = this.#overview.file;
    byId("trouble").hidden = !problem;
    setText(
      byId("trouble"),
      problem ? `${unsaved.length ? "Your last changes are not saved yet. " : ""}${problem}` : "",
    );
    typed("undo", HTMLButtonElement).disabled = !labels.earlier.length;
    typed("redo", HTMLButtonElement).disabled = !labels.later.length;
    setText(this.#picker.options[this.#overview.recordings.indexOf(log)], titleOf(log, labels.ranges.length));
    if (selection && selection.range !== this.#described) {
      const { label, start, end } = selection.range;
      const kind = selection.isDraft ? "A draft, which is not saved until you accept it" : "A label";
      this.say(`${kind}: “${label}”, from ${minutes(start)}, for ${(end - start).toFixed(1)} s.`);
    }
    this.#described = selection?.range;
    this.#redraw("lanes");
  }

  /**
   * However often it is called, it draws once a frame.
   * @param {"plots" | "lanes"} part
   */
  #redraw(part) {
    if (!this.#stale.size) requestAnimationFrame(() => this.#draw());
    this.#stale.add(part);
  }

  #draw() {
    const stale = this.#stale;
    this.#stale = new Set();
    if (!this.editor) return;
    const { view } = this.editor;
    if (stale.has("plots")) this.#signal?.plots.draw(view);
    if (stale.has("lanes")) this.#lanes.drawOverview(this.editor);
    this.#lanes.draw(this.editor);
    setText(byId("span"), `${minutes(view.start)} to ${minutes(view.end)} of ${minutes(view.length)}`);
  }
}

/** @type {(log: LogFacts, ranges: number) => string} */
const titleOf = ({ name, seconds }, ranges) => `${name} · ${minutes(seconds)} · ${counted(ranges, "range")}`;
