"""What a browser's signal costs a model of the demo data, and how near the app's live decisions are to predict's.

python benchmarks/phone.py runs/demo-default

The test people's recordings are made into what a browser gives: about 60 Hz with uneven steps, rounded to 0.1 m/s^2
and 0.1 deg/s. The app's own modules and model.wasm then take them sample by sample, in Node.js.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from gaitway import export
from gaitway.compile.detector.twin import detect
from gaitway.core.units import conversion
from gaitway.deploy.recordings.recogniser import Recogniser
from gaitway.ingest.catalog import read_data
from gaitway.ingest.logs.recording.log import Log
from gaitway.ingest.logs.recording.resample import stretches
from gaitway.ingest.options import DataOptions
from gaitway.webapp.bundle import APP

PHONE_HZ, JITTER = 60.0, 0.25  # of a step, either way
LIVE = """
import { readFileSync } from "node:fs";
import { Detector, Model } from "./js/model/model.js";
import { LiveStretch } from "./js/signal/resample.js";

const model = await Model.from(readFileSync(process.argv[1]));
const { recogniser } = model.description;
const states = JSON.parse(readFileSync(0)).map((rows) => {
  const [stretch, detector] = [new LiveStretch(recogniser.rate), new Detector(model.c, recogniser)];
  const samples = rows.flatMap(([time, ...values]) => stretch.push({ time, values }));
  return samples.flatMap((sample) => detector.push(sample)?.state ?? []);
});
console.log(JSON.stringify(states));
"""


def as_a_browser_gives(samples: np.ndarray, model: Recogniser, random: np.random.Generator) -> Log:
    channels, rate = model.signal.channels, model.signal.rate_hz or PHONE_HZ
    count = int((len(samples) - 2) / rate * PHONE_HZ)
    times = (np.arange(count) + np.append(0, random.uniform(-JITTER, JITTER, count - 1))) / PHONE_HZ
    factors = np.array([conversion(c.unit, "m/s^2") or conversion(c.unit, "deg/s") for c in channels])
    values = np.round(CubicSpline(np.arange(len(samples)) / rate, samples)(times) * factors, 1) / factors
    return Log("", channels, values.astype(np.float32), times, PHONE_HZ, "", {}, count, [])


def live_states(folder: Path, logs: list[Log]) -> list[list[int]]:
    rows = json.dumps([np.column_stack([log.row_times(), log.samples]).tolist() for log in logs])
    with tempfile.TemporaryDirectory() as place:
        command = ["node", "--input-type=module", "-e", LIVE, str(export(folder, "web", Path(place)) / "model.wasm")]
        return json.loads(subprocess.check_output(command, input=rows.encode(), cwd=APP))


def main(folder: Path) -> None:
    model, dataset, random = Recogniser(folder), read_data(DataOptions()), np.random.default_rng(0)
    recordings = [recording for recording in dataset.recordings if recording.subject in dataset.test_subjects]
    logs = [as_a_browser_gives(recording.samples, model, random) for recording in recordings]
    rows = []
    for recording, log, live in zip(recordings, logs, live_states(folder, logs), strict=True):
        signals = recording.samples, next(stretches(log, model.signal.rate_hz)).samples
        states = (detect(model.graph, model.detector, model.quantize(samples)).state for samples in signals)
        rows += [(recording.label, *row) for row in zip(*states, live, strict=False)]
    label, original, predicted, live = np.array(rows).T
    print(f"{len(rows):,} decisions. The live state is predict's in {np.mean(live == predicted):.1%}.")
    for name, states in (
        ("as recorded", original),
        ("a browser's, by predict", predicted),
        ("a browser's, live", live),
    ):
        print(f"Right, with the signal {name}: {np.mean(states == label):.1%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
