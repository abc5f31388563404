"""PAMAP2: the twelve protocol activities, from units on the wrist, the chest and the ankle."""

from functools import partial
from pathlib import Path

from ..dataset import Dataset, Stream
from .common import PublicSet, class_numbers, each_file, label_streams, named, read_numbers, triple, with_streams
from .download import cached_archive

URL = "https://archive.ics.uci.edu/static/public/231/pamap2+physical+activity+monitoring.zip"
SHA256 = "76b3580bd5a804121f507717cb498c66a312ef5c774f4a78ac470e6558add352"
CREDIT = (
    "PAMAP2, recorded and labelled by A. Reiss and D. Stricker of DFKI (ISWC 2012). "
    "It is free for scientific use, with a citation."
)
CLASSES = {
    **{1: "lying", 2: "sitting", 3: "standing", 4: "walking", 5: "running", 6: "cycling", 7: "Nordic walking"},
    **{12: "upstairs", 13: "downstairs", 16: "vacuuming", 17: "ironing", 24: "rope jumping"},
}
FILES = r"(?<!Optional/)subject(\d+)\.dat"
PLACES = {"wrist": 3, "chest": 20, "ankle": 37}  # each unit's first column
# The 16 g accelerometer and the gyroscope. The 6 g one saturates, and the heart rate is mostly NaN.
SENSORS = {"acc": (1, "m/s^2"), "gyro": (7, "rad/s")}
RATE = 100.0


def read(source: Path) -> Dataset:
    columns = [
        first + offset + axis for first in PLACES.values() for offset, _ in SENSORS.values() for axis in range(3)
    ]
    streams: list[Stream] = []
    for match, file, origin in each_file(source, FILES, "Protocol/subject101.dat"):
        table = read_numbers(file, origin, 54)
        streams += label_streams(table[:, columns], class_numbers(table[:, 1], CLASSES), match[1], match[1], RATE)
    channels = tuple(
        c for place in PLACES for name, (_, unit) in SENSORS.items() for c in triple(f"{place}_{name}", unit)
    )
    return with_streams(
        Dataset("pamap2", CREDIT, channels, RATE, tuple(CLASSES.values()), (), ("105", "106"), 256, 128), streams
    )


PAMAP2 = PublicSet(partial(cached_archive, URL, "pamap2.zip", SHA256), read, named(FILES), paper_test_share=0.2)
