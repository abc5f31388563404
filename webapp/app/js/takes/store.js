// Takes in IndexedDB: a record for each, and its rows in the pieces in which they were recorded.

import { Emitter, keep, Problem, recall } from "../basics.js";

const LAST_ROWS = "last rows";

/** @param {string} id */
const piecesOf = (id) => IDBKeyRange.bound([id, 0], [id, Number.POSITIVE_INFINITY]);

/** @param {unknown} cause */
const storageProblem = (cause) =>
  new Problem("The browser cannot store takes. Free some space, or leave private browsing.", { cause });

export class TakeStore {
  changed = new Emitter();
  /** The one that is being recorded, which is not listed yet. @type {string | null} */
  recording = null;
  /** @type {IDBDatabase | null} */
  #database = null;
  #recovered = this.#recover().catch(() => {}); // `all` tells of a database that fails

  /** With the deleted ones, and the newest first. */
  async all() {
    await this.#recovered;
    /** @type {Take[]} */
    const takes = (await this.#transact("readonly", (takes) => takes.getAll())).result;
    return takes.filter(({ id }) => id !== this.recording).sort((a, b) => b.started.localeCompare(a.started));
  }

  /**
   * @param {Take} take
   * @returns {Promise<Sample[]>}
   */
  async samples({ id, rows }) {
    const request = await this.#transact("readonly", (_, pieces) => pieces.getAll(piecesOf(id)));
    /** @type {Sample[]} */
    const all = [];
    for (const { first, samples } of request.result) {
      for (const [row, sample] of samples.entries()) all[first + row] = sample;
    }
    return all.slice(0, rows);
  }

  /**
   * The record and the rows change together, so a take is whole wherever its recording is cut short.
   * @param {Take} take
   * @param {Sample[]} samples The last of its rows, which may overlap those that are stored.
   */
  async append(take, samples) {
    await this.#transact("readwrite", (takes, pieces) => {
      const first = take.rows - samples.length;
      pieces.put({ first, samples }, [take.id, first]);
      takes.put(take);
    });
  }

  /**
   * As `append`, for a page that may be closing. The browser then drops what the database has not finished, so the rows
   * also go to localStorage, which writes at once. The next start takes them from there.
   * @param {Take} take
   * @param {Sample[]} samples
   */
  async appendLast(take, samples) {
    keep(LAST_ROWS, { take, samples });
    await this.append(take, samples);
    keep(LAST_ROWS, null);
  }

  /**
   * One that is deleted, and that the computer does not have, is then gone.
   * @param {string} id
   * @param {(take: Take) => Partial<Take>} change
   */
  async update(id, change) {
    await this.#transact("readwrite", (takes, pieces) => {
      const request = takes.get(id);
      request.onsuccess = () => {
        if (!request.result) return;
        /** @type {Take} */
        const take = { ...request.result, ...change(request.result) };
        if (take.deleted) pieces.delete(piecesOf(id));
        if (take.deleted && !take.sent.length) takes.delete(id);
        else takes.put(take);
      };
    });
    this.changed.emit();
  }

  async #recover() {
    const last = recall(LAST_ROWS, /** @type {{ take: Take, samples: Sample[] } | null} */ (null));
    if (last) await this.appendLast(last.take, last.samples);
  }

  /**
   * @template T
   * @param {IDBTransactionMode} mode
   * @param {(takes: IDBObjectStore, pieces: IDBObjectStore) => T} work
   * @returns {Promise<T>}
   */
  async #transact(mode, work) {
    try {
      this.#database ??= await openDatabase();
      const transaction = this.#database.transaction(["takes", "pieces"], mode);
      const result = work(transaction.objectStore("takes"), transaction.objectStore("pieces"));
      return await new Promise((resolve, reject) => {
        transaction.oncomplete = () => resolve(result);
        transaction.onabort = () => reject(transaction.error);
      });
    } catch (cause) {
      this.#database = null; // a phone may close it while the page is in the background
      throw storageProblem(cause);
    }
  }
}

/** @returns {Promise<IDBDatabase>} */
function openDatabase() {
  return new Promise((resolve, reject) => {
    const request = indexedDB.open("gaitway", 1);
    request.onupgradeneeded = () => {
      request.result.createObjectStore("takes", { keyPath: "id" });
      request.result.createObjectStore("pieces");
    };
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}
