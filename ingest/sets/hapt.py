"""HAPT: the raw recordings behind UCI HAR, with the same people held out."""

from functools import partial
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ..dataset import UNLABELLED, Dataset, Recording, Stream
from ..streams import snapped
from . import uci_har
from .common import PublicSet, each_file, label_runs, named, read_numbers, triple
from .download import cached_archive

URL = (
    "https://archive.ics.uci.edu/static/public/341/"
    "smartphone+based+recognition+of+human+activities+and+postural+transitions.zip"
)
SHA256 = "4ac4ae064227c07045a99551876b54d204837e995e298b6488559e209b3deb09"
CREDIT = (
    "HAPT, recorded and labelled by J. L. Reyes-Ortiz, L. Oneto, A. Samà, X. Parra and D. Anguita "
    "(Neurocomputing 171, 2016). They ask for a citation and prohibit commercial use."
)
TRANSITIONS = ("STAND_TO_SIT", "SIT_TO_STAND", "SIT_TO_LIE", "LIE_TO_SIT", "STAND_TO_LIE", "LIE_TO_STAND")
TEST_PEOPLE = ("2", "4", "9", "10", "12", "13", "18", "20", "24")
FILES = r"(?:(acc|gyro)_exp(\d+)_user(\d+)|labels)\.txt"
WINDOW, RATE = 128, 50.0


def read(source: Path, transitions: bool = False) -> Dataset:
    signals, people, segments = {}, {}, None
    for match, file, origin in each_file(source, FILES, "RawData/labels.txt"):
        if match[1]:
            signals[match[1].lower(), int(match[2])], people[int(match[2])] = (
                read_numbers(file, origin, 3),
                str(int(match[3])),
            )
        else:
            segments = read_numbers(file, origin, 5).astype(int)
    again = "Give --source the whole data set."
    if segments is None:
        raise InputError(f"{source} lacks labels.txt. {again}")
    classes = uci_har.CLASSES + TRANSITIONS * transitions
    recordings: list[Recording] = []
    streams = []
    for experiment in np.unique(segments[:, 0]).tolist():
        sensors = [signals.get((sensor, experiment), ()) for sensor in ("acc", "gyro")]
        own = segments[segments[:, 0] == experiment]
        if len(sensors[0]) != len(sensors[1]) or len(sensors[0]) < own[:, 4].max():
            raise InputError(f"{source}: the files of experiment {experiment} are missing or too short. {again}")
        samples = np.concatenate(sensors, axis=1)
        labels = np.full(len(samples), UNLABELLED)
        rows = own[own[:, 2] <= len(classes), 2:].tolist()  # they count from 1, and include the last
        ranges = snapped(sorted((first - 1, last, activity - 1) for activity, first, last in rows), len(samples))
        name = f"exp{experiment:02}_user{people[experiment]:0>2}"
        streams.append(Stream(samples, ranges, people[experiment], str(experiment), name))
        for activity, first, last in rows:
            # A transition can be shorter than a window, so it takes in what lies on both sides of it.
            margin = max(WINDOW - (last - first + 1), 0) * (activity > len(uci_har.CLASSES))
            start = max(first - 1 - margin // 2, 0)
            recordings.append(
                Recording(
                    samples[start : start + last - first + 1 + margin],
                    activity - 1,
                    people[experiment],
                    str(experiment),
                )
            )
            labels[first - 1 : last] = 0
        recordings += (
            r for r in label_runs(samples, labels, people[experiment], str(experiment), RATE) if r.label == UNLABELLED
        )
    channels = (*triple("acc", "g"), *triple("gyro", "rad/s"))
    return Dataset(
        "hapt-transitions" if transitions else "hapt",
        CREDIT,
        channels,
        RATE,
        classes,
        tuple(recordings),
        TEST_PEOPLE,
        WINDOW,
        64,
        streams=tuple(streams),
    )


HAPT = PublicSet(partial(cached_archive, URL, "hapt.zip", SHA256), read, named(FILES))
WITH_TRANSITIONS = PublicSet(HAPT.locate, partial(read, transitions=True), HAPT.files)
