"""Small trained models, from made-up recordings."""

import numpy as np

from gaitway.core.signal import Channel
from gaitway.ingest.dataset import Dataset, Recording, cut_windows
from gaitway.ingest.splits.split import split_people
from gaitway.train.fit import fit
from gaitway.train.recipe import load_recipe


def waves(classes=("slow", "middle", "fast"), window=40, people=5, in_phase=False):
    """Each class is a frequency.

    A test of accuracy should ask for channels that are `in_phase`. Otherwise the phases between the channels identify
    each recording, and at some seeds a network learns those in place of the frequency.
    """
    random, time = np.random.default_rng(0), np.arange(8 * window)[:, None]
    recordings = tuple(
        Recording(
            (
                np.sin(time * 0.25 * (1 + label) + random.uniform(0, 6, 1 if in_phase else 3))
                + random.normal([0, 0, 1], 0.1, (len(time), 3))
            ).astype(np.float32),
            label,
            str(person),
        )
        for person in range(1, people + 1)
        for label in range(len(classes))
    )
    channels = tuple(Channel(name=f"a{axis}", unit="g") for axis in "xyz")
    return Dataset("waves", "", channels, 50.0, classes, recordings, (str(people),), window, window // 2)


def quick_fit(*changes, recipe="cnn", dataset=None, seed=0, labels=None):
    """The saved model and its torch network."""
    dataset = dataset or waves()
    settings = load_recipe(recipe, ["widths=8,12,8", "epochs=8", "batch_size=16", "learning_rate=0.02", *changes])
    return fit(dataset, split_people(dataset), settings, seed, labels)


def save_windows(path, dataset=None, keep=slice(None)):
    """As a user's own file of windows."""
    dataset = dataset or waves()
    windows = cut_windows(dataset, dataset.subjects)
    windows = windows.take(keep(windows) if callable(keep) else keep)
    np.savez(path, windows=windows.array(), labels=windows.labels, subjects=windows.subjects)
    return path
