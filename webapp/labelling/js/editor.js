// What can be done to one recording's labels. A range of the draft becomes a label only through `accept`.

import { counted, Emitter, mostRepetitions, Problem } from "../../app/js/basics.js";
import { overlap, placed, roomOf, rounded, within } from "./ranges.js";
import { mismatches, openDoubts } from "./review.js";
import { clamp, View } from "./view.js";

/** @import { Labels } from "./labels.js" */
/**
 * @typedef {object} Selection
 * @property {boolean} isDraft
 * @property {Labelled} range As it is shown, with any changes that are not saved.
 * @property {Labelled | null} original In its lane. Null for a range that is being made.
 */

export class Editor {
  changed = new Emitter();
  /** What a step did, in words. @type {Emitter<string>} */
  told = new Emitter();
  /** Null until the model has run. @type {Draft | null} */
  draft = null;
  /** @type {Selection | null} */
  selection = null;
  /** The start of the finding that was visited last, and where that left the cursor. */
  #visited = Number.NaN;

  /**
   * @param {LogFacts} log
   * @param {Labels} labels
   * @param {DraftingModel | null} model
   */
  constructor(log, labels, model) {
    this.log = log;
    this.labels = labels;
    this.model = model;
    this.view = new View(log);
    labels.changed.on(() => {
      const { isDraft, original } = this.selection ?? {};
      if (original && !isDraft && !labels.ranges.includes(original)) this.selection = null;
      this.changed.emit();
    });
  }

  /** The shortest range: one sample. */
  get least() {
    return Math.max(rounded(1 / this.log.rate), 0.001);
  }

  /** @param {boolean} isDraft */
  lane(isDraft) {
    return isDraft ? (this.draft?.ranges ?? []) : this.labels.ranges;
  }

  /**
   * @param {Labelled | null | undefined} range
   * @param {boolean} isDraft
   */
  select(range, isDraft = false) {
    this.selection = range ? { isDraft, range, original: range } : null;
    this.changed.emit();
  }

  /**
   * Starts a new label, which `settle` saves.
   * @param {Stretch} stretch
   * @param {string} label
   */
  sketch({ start, end }, label) {
    if (!label) throw new Problem("Add a label first, such as walking.");
    const from = clamp(rounded(start), 0, this.log.seconds - this.least);
    const to = clamp(rounded(end), from + this.least, this.log.seconds);
    this.selection = { isDraft: false, range: { start: from, end: to, label, count: null }, original: null };
    this.changed.emit();
  }

  /**
   * From the cursor, up to the next label if that is near.
   * @param {string} label
   */
  add(label) {
    const { cursor, span } = this.view;
    const next = this.labels.ranges.find(({ start }) => start > cursor + this.least)?.start;
    this.sketch({ start: cursor, end: Math.min(cursor + span / 10, next ?? Number.POSITIVE_INFINITY) }, label);
    this.settle();
  }

  /**
   * Shows the selected range with other ends, as far as its neighbours allow. `settle` saves it.
   * @param {Partial<Stretch>} ends With both, it keeps their distance if it can.
   */
  stretch(ends) {
    const selection = this.#selected();
    const { range, original, isDraft } = selection;
    const whole = { start: 0, end: this.log.seconds };
    const room = original && !isDraft ? roomOf(this.labels.ranges, original, whole.end) : whole;
    let { start, end } = { ...range, ...ends };
    if (ends.start !== undefined && ends.end !== undefined) {
      const size = Math.min(end - start, room.end - room.start);
      start = Math.max(Math.min(rounded(start), rounded(room.end - size)), room.start);
      end = Math.min(rounded(start + size), room.end);
    } else if (ends.start !== undefined) start = Math.max(rounded(Math.min(start, end - this.least)), room.start);
    else end = Math.min(rounded(Math.max(end, start + this.least)), room.end);
    selection.range = { ...range, start, end };
    this.changed.emit();
  }

  /** @param {Partial<Pick<Labelled, "label" | "count">>} changes */
  describe(changes) {
    const selection = this.#selected();
    selection.range = { ...selection.range, ...changes };
    this.settle();
  }

  /** Saves the changes to the selected label. Those to a range of the draft wait for `accept`. */
  settle() {
    const { isDraft, range, original } = this.#selected();
    try {
      this.#checkCount(range);
    } catch (error) {
      this.select(original, isDraft);
      throw error;
    }
    if (isDraft) this.changed.emit();
    else if (range !== original) this.#put(range, original, original ? "Changed" : "Added");
  }

  accept() {
    const { isDraft, range } = this.#selected();
    if (!isDraft) throw new Problem("This is a label already. The down arrow goes to the draft.");
    this.#checkCount(range);
    this.#put(range, null, "Accepted");
    const next = this.#untouched().find(({ start }) => start >= range.end);
    if (next && next.start < this.view.end) this.select(next, true);
  }

  /** Those that lie wholly in sight, and touch no label. */
  acceptInSight() {
    const { start, end } = this.view;
    const drafted = this.#untouched().filter((each) => each.start >= start && each.end <= end);
    const what = `${counted(drafted.length, "range")} of the draft`;
    this.selection = null;
    this.labels.change(
      `accepting ${what}`,
      [...this.labels.ranges, ...drafted].sort((a, b) => a.start - b.start || a.end - b.end),
    );
    this.told.emit(`Accepted ${what}.`);
  }

  remove() {
    const { isDraft, range, original } = this.#selected();
    if (isDraft) throw new Problem("This is only a draft. It is not saved unless you accept it.");
    this.labels.change(
      `deleting “${range.label}”`,
      this.labels.ranges.filter((each) => each !== original),
    );
    this.told.emit(`Deleted “${range.label}”.`);
  }

  /**
   * The next range of the lane that the selection is in.
   * @param {1 | -1} way
   */
  step(way) {
    const isDraft = this.selection?.isDraft ?? (!this.labels.ranges.length && Boolean(this.draft));
    const from = this.selection?.original?.start;
    const next = following(this.lane(isDraft), from ?? this.view.cursor, way, from === undefined);
    if (!next) return this.told.emit("There is no further range that way.");
    this.select(next, isDraft);
    this.view.visit(next);
  }

  /**
   * The range at the cursor.
   * @param {boolean} isDraft
   */
  enter(isDraft) {
    const { cursor } = this.view;
    const range = within(this.lane(isDraft), { start: cursor, end: cursor }).at(-1);
    this.select(range, isDraft);
    if (!range) this.told.emit(`${isDraft ? "The draft has nothing" : "There is no label"} at the cursor.`);
  }

  /**
   * @param {"doubt" | "mismatch"} kind
   * @param {1 | -1} way
   */
  seek(kind, way) {
    const { draft, model, labels, view } = this;
    if (!model) throw new Problem("That needs a model. Start gaitway label with --model.");
    if (!draft) throw new Problem("The model is still at work on this recording.");
    /** @type {import("./review.js").Mismatch[]} */
    const found = kind === "doubt" ? openDoubts(draft, labels.ranges) : mismatches(draft, labels.ranges, model);
    if (!found.length) {
      return this.told.emit(
        kind === "doubt" ? "No doubtful stretch is left here." : "No label here disagrees with the model.",
      );
    }
    const next = following(found, view.cursor, way, view.cursor !== this.#visited) ?? found.at(way > 0 ? 0 : -1);
    if (!next) return;
    const { start, end, label, reason, range } = next;
    const drafted = draft.ranges.find((each) => each.start === start && each.end === end && each.label === label);
    this.select(range ?? drafted ?? { start, end, label, count: null }, !range);
    view.visit(next);
    this.#visited = view.cursor;
    this.told.emit(`${found.indexOf(next) + 1} of ${found.length}. ${reason}`);
  }

  #selected() {
    if (!this.selection) throw new Problem("Select a range first: click it, or press K.");
    return this.selection;
  }

  /** The draft's ranges that no label overlaps. */
  #untouched() {
    return this.lane(true).filter((each) => !within(this.labels.ranges, each).some((own) => overlap(own, each) > 0));
  }

  /** @param {Labelled} range */
  #checkCount({ start, end, count }) {
    const { rate } = this.log;
    const rows = Math.round((end - start) * rate);
    const most = mostRepetitions(rows / rate, rows);
    if ((count ?? 0) > most) throw new Problem(`A range of this length holds at most ${counted(most, "repetition")}.`);
  }

  /**
   * @param {Labelled} range
   * @param {Labelled | null} original Which it replaces.
   * @param {"Added" | "Changed" | "Accepted"} verb
   */
  #put(range, original, verb) {
    const others = this.labels.ranges.filter((each) => each !== original);
    const cut = others.filter((each) => overlap(each, range) > 0);
    this.selection = { isDraft: false, range, original: range };
    this.labels.change(`${verb.toLowerCase().replace(/ed$/, "ing")} “${range.label}”`, placed(others, range));
    const lost = cut.some(({ count }) => count !== null) ? ", which lost a count" : "";
    const took = cut.length ? ` It replaced part of ${counted(cut.length, "other range")}${lost}.` : "";
    this.told.emit(`${verb} “${range.label}”.${took}`);
  }
}

/**
 * The first that starts after a time, or the last that starts before it.
 * @template {Stretch} T
 * @param {T[]} stretches
 * @param {number} time
 * @param {1 | -1} way
 * @param {boolean} mayStay Whether one that starts just then counts.
 */
function following(stretches, time, way, mayStay) {
  /** @param {T} each */
  const fits = ({ start }) => way * (start - time) > 0 || (mayStay && start === time);
  return way > 0 ? stretches.find(fits) : stretches.findLast(fits);
}
