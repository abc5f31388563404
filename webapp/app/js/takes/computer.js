// The link to `gaitway phone`. It keeps the computer's folder like the phone's list, however often it breaks.

import { Emitter, messageOf, Problem } from "../basics.js";
import { fileName, takeFile } from "./file.js";

/** @import { TakeStore } from "./store.js" */

const POLL_MS = 1500;
const RETRY_MS = 20_000; // for a take that the computer refused
const STATE_TIMEOUT_MS = 5000;
const TAKE_TIMEOUT_MS = 120_000;

export class Computer {
  changed = new Emitter();
  /** Null while it cannot be reached. @type {ServerState | null} */
  state = null;
  /** Whether it answers, but has been started again with another token. */
  needsNewCode = false;
  /** By the name of a take's file. @type {Map<string, { reason: string, time: number }>} */
  refusals = new Map();
  #store;
  #busy = false;

  /** @param {TakeStore} store */
  constructor(store) {
    this.#store = store;
    store.changed.on(() => this.#poll());
    setInterval(() => this.#poll(), POLL_MS);
    this.#poll();
  }

  async #poll() {
    if (this.#busy) return;
    this.#busy = true;
    try {
      const response = await fetch("api/state", { signal: AbortSignal.timeout(STATE_TIMEOUT_MS) });
      this.#hear(response.ok ? await response.json() : null, response.status === 403);
      for (const take of this.state ? await this.#store.all() : []) await this.#settle(take);
    } catch (error) {
      if (!(error instanceof Problem)) this.#hear(null, false);
    } finally {
      this.#busy = false;
    }
  }

  /**
   * @param {ServerState | null} state
   * @param {boolean} needsNewCode
   */
  #hear(state, needsNewCode) {
    const isNews = JSON.stringify([state, needsNewCode]) !== JSON.stringify([this.state, this.needsNewCode]);
    this.state = state;
    this.needsNewCode = needsNewCode;
    if (isNews) this.changed.emit();
  }

  /**
   * Sends the take as it is now, and then withdraws what was sent of it before.
   * @param {Take} take
   */
  async #settle(take) {
    const name = fileName(take);
    if (Date.now() - (this.refusals.get(name)?.time ?? 0) < RETRY_MS) return;
    try {
      if (!take.deleted && take.delivered !== name) {
        const file = takeFile(take, await this.#store.samples(take));
        // It is noted first, since the file may arrive while the answer does not.
        await this.#store.update(take.id, ({ sent }) => ({ sent: [...new Set([...sent, name])] }));
        await request("PUT", name, file);
        this.refusals.delete(name);
        await this.#store.update(take.id, () => ({ delivered: name }));
      }
      for (const old of take.sent.filter((each) => take.deleted || each !== name)) {
        await request("DELETE", old);
        await this.#store.update(take.id, ({ sent }) => ({ sent: sent.filter((each) => each !== old) }));
      }
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      this.refusals.set(name, { reason: messageOf(error), time: Date.now() });
      this.changed.emit();
    }
  }
}

/**
 * @param {string} method
 * @param {string} name
 * @param {File} [body]
 */
async function request(method, name, body) {
  const response = await fetch(`api/takes/${name}`, { method, body, signal: AbortSignal.timeout(TAKE_TIMEOUT_MS) });
  if (!response.ok) throw new Problem((await response.text()).slice(0, 300));
}
