// The signal and the timeline, on canvases.

import { NO_EVENT } from "../model/model.js";
import { coloured, colourName, make, setText } from "./dom.js";

const MAX_CHARTS = 3;
const MAX_JOINED_SECONDS = 0.3; // a line is not drawn across a gap
/** The least that a chart spans either way, so that a resting sensor looks flat. @type {Record<string, number>} */
const LEAST_RANGE = { g: 1.5, mg: 1500, "m/s^2": 15, "deg/s": 100, "rad/s": 2 };

/**
 * Clears a canvas, and fits it to the screen's pixels.
 * @param {HTMLCanvasElement} canvas
 */
function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pen = canvas.getContext("2d");
  if (!pen || !width) return null;
  const pixels = { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) };
  if (canvas.width !== pixels.width || canvas.height !== pixels.height) Object.assign(canvas, pixels);
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  const style = getComputedStyle(canvas);
  return { pen, width, height, colour: (/** @type {string} */ name) => style.getPropertyValue(name) };
}

/** A chart for each three channels. */
export class Traces {
  #charts;

  /**
   * @param {HTMLElement} place
   * @param {Column[]} columns
   */
  constructor(place, columns) {
    this.#charts = Array.from({ length: Math.min(Math.ceil(columns.length / 3), MAX_CHARTS) }, (_, chart) => {
      const own = columns.slice(3 * chart, 3 * chart + 3);
      const canvas = make("canvas");
      canvas.setAttribute("role", "img");
      canvas.setAttribute("aria-label", `The signal of ${own.map((column) => column.name).join(", ")}`);
      const scale = make("span", "figure");
      const caption = make("figcaption", "", ...own.map(({ name }, c) => coloured(make("span", "", name), c)), scale);
      const unit = own.every((column) => column.unit === own[0].unit) ? own[0].unit : "";
      const channels = own.map((_, c) => 3 * chart + c);
      return { figure: make("figure", "", caption, canvas), canvas, scale, unit, channels };
    });
    place.replaceChildren(...this.#charts.map((chart) => chart.figure));
  }

  /**
   * @param {Sample[]} samples
   * @param {Span} span
   * @param {Span[]} shaded
   */
  draw(samples, [start, end], shaded = []) {
    for (const { canvas, scale, unit, channels } of this.#charts) {
      const paper = blank(canvas);
      if (!paper) continue;
      const { pen, width, height, colour } = paper;
      const peak = samples.reduce((most, { values }) => Math.max(most, ...channels.map((c) => Math.abs(values[c]))), 0);
      const least = LEAST_RANGE[unit] ?? 1;
      const range = least * 2 ** Math.max(Math.ceil(Math.log2(peak / least)), 0);
      setText(scale, `±${range} ${unit.replace("^2", "²")}`);
      const x = (/** @type {number} */ time) => ((time - start) / (end - start)) * width;
      pen.fillStyle = colour("--accent");
      pen.globalAlpha = 0.25;
      for (const [from, to] of shaded) pen.fillRect(x(from), 0, Math.max(x(to) - x(from), 1), height);
      pen.globalAlpha = 1;
      pen.lineWidth = samples.length > 2 * width ? 1 : 2;
      pen.lineJoin = "round";
      channels.forEach((channel, c) => {
        pen.strokeStyle = colour(colourName(c));
        pen.beginPath();
        samples.forEach(({ time, values }, row) => {
          const y = (height / 2) * (1 - values[channel] / range);
          if (time - samples[row - 1]?.time < MAX_JOINED_SECONDS) pen.lineTo(x(time), y);
          else pen.moveTo(x(time), y);
        });
        pen.stroke();
      });
    }
  }
}

/**
 * Each decision as a block that ends at its time: a low one for unknown, and a full pin for an event.
 * @param {HTMLCanvasElement} canvas
 * @param {Decision[]} decisions
 * @param {Span} span
 * @param {Recogniser} recogniser
 */
export function drawTimeline(canvas, decisions, [start, end], { hop, rate, events }) {
  const paper = blank(canvas);
  if (!paper) return;
  const { pen, width, height, colour } = paper;
  const x = (/** @type {number} */ time) => ((time - start) / (end - start)) * width;
  for (const { time, state } of decisions.filter(({ state }) => state < 0 || !events.length)) {
    const left = x(time - hop / (rate ?? 60));
    pen.fillStyle = colour(colourName(state));
    pen.fillRect(left, state < 0 ? 0.7 * height : 0, x(time) - left + 1, height);
  }
  for (const { time, event } of decisions.filter(({ event }) => event !== NO_EVENT)) {
    pen.fillStyle = colour(colourName(event));
    pen.fillRect(x(time) - 6, 0, 6, height);
  }
}
