// Teach: show an activity or an event, add one, forget one, undo.

import { counted, Problem } from "../basics.js";
import { allowSound } from "../device.js";
import { EXAMPLES, Examples } from "../model/examples.js";
import { SIGNAL_SECONDS } from "../model/session.js";
import { Player } from "../model/sources.js";
import { Traces } from "./charts.js";
import { button, byId, field, make, onTap, paced, refill, setText, toast, typed } from "./dom.js";
import { nameIn } from "./record.js";
import { Stage } from "./stage.js";

/** @import { App } from "../app.js" */
/** @import { Session } from "../model/session.js" */

const COUNTDOWN_SECONDS = 3;

export class TeachView {
  #app;

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
    app.changed.on(() => this.#draw());
    onTap(byId("add-form"), () => this.#add());
    onTap(byId("undo"), () => this.#change(() => app.session?.learner?.undo(), "Undone."));
  }

  #draw() {
    const learner = this.#app.session?.learner;
    byId("teachable").hidden = !learner;
    byId("unteachable").hidden = Boolean(learner);
    if (!learner) return;
    refill(
      byId("lessons"),
      learner.names.flatMap((name, label) =>
        name ? [[String(label), this.#row(name, label, learner.examples(label))]] : [],
      ),
    );
    if (!learner.lastStep && document.activeElement === byId("undo")) byId("title").focus();
    byId("undo").hidden = !learner.lastStep;
    setText(byId("undo"), `Undo ${learner.lastStep}`);
    const spares = learner.names.filter((name) => !name).length;
    typed("add", HTMLButtonElement).disabled = field("new-name").disabled = !spares;
    const none = "There is no room for another. Forget one of yours, or compile with more --spare-classes.";
    setText(byId("spares"), spares ? `There is room for ${spares} more.` : none);
  }

  /**
   * @param {string} name
   * @param {number} label
   * @param {number} examples
   */
  #row(name, label, examples) {
    const count = make("small", "", examples ? counted(examples, "example") : "Not shown yet");
    const forget = () => this.#change(() => this.#app.session?.learner?.forget(label), `Forgot “${name}”.`);
    return make(
      "li",
      "",
      make("span", "entry", make("b", "", name), count),
      ...(examples ? [button("Forget", `Forget ${name}`, forget)] : []),
      button("Show", `Show ${name}`, () => this.#teach(label, name)),
    );
  }

  /**
   * @param {() => void} action
   * @param {string} done
   */
  #change(action, done) {
    try {
      action();
      toast(done);
    } finally {
      this.#draw();
    }
  }

  async #add() {
    const learner = this.#app.session?.learner;
    const name = nameIn(field("new-name"), "name");
    if (!learner) return;
    if (["unknown", ...learner.names].some((each) => each.toLowerCase() === name.toLowerCase())) {
      throw new Problem(`There is a “${name}” already. Choose another name.`);
    }
    if (await this.#teach(learner.spare, name)) field("new-name").value = "";
  }

  /**
   * From the sensors; or from a recording that is open, which goes on from where it is.
   * @param {number} label
   * @param {string} name
   * @returns {Promise<boolean>} Whether it learnt anything.
   */
  async #teach(label, name) {
    const app = this.#app;
    const wasIdle = !app.source;
    allowSound();
    if (wasIdle) await app.listen();
    const { session, source } = app;
    if (!session || !source) return false;
    const stage = new Stage(name, () => source.now);
    const unlisten = app.changed.on(() => stage.end("stopped"));
    try {
      if (!(await stage.countDown(source instanceof Player ? 0 : COUNTDOWN_SECONDS))) return false;
      if (source instanceof Player) Object.assign(source, { speed: 1 }).play();
      const windows = await this.#collect(stage, session, session.recogniser.events.includes(label));
      if (session !== app.session) throw new Problem("A new model came meanwhile. Show it again.");
      if (!windows.length) toast("Nothing was learnt.");
      else
        this.#change(
          () => session.learner?.learn(label, name, windows),
          `Learnt ${counted(windows.length, "example")} of “${name}”.`,
        );
      return windows.length > 0;
    } finally {
      unlisten();
      if (wasIdle) app.stop();
    }
  }

  /**
   * An activity that is cut short gives nothing, since its end may be of something else. Events count one by one.
   * @param {Stage} stage
   * @param {Session} session
   * @param {boolean} ofEvents
   */
  async #collect(stage, session, ofEvents) {
    const { source } = this.#app;
    const examples = new Examples(session, ofEvents);
    const traces = new Traces(byId("stage-signal"), session.recogniser.channels.slice(0, 3));
    const draw = paced(() => {
      const count = examples.windows.length;
      stage.show(`${count}/${EXAMPLES}`, ofEvents ? count / EXAMPLES : session.filled / examples.samples);
      traces.draw(session.samples, [session.time - SIGNAL_SECONDS, session.time]);
    });
    const unlisten = session.changed.on(() => {
      if (examples.isComplete || (source instanceof Player && source.hasEnded)) stage.end("done");
      else draw();
    });
    stage.held.on((span) => examples.mark(span));
    stage.begin(ofEvents ? "Pause between them" : "Keep doing it", ofEvents ? "Finish" : "Cancel", ofEvents);
    await stage.ended;
    unlisten();
    examples.stop();
    return ofEvents || stage.ending === "done" ? examples.windows : [];
  }
}
