"""UCI HAR: the nine inertial signals, with the official split."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.errors import InputError, first_line
from ...core.files import decode
from ...core.signal import Channel
from ..archives import read_members
from ..dataset import Dataset, Recording
from .download import cached_archive

URL = "https://archive.ics.uci.edu/static/public/240/human+activity+recognition+using+smartphones.zip"
SHA256 = "c00b803081a5c797cd5e4b83700a9810b38d53d9d84e01917e090e1fdbc81031"
CREDIT = (
    "UCI HAR, recorded and labelled by D. Anguita, A. Ghio, L. Oneto, X. Parra and J. L. Reyes-Ortiz (ESANN 2013). "
    "They ask for a citation and prohibit commercial use."
)
CLASSES = ("WALKING", "WALKING_UPSTAIRS", "WALKING_DOWNSTAIRS", "SITTING", "STANDING", "LAYING")
SENSORS = {"body_acc": "g", "body_gyro": "rad/s", "total_acc": "g"}
CHANNELS = tuple(Channel(name=f"{sensor}_{axis}", unit=unit) for sensor, unit in SENSORS.items() for axis in "xyz")
FILES = [f"{stem}_{part}.txt" for part in ("train", "test") for stem in ("y", "subject", *(c.name for c in CHANNELS))]
WINDOW, HOP = 128, 64


def locate() -> Path:
    return cached_archive(URL, "uci-har.zip", SHA256)


def read(source: Path) -> Dataset:
    files = read_members(source, FILES)
    train, test = (list(_recordings(files, part, source)) for part in ("train", "test"))
    test_subjects = tuple(dict.fromkeys(recording.subject for recording in test))
    return Dataset("uci-har", CREDIT, CHANNELS, 50.0, CLASSES, (*train, *test), test_subjects, WINDOW, HOP)


def _recordings(files: dict[str, bytes], part: str, source: Path) -> Iterator[Recording]:
    """Joins the published windows where they overlap. Cutting at 128 and 64 gives exactly those windows back."""

    def table(stem: str, columns: int, rows: int | None = None) -> np.ndarray:
        name = f"{stem}_{part}.txt"
        return _table(files.pop(name), f"{name} in {source}", columns, rows)

    labels = table("y", 1)[:, 0]
    people = table("subject", 1, len(labels))[:, 0]
    if not np.isin(labels, np.arange(1, len(CLASSES) + 1)).all():
        raise InputError(f"y_{part}.txt in {source} has a label outside 1 to 6. Download the data set again.")
    windows = np.stack([table(channel.name, WINDOW, len(labels)) for channel in CHANNELS], axis=2)
    overlaps = (windows[1:, :HOP] == windows[:-1, HOP:]).all(axis=(1, 2))
    continues = overlaps & (labels[1:] == labels[:-1]) & (people[1:] == people[:-1])
    for run in np.split(np.arange(len(labels)), np.flatnonzero(~continues) + 1):
        samples = np.concatenate([windows[run[0], :HOP], *windows[run, HOP:]])
        yield Recording(samples, int(labels[run[0]]) - 1, str(int(people[run[0]])))


def _table(data: bytes, where: str, columns: int, rows: int | None) -> np.ndarray:
    text = decode(data)
    try:
        if not text.strip():
            raise ValueError("it is empty")
        values = np.loadtxt(io.StringIO(text), np.float32, ndmin=2)
        expected = (rows or len(values), columns)
        if values.shape != expected:
            raise ValueError("it has {} rows of {} numbers, not {} of {}".format(*values.shape, *expected))
        if not np.isfinite(values).all():
            raise ValueError("it has a value that is not finite")
    except ValueError as error:
        cause = first_line(error).split(";")[0]
        raise InputError(f"{where} is damaged: {cause}. Download the data set again.") from error
    return values
