"""Made-up wearers, whose sensor may sit any way round."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from gaitway.core.files import write_files
from gaitway.ingest.dataset import Dataset, Recording
from support.gestures import CHANNELS, csv_text

WINDOW = 40
NOISE = [0.08] * 3 + [0.3] * 3
TIME = np.arange(8 * WINDOW)[:, None]
# What the accelerometer feels beside gravity, which is along z, and what the gyroscope does.
MOTIONS = {
    "bounce": [0, 0, 0.5, 0, 0, 0],
    "sway": [0.5, 0, 0, 0, 0, 0],
    "twist": [0, 0, 0, 0, 0, 2],
    "rock": [0, 0, 0, 2, 0, 0],
    "nod": [0, 0, 0, 0, 2, 0],
    "slide": [0, 0.5, 0, 0, 0, 0],  # only the sensor's own axes tell it from swaying
    "left": [1, 0, 0, 0, 0, 0],
    "right": [-1, 0, 0, 0, 0, 0],
}
FLICKS = ("left", "right")  # their wave is sharp one way and gentle the other
QUICK = ["--set=widths=8,8,8", "--set=epochs=12", "--set=batch_size=16", "--set=learning_rate=0.02", "--set=experts=1"]


def turn(samples, seed):
    matrix = Rotation.random(random_state=seed).as_matrix()
    return (samples.reshape(*samples.shape[:-1], -1, 3) @ matrix.T).reshape(samples.shape).astype(np.float32)


def wearers(classes=("bounce", "sway", "twist"), people=range(1, 7), any_way=False, same_pace=False):
    random, recordings = np.random.default_rng(people[0]), []
    for person in people:
        for label, name in enumerate(classes):
            pace = random.uniform(0.4, 0.6)
            wave = np.sin(TIME * (0.5 if same_pace else pace) + random.uniform(0, 6))
            wave = (np.exp(2 * wave) / 3 - 0.75 if name in FLICKS else wave) * MOTIONS[name]
            samples = (wave + random.normal([0, 0, 1, 0, 0, 0], NOISE, wave.shape)).astype(np.float32)
            recordings.append(Recording(turn(samples, person) if any_way else samples, label, str(person)))
    return Dataset("wearers", "", CHANNELS, 50.0, tuple(classes), tuple(recordings), (), WINDOW, WINDOW // 2)


def with_samples(dataset, change, people=None):
    own = (
        replace(r, samples=change(r.samples)) if not people or r.subject in people else r for r in dataset.recordings
    )
    return replace(dataset, recordings=tuple(own))


def write_wearers(folder, dataset, text=csv_text):
    """As a user's own logs. Gives the options that read them."""
    write_files(folder, {f"{dataset.classes[r.label]}/p{r.subject}.csv": text(r.samples) for r in dataset.recordings})
    return ["--data", folder, "--pattern", "{label}/p{subject}.csv", "--rate", "50"]
