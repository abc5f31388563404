// The screen, the speaker and the downloads folder.

let wakers = 0;
/** @type {Promise<WakeLockSentinel | null> | null} */
let lock = null;
/** @type {AudioContext | undefined} */
let audio;

/** @returns {() => void} Lets the screen sleep again. Call it once. */
export function stayAwake() {
  if (wakers++ === 0) requestLock();
  return () => {
    if (--wakers === 0) lock?.then((held) => held?.release());
  };
}

/** Whether the last `stayAwake` was granted. */
export const isKeptAwake = async () => Boolean(await lock);

function requestLock() {
  lock = navigator.wakeLock?.request("screen").catch(() => null) ?? null;
}

// A browser lets go of the lock whenever the page is hidden.
document.addEventListener("visibilitychange", () => {
  if (wakers && !document.hidden) requestLock();
});

/** Call it from a tap, or later beeps are silent. */
export function allowSound() {
  audio ??= new AudioContext();
  audio.resume().catch(() => {});
}

/**
 * For a phone in a pocket. It never vibrates, since the accelerometer would record that.
 * @param {number} hertz
 * @param {number} seconds
 */
export function beep(hertz, seconds) {
  if (!audio) return;
  const tone = new OscillatorNode(audio, { frequency: hertz });
  const volume = new GainNode(audio);
  volume.gain.setValueAtTime(0.3, audio.currentTime).linearRampToValueAtTime(0, audio.currentTime + seconds);
  tone.connect(volume).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + seconds);
}

/** @param {File} file */
export function download(file) {
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
