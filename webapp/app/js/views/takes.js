// The list of takes, and the sheet on which one is seen, relabelled, downloaded or deleted.

import { counted, messageOf, minutes, sum } from "../basics.js";
import { download } from "../device.js";
import { period } from "../signal/clock.js";
import { PHONE_COLUMNS } from "../signal/sensors.js";
import { fileName, takeFile } from "../takes/file.js";
import { zip } from "../takes/zip.js";
import { Traces } from "./charts.js";
import { attempt, button, byId, field, make, onTap, refill, setCommand, setText, toast, typed } from "./dom.js";
import { nameIn } from "./record.js";

/** @import { App } from "../app.js" */

const ARCHIVE = "gaitway-takes.zip";

/**
 * A row of a list of takes.
 * @param {Take} take
 * @param {string} verb What its button says.
 * @param {() => unknown} action
 * @param {HTMLElement[]} more
 * @returns {[string, HTMLElement]}
 */
export function takeRow({ id, label, person, seconds, events, started }, verb, action, ...more) {
  const facts = [person, minutes(seconds), ...(events ? [counted(events.length, "event")] : [])].join(" · ");
  const entry = make("span", "entry", make("b", "", label), make("small", "", facts), ...more);
  return [id, make("li", "", entry, button(verb, `${verb} ${label} by ${person}, ${started}`, action))];
}

export class TakesView {
  #app;
  /** @type {Take[]} */
  #takes = [];
  /** The one on the sheet. @type {{ take: Take, samples: Sample[] } | null} */
  #open = null;
  #sheet = typed("take", HTMLDialogElement);

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    const reload = () => attempt(() => this.#reload());
    app.store.changed.on(reload);
    for (const source of [app, app.computer]) source?.changed.on(() => this.#draw());
    onTap(byId("download-all"), () => this.#downloadAll());
    onTap(byId("take-close"), () => this.#sheet.close());
    this.#onSheet("take-form", (take) => this.#relabel(take));
    this.#onSheet("take-delete", (take) => this.#delete(take));
    this.#onSheet("take-download", (take, samples) => download(takeFile(take, samples)));
    reload();
  }

  async #reload() {
    this.#takes = (await this.#app.store.all()).filter((take) => !take.deleted);
    this.#draw();
  }

  #draw() {
    const takes = this.#takes;
    const { computer } = this.#app;
    refill(
      byId("takes"),
      takes.map((take) => takeRow(take, "Open", () => this.#show(take.id), ...this.#whereIs(take))),
    );
    const totals = [...new Set(takes.map((take) => take.label))].map((label) => {
      const own = takes.filter((take) => take.label === label);
      const events = sum(own.map((take) => take.events?.length ?? 0));
      return `${label} ${events ? `×${events}` : minutes(sum(own.map((take) => take.seconds)))}`;
    });
    setText(byId("takes-summary"), totals.join(" · ") || "None yet. Record three of each label, to start with.");
    byId("download-all").hidden = !takes.length;
    byId("train").hidden = !takes.length || Boolean(computer && !computer.state);
    setCommand(byId("train-command"), computer?.state?.command ?? `gaitway deploy --data ${ARCHIVE}`);
    const then = this.#app.model
      ? "Its model replaces the present one, here and there."
      : "Its model then appears under Live.";
    setText(byId("train-hint"), computer ? then : "Download all, and copy the file there.");
  }

  /** @param {Take} take */
  #whereIs(take) {
    const { computer } = this.#app;
    if (!computer) return [];
    if (take.delivered === fileName(take)) return [make("small", "", "On the computer")];
    return [make("small", "waiting", computer.refusals.get(fileName(take))?.reason ?? "Waiting to be sent")];
  }

  /** @param {string} id */
  async #show(id) {
    const take = this.#takes.find((each) => each.id === id);
    if (!take) return;
    const samples = await this.#app.store.samples(take);
    this.#open = { take, samples };
    field("take-person").value = take.person;
    field("take-label").value = take.label;
    const rate = `${Math.round(1 / (period(samples.map(({ time }) => time)) ?? Number.POSITIVE_INFINITY))} Hz`;
    const events = take.events ? [counted(take.events.length, "event")] : [];
    setText(byId("take-title"), take.label);
    setText(byId("take-facts"), [take.started.slice(0, -3), minutes(take.seconds), rate, ...events].join(" · "));
    setText(byId("take-problem"), "");
    this.#sheet.showModal();
    byId("take-title").focus();
    const columns = take.columns.map((index) => PHONE_COLUMNS[index]);
    new Traces(byId("take-signal"), columns).draw(samples, [0, take.seconds], take.events ?? []);
  }

  /**
   * A problem is told on the sheet, which covers all else.
   * @param {string} id
   * @param {(take: Take, samples: Sample[]) => unknown} action
   */
  #onSheet(id, action) {
    onTap(byId(id), async () => {
      try {
        if (this.#open) await action(this.#open.take, this.#open.samples);
      } catch (error) {
        setText(byId("take-problem"), messageOf(error));
      }
    });
  }

  /** @param {Take} take */
  async #relabel({ id }) {
    const names = { person: nameIn(field("take-person"), "person"), label: nameIn(field("take-label"), "label") };
    await this.#app.store.update(id, () => names);
    this.#sheet.close();
    toast("Saved.");
  }

  /** @param {Take} take */
  async #delete({ id, label, sent }) {
    const also = sent.length ? " The computer sets its copy aside." : "";
    if (!confirm(`Delete this take of “${label}”?${also}`)) return;
    await this.#app.store.update(id, () => ({ deleted: true }));
    this.#sheet.close();
    toast("Deleted.");
  }

  async #downloadAll() {
    const files = [];
    for (const take of this.#takes) files.push(takeFile(take, await this.#app.store.samples(take)));
    download(await zip(files, ARCHIVE));
  }
}
