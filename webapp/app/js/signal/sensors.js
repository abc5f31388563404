// The phone's sensors, with the axes, signs and units of the W3C's Device Orientation and Motion specification.

import { Emitter, keep, Problem, recall } from "../basics.js";
import { stayAwake } from "../device.js";
import { conversion } from "./columns.js";

const FIRST_READING_MS = 5000;
const OTHER_SENSORS_MS = 300; // Firefox's first events may lack some

/** @type {[prefix: string, sensor: string, unit: string][]} */
const GROUPS = [
  ["a", "acceleration", "m/s^2"],
  ["g", "rotation", "deg/s"],
  ["linear_", "linear acceleration", "m/s^2"],
  ["gravity_", "gravity", "m/s^2"],
];

/** What each value of a reading is. @type {Column[]} */
export const PHONE_COLUMNS = GROUPS.flatMap(([prefix, sensor, unit]) =>
  [..."xyz"].map((letter, axis) => ({ name: prefix + letter, unit, sensor, axis })),
);

/** @type {Record<string, string>} */
export const SENSOR_NAMES = {
  acceleration: "accelerometer",
  rotation: "gyroscope",
  "linear acceleration": "reading of acceleration without gravity",
  gravity: "reading of gravity",
};

/** Every browser there uses WebKit. An iPad says that it is a Mac, but no Mac has a touch screen. */
const isApple = () =>
  /iPhone|iPad|iPod/.test(navigator.userAgent) ||
  (/Macintosh/.test(navigator.userAgent) && navigator.maxTouchPoints > 1);

export class Sensors {
  /** One value for each of PHONE_COLUMNS; NaN where the phone has none. @type {Emitter<Sample>} */
  readings = new Emitter();
  /** WebKit hands on Core Motion's acceleration, whose sign is the opposite of the specification's. */
  sign = recall("sign", isApple() ? -1 : 1);
  /** @type {Sample | null} */
  #last = null;
  #users = 0;
  #nothing = new Emitter();

  /**
   * Call it from a tap, before anything is awaited: the browser asks for permission only then.
   * @returns {Promise<() => void>} Ends this use.
   */
  async use() {
    await askPermission();
    const letSleep = stayAwake();
    if (this.#users++ === 0) addEventListener("devicemotion", this.#read);
    let ended = false;
    const end = () => {
      if (ended) return;
      ended = true;
      letSleep();
      if (--this.#users) return;
      removeEventListener("devicemotion", this.#read);
      this.#last = null;
    };
    await this.#firstReadings();
    if (this.#last) return end;
    end();
    throw new Problem(
      "There is no motion sensor here, or the browser blocks it. On a phone, allow motion sensors in this site's " +
        "settings. On a computer, try Replay.",
    );
  }

  /**
   * While the sensors are in use.
   * @param {number} column
   */
  has(column) {
    return Number.isFinite(this.#last?.values[column]);
  }

  /**
   * While the sensors are in use.
   * @param {ModelChannel[]} channels
   * @returns {Choice[]}
   */
  choose(channels) {
    return channels.map(({ name, unit, sensor, axis }) => {
      const index = PHONE_COLUMNS.findIndex((column) => column.sensor === sensor && column.axis === axis);
      if (!this.has(index)) {
        throw new Problem(
          `This phone has no ${SENSOR_NAMES[sensor ?? ""] ?? "sensor"}, which the model needs for “${name}”. ` +
            "Train it without that, by --channels, or use another phone.",
        );
      }
      return { index, factor: conversion(PHONE_COLUMNS[index].unit, unit) ?? 1 };
    });
  }

  /** For a browser that is not what it says. */
  reverseSign() {
    this.sign = -this.sign;
    keep("sign", this.sign);
  }

  /** @param {DeviceMotionEvent} event */
  #read = ({ accelerationIncludingGravity, acceleration, rotationRate, timeStamp }) => {
    /** @param {DeviceMotionEventAcceleration | null} vector */
    const axes = (vector) => [vector?.x, vector?.y, vector?.z].map((value) => this.sign * (value ?? Number.NaN));
    const total = axes(accelerationIncludingGravity);
    const linear = axes(acceleration);
    // Unlike the angles of those names, these rates are about x, y and z.
    const rates = [rotationRate?.alpha, rotationRate?.beta, rotationRate?.gamma].map((rate) => rate ?? Number.NaN);
    const given = [...total, ...rates, ...linear, ...total.map((value, axis) => value - linear[axis])];
    const last = this.#last;
    // The event's own `interval` is nominal, and not even in the same unit in every browser.
    const time = timeStamp / 1000;
    if (!given.some(Number.isFinite)) this.#nothing.emit();
    else if (!last || time > last.time) {
      this.#last = {
        time,
        values: given.map((value, c) => (Number.isFinite(value) || !last ? value : last.values[c])),
      };
      this.readings.emit(this.#last);
    }
  };

  /** Until it is clear which sensors there are. A browser that has none sends one event of nulls, or no event. */
  #firstReadings() {
    return new Promise((resolve) => {
      const done = () => {
        for (const stop of stops) stop();
        resolve(undefined);
      };
      const stops = [
        this.#nothing.on(() => setTimeout(done, OTHER_SENSORS_MS)),
        this.readings.on(({ values }) => setTimeout(done, values.every(Number.isFinite) ? 0 : OTHER_SENSORS_MS)),
      ];
      setTimeout(done, FIRST_READING_MS);
    });
  }
}

async function askPermission() {
  if (!isSecureContext) {
    throw new Problem("A browser gives motion only to a page from HTTPS or localhost. Use gaitway phone --lan.");
  }
  if (!("DeviceMotionEvent" in globalThis)) {
    throw new Problem("This browser has no motion sensors. Open the app on a phone, or try Replay.");
  }
  const asker = /** @type {{ requestPermission?: () => Promise<string> }} */ (DeviceMotionEvent);
  const answer = await asker.requestPermission?.().catch(() => "denied");
  if (answer !== "denied") return;
  throw new Problem(
    isApple()
      ? "Permission for motion was refused. Quit the browser, open this page again, and tap Allow."
      : "Permission for motion was refused. Allow motion sensors in this site's settings, and try again.",
  );
}
