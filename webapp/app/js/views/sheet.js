// The sheet on which one take is seen, mended, downloaded or deleted. It opens by itself to ask about a doubtful one.

import { counted, messageOf, minutes, mostRepetitions, Problem } from "../basics.js";
import { download } from "../device.js";
import { period } from "../signal/clock.js";
import { PHONE_COLUMNS } from "../signal/sensors.js";
import { isUsable, questionOn, recorded } from "../takes/doubts.js";
import { takeFile } from "../takes/file.js";
import { Traces } from "./charts.js";
import { attempt, button, byId, field, onTap, refill, setText, shield, toast, typed } from "./dom.js";
import { namesIn } from "./record.js";

/** @import { App } from "../app.js" */

/** @param {Take} take */
const contentOf = ({ person, label, events, count, doubt, rows }) =>
  JSON.stringify([person, label, events, count, doubt, rows]);

export class TakeSheet {
  #app;
  /** With its marks as they are on the sheet. @type {{ take: Take, samples: Sample[], events: Span[] | null } | null} */
  #open = null;
  #dialog = typed("take", HTMLDialogElement);
  /** The takes that this tab has asked about. @type {Set<string>} */
  #asked = new Set();

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    app.takesChanged.on(() => attempt(() => this.#follow()));
    addEventListener("popstate", () => this.#dialog.close());
    onTap(byId("take-close"), () => this.#close());
    this.#onTap("take-form", (take) => this.#save(take));
    this.#onTap("take-delete", (take) => this.#delete(take));
    this.#onTap("take-download", (take, samples) => download(takeFile(take, samples)));
  }

  /** @param {string} id */
  async show(id) {
    const take = this.#app.takes.find((each) => each.id === id && !each.deleted);
    if (!take) return;
    const samples = await this.#app.store.samples(take);
    this.#open = { take, samples, events: take.events };
    field("take-person").value = take.person;
    field("take-label").value = take.label;
    field("take-count").value = String(take.count ?? "");
    byId("take-counting").hidden = take.events !== null || !isUsable(take);
    const rate = `${Math.round(1 / (period(samples.map(({ time }) => time)) ?? Number.POSITIVE_INFINITY))} Hz`;
    setText(byId("take-title"), take.label);
    setText(byId("take-facts"), [take.started.slice(0, -3), minutes(recorded(take)), rate].join(" · "));
    setText(byId("take-question"), questionOn(take));
    byId("take-question").hidden = !take.doubt;
    setText(byId("take-problem"), "");
    setText(byId("take-save"), take.doubt ? "Keep" : "Save");
    byId("take-save").hidden = !isUsable(take);
    if (!this.#dialog.open) this.#dialog.showModal();
    byId("take-title").focus();
    this.#drawSignal();
  }

  /** Another tab may have changed the take that is open. */
  async #follow() {
    const { takes } = this.#app;
    const shown = this.#dialog.open && this.#open?.take;
    const now = shown && takes.find(({ id, deleted }) => id === shown.id && !deleted);
    if (shown && (!now || contentOf(now) !== contentOf(shown))) this.#dialog.close();
    const next = takes.find(({ id, doubt, deleted }) => doubt && !deleted && !this.#asked.has(id));
    if (!next || document.querySelector("dialog[open]")) return;
    this.#asked.add(next.id);
    await this.show(next.id);
  }

  #drawSignal() {
    const open = this.#open;
    if (!open) return;
    const { take, samples, events } = open;
    const columns = take.columns.map((index) => PHONE_COLUMNS[index]);
    new Traces(byId("take-signal"), columns).draw(samples, [0, take.seconds], events ?? []);
    byId("take-marking").hidden = !events;
    setText(
      byId("take-marks-title"),
      `${counted(events?.length ?? 0, "mark")}${events?.length ? ". Tap a wrong one to remove it." : ""}`,
    );
    refill(
      byId("take-marks"),
      (events ?? []).map((span) => {
        const time = `${span[0].toFixed(1)} s`;
        const remove = () => {
          open.events = open.events?.filter((each) => each !== span) ?? null;
          byId("take-title").focus({ preventScroll: true });
          this.#drawSignal();
          return shield();
        };
        return [time, button(`${time} ✕`, `${time}: remove this mark`, remove)];
      }),
    );
  }

  #close() {
    this.#dialog.close();
    shield();
  }

  /**
   * A problem is told on the sheet while that covers all else.
   * @param {string} id
   * @param {(take: Take, samples: Sample[]) => unknown} action
   */
  #onTap(id, action) {
    onTap(byId(id), async () => {
      try {
        if (this.#open) await action(this.#open.take, this.#open.samples);
      } catch (error) {
        if (!this.#dialog.open) throw error;
        setText(byId("take-problem"), messageOf(error));
      }
    });
  }

  /** @param {Take} take */
  async #save(take) {
    if (!isUsable(take)) return;
    const others = this.#app.takes.filter(({ id }) => id !== take.id);
    const names = namesIn(field("take-person"), field("take-label"), others);
    const changes = { ...names, count: countIn(field("take-count"), take), events: this.#open?.events ?? null };
    await this.#app.store.update(take.id, () => ({ ...changes, doubt: null }));
    this.#close();
    attempt(() => this.#tell(take, take.doubt ? "Kept" : "Saved"));
  }

  /** @param {Take} take */
  async #delete(take) {
    const also = take.sent.length ? " The computer sets its copy aside." : "";
    if (!take.doubt && !confirm(`Delete this take of “${take.label}”?${also}`)) return;
    await this.#app.store.remove(take.id);
    this.#close();
    attempt(() => this.#tell(take, "Deleted"));
  }

  /**
   * Says that it is done only once the computer has done it too.
   * @param {Take} take
   * @param {string} done
   */
  async #tell({ id, sent }, done) {
    const { computer } = this.#app;
    await computer?.syncNow(id);
    const refusal = computer?.refusals.get(id)?.reason;
    if (refusal) throw new Problem(`${done} on the phone, but not on the computer. ${refusal}`);
    const isLate = computer && !computer.state && sent.length;
    toast(isLate ? `${done} on the phone. The computer follows when it is connected.` : `${done}.`);
  }
}

/**
 * Null if the field is empty.
 * @param {HTMLInputElement} input
 * @param {Take} take
 */
function countIn(input, take) {
  const text = input.value.normalize("NFKC").trim();
  const most = mostRepetitions(recorded(take), take.rows);
  if (!text) return null;
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= most) return Number(text);
  input.focus();
  throw new Problem(`Give the repetitions as a whole number from 1 to ${most}, or leave the field empty.`);
}
