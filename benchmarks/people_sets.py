"""The data sets of few_people.py that Gaitway has no reader for, and the minute of each class that a user records."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gaitway.core.signal import Channel
from gaitway.ingest.dataset import UNLABELLED, Dataset, Recording

WISDM_RATE, WISDM_SECONDS = 20, 180  # its files have no clock, and each activity lasted this long
ON_FOOT = "ABCDE"  # walking, jogging, stairs, sitting and standing: all that a phone in a pocket can feel
GESTURES = ("left", "right", "forward", "backward", "up", "down", "turn left", "turn right", "shake across", "shake up")
GESTURE_SAMPLES = 48
SECONDS = 60
CHANNELS = tuple(Channel(name=s + axis, unit=unit) for s, unit in (("a", "m/s^2"), ("g", "rad/s")) for axis in "xyz")


def wisdm_2019(folder: Path, device: str) -> Dataset:
    """From files such as acc_w/000_acc_w_1600_A.parquet. `device` is watch or phone."""

    def files(sensor: str) -> dict[tuple[str, ...], Path]:
        return {tuple(path.stem.split("_")[-2:]): path for path in sorted(folder.glob(f"{sensor}_{device[0]}/*"))}

    def on_grid(path: Path) -> np.ndarray:
        rows = pd.read_parquet(path).to_numpy()
        times = np.linspace(0, len(rows) - 1, WISDM_RATE * WISDM_SECONDS)
        return np.stack([np.interp(times, np.arange(len(rows)), column) for column in rows.T], 1, dtype=np.float32)

    acceleration, rotation = files("acc"), files("gyr")
    keys = [key for key in acceleration if key in rotation and (device == "watch" or key[1] in ON_FOOT)]
    classes = tuple(sorted({activity for _, activity in keys}))
    recordings = tuple(
        Recording(np.hstack([on_grid(acceleration[key]), on_grid(rotation[key])]), classes.index(key[1]), key[0])
        for key in keys
    )
    return Dataset(device, "", CHANNELS, WISDM_RATE, classes, recordings, (), window=51, hop=25)


def uhh_gestures(folder: Path) -> Dataset:
    """One window around each gesture, from files such as j_0_fullSet.npz."""
    recordings = []
    for label in range(len(GESTURES)):
        for path in sorted(folder.glob(f"*_{label}_fullSet.npz")):
            content = np.load(path)
            samples = np.hstack([content["acc"], content["gyro"]], dtype=np.float32)
            padded = np.pad(samples, ((GESTURE_SAMPLES // 2,) * 2, (0, 0)), "edge")
            edges = np.flatnonzero(np.diff(content["targets"][:, 2], prepend=0, append=0))
            for middle in edges.reshape(-1, 2).sum(1) // 2:
                recordings.append(Recording(padded[middle : middle + GESTURE_SAMPLES], label, path.name.split("_")[0]))
    return Dataset("uhh", "", CHANNELS, None, GESTURES, tuple(recordings), (), GESTURE_SAMPLES, GESTURE_SAMPLES)


def a_minute_each(dataset: Dataset, people: Collection[str]) -> Dataset:
    """The first minute that each of these people recorded of each class. Without a rate, all that they recorded."""
    most, taken, kept = SECONDS * (dataset.rate_hz or np.inf), Counter(), []
    for recording in (r for r in dataset.recordings if r.subject in people and r.label != UNLABELLED):
        key = recording.subject, recording.label
        if (count := int(min(most - taken[key], len(recording.samples)))) >= dataset.window:
            kept.append(replace(recording, samples=recording.samples[:count]))
            taken[key] += count
    return replace(dataset, recordings=tuple(kept), streams=(), people=tuple(people))
