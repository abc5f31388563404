"""Small made-up data sets in the layouts of UCI HAR and HAPT. Each class has a frequency and a posture."""

import numpy as np

from gaitway.ingest.sets import uci_har

PEOPLE = {"train": (1, 3, 5, 6, 7, 8, 11), "test": (2, 4)}
GRAVITY = np.array([0, 0, 1])


def motion(label, length, random):
    """Six channels. The class shifts one of them, up for the first six classes and down for the next six."""
    wave = 0.3 * np.sin(0.12 * (1 + label) * np.arange(length)[:, None] + random.uniform(0, 2 * np.pi))
    return wave + random.normal(0, 0.03, (length, 6)) + np.vstack([np.eye(6), -np.eye(6)])[label]


def write_uci_har(folder):
    """Four windows of each class from each person."""
    random = np.random.default_rng(0)
    for part, people in PEOPLE.items():
        subjects, labels = np.repeat(people, 24), np.tile(np.arange(6).repeat(4), len(people))
        windows = np.array([motion(label, uci_har.WINDOW, random) for label in labels])
        windows = np.concatenate([windows, windows[:, :, :3] + GRAVITY], axis=2)
        np.savetxt(folder / f"subject_{part}.txt", subjects, "%d")
        np.savetxt(folder / f"y_{part}.txt", labels + 1, "%d")
        for index, channel in enumerate(uci_har.CHANNELS):
            np.savetxt(folder / f"{channel.name}_{part}.txt", windows[:, :, index], "%.4f")
    return folder


def write_hapt(folder):
    """One recording from each person. Each of the six activities is followed by one of the six transitions."""
    random, rows = np.random.default_rng(0), []
    for person in (*PEOPLE["train"], *PEOPLE["test"]):
        samples = np.empty((0, 6))
        for activity in range(6):
            for label, length in ((activity, 320), (6 + activity, 80)):
                rows.append([person, person, label + 1, len(samples) + 1, len(samples) + length])
                samples = np.concatenate([samples, motion(label, length, random)])
        np.savetxt(folder / f"acc_exp{person:02}_user{person:02}.txt", samples[:, :3] + GRAVITY, "%.4f")
        np.savetxt(folder / f"gyro_exp{person:02}_user{person:02}.txt", samples[:, 3:], "%.4f")
    np.savetxt(folder / "labels.txt", rows, "%d")
    return folder
