"""OPPORTUNITY: 17 gestures and the null class, from the 113 channels that are worn on the body."""

from functools import partial
from pathlib import Path

import numpy as np

from ...core.signal import Channel
from ..dataset import Dataset, Stream
from .common import PublicSet, class_numbers, each_file, label_streams, named, read_numbers, triple, with_streams
from .download import cached_archive

URL = "https://archive.ics.uci.edu/static/public/226/opportunity+activity+recognition.zip"
SHA256 = "3df913b5e5a987d309596350385087737784c9d4b811389536eb3a9bcaf6f1d0"
CREDIT = (
    "OPPORTUNITY, recorded and labelled by D. Roggen, A. Calatroni, R. Chavarriaga, H. Sagha and the OPPORTUNITY "
    "consortium (INSS 2010). They ask for a citation."
)
_OPENED = {16: "Door 1", 17: "Door 2", 20: "Fridge", 5: "Dishwasher", 19: "Drawer 1", 11: "Drawer 2", 8: "Drawer 3"}
CLASSES = {
    0: "Null",
    **{
        base + code: f"{verb} {thing}"
        for code, thing in _OPENED.items()
        for base, verb in ((406500, "Open"), (404500, "Close"))
    },
    **{408512: "Clean Table", 407521: "Drink from Cup", 405506: "Toggle Switch"},
}
FILES = r"S(\d)-(ADL\d|Drill)\.dat"
RATE = 30.0


def _columns() -> dict[int, Channel]:
    """By index, without the quaternions."""
    groups = {1 + 3 * index: triple(f"acc{index + 1}", "mg") for index in range(12)}
    for index, place in enumerate(("back", "right_upper_arm", "right_lower_arm", "left_upper_arm", "left_lower_arm")):
        groups[37 + 13 * index] = [
            *triple(f"{place}_acc", "mg"),
            *triple(f"{place}_gyro", ""),
            *triple(f"{place}_mag", ""),
        ]
    for first, shoe in ((102, "left_shoe"), (118, "right_shoe")):
        angles, compass = (
            (Channel(name=f"{shoe}_euler{n}", unit="deg") for n in (1, 2, 3)),
            Channel(name=f"{shoe}_compass", unit="deg"),
        )
        sensors = (("nav_acc", "mg"), ("acc", "mg"), ("gyro", ""), ("nav_gyro", ""))
        groups[first] = [*angles, *(c for name, unit in sensors for c in triple(f"{shoe}_{name}", unit)), compass]
    return {first + offset: channel for first, group in groups.items() for offset, channel in enumerate(group)}


def read(source: Path) -> Dataset:
    """Its wireless sensors drop out for minutes, so every hole is filled, however long. A dead channel reads 0."""
    columns = _columns()
    streams: list[Stream] = []
    for match, file, origin in each_file(source, FILES, "dataset/S1-ADL1.dat"):
        table = read_numbers(file, origin, 250)
        samples, rows = table[:, list(columns)], np.arange(len(table))
        for values in samples.T:
            known = np.isfinite(values)
            values[:] = np.interp(rows, rows[known], values[known]) if known.any() else 0
        streams += label_streams(samples, class_numbers(table[:, 249], CLASSES), match[1], match[0], RATE)
    return with_streams(
        Dataset("opportunity", CREDIT, tuple(columns.values()), RATE, tuple(CLASSES.values()), (), (), 32, 16), streams
    )


OPPORTUNITY = PublicSet(
    partial(cached_archive, URL, "opportunity.zip", SHA256), read, named(FILES), paper_test_sessions=r"S[23]-ADL[45]"
)
