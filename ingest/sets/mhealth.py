"""MHEALTH: twelve activities, from units on the chest, the left ankle and the right wrist."""

from functools import partial
from pathlib import Path

from ..dataset import Dataset, Stream
from .common import PublicSet, class_numbers, each_file, label_streams, named, read_numbers, triple, with_streams
from .download import cached_archive

URL = "https://archive.ics.uci.edu/static/public/319/mhealth+dataset.zip"
SHA256 = "16ad0ce709f3f00df18f348610d15bce0884b79e2143f57f446493673f02b8e0"
CREDIT = (
    "MHEALTH, recorded and labelled by O. Baños, R. García, A. Saez and colleagues of the University of Granada. "
    "Its page at the UCI repository gives the terms."
)
CLASSES = (
    *("standing", "sitting", "lying", "walking", "stairs", "waist bends"),
    *("arm raises", "knee bends", "cycling", "jogging", "running", "jumping"),
)
FILES = r"mHealth_subject(\d+)[^/]*\.log"
# Each with its first column, from 0. The set's description puts the gyroscopes at 8 and 17, but those columns keep a
# steady size of about 1 in any posture, as a field does. Columns 11 and 20 are near 0 at rest and large in motion.
SENSORS = {
    **{"chest_acc": (0, "m/s^2"), "ankle_acc": (5, "m/s^2"), "ankle_gyro": (11, "deg/s")},
    **{"wrist_acc": (14, "m/s^2"), "wrist_gyro": (20, "deg/s")},
}
RATE = 50.0


def read(source: Path) -> Dataset:
    columns = [first + axis for first, _ in SENSORS.values() for axis in range(3)]
    streams: list[Stream] = []
    for match, file, origin in each_file(source, FILES, "mHealth_subject1.log"):
        table = read_numbers(file, origin, 24)
        labels = class_numbers(table[:, 23], dict(enumerate(CLASSES, 1)))
        streams += label_streams(table[:, columns], labels, match[1], match[0], RATE)
    channels = tuple(channel for name, (_, unit) in SENSORS.items() for channel in triple(name, unit))
    return with_streams(Dataset("mhealth", CREDIT, channels, RATE, CLASSES, (), (), 128, 64), streams)


MHEALTH = PublicSet(partial(cached_archive, URL, "mhealth.zip", SHA256), read, named(FILES), revision=1)
