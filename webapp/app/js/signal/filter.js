// A Butterworth low-pass filter, run forwards and then backwards so that it delays nothing.

const ORDER = 8;

/**
 * As scipy's sosfiltfilt gives it.
 * @param {number[]} values
 * @param {number} cutoff As a share of the sample rate.
 * @param {number} padding Samples that are mirrored about each end.
 */
export function lowPass(values, cutoff, padding) {
  const last = values.length - 1;
  const padded = new Float64Array(values.length + 2 * padding);
  padded.set(values, padding);
  for (let away = 1; away <= padding; away++) {
    padded[padding - away] = Math.fround(2 * values[0] - values[away]);
    padded[padding + last + away] = Math.fround(2 * values[last] - values[last - away]);
  }
  forwards(padded, cutoff);
  forwards(padded.reverse(), cutoff);
  return padded.reverse().subarray(padding, padding + values.length);
}

/**
 * In place, as if the first value had always been there.
 * @param {Float64Array} values
 * @param {number} cutoff
 */
function forwards(values, cutoff) {
  const warped = Math.tan(Math.PI * cutoff);
  const level = values[0];
  for (let section = 0; section < ORDER / 2; section++) {
    const damping = 2 * warped * Math.sin((Math.PI * (2 * section + 1)) / (2 * ORDER));
    const scale = 1 + damping + warped ** 2;
    const gain = warped ** 2 / scale;
    const back1 = (2 * (warped ** 2 - 1)) / scale;
    const back2 = (1 - damping + warped ** 2) / scale;
    let state1 = 0;
    let state2 = 0;
    for (let at = 0; at < values.length; at++) {
      const input = gain * (values[at] - level);
      const output = input + state1;
      state1 = 2 * input - back1 * output + state2;
      state2 = input - back2 * output;
      values[at] = output + level;
    }
  }
}
