"""WISDM 1.1: a phone in a trouser pocket."""

import re
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.files import decode
from ..archives import read_all
from ..dataset import Dataset, Recording
from ..streams import streams_of
from .common import PublicSet, each_file, named, triple
from .download import cached_archive

URL = "https://www.cis.fordham.edu/wisdm/includes/datasets/latest/WISDM_ar_latest.tar.gz"
SHA256 = "e573791269aab4a629721cf04b6031b7cbf8e14261cd2bc86e65887a2bc592d7"
CREDIT = (
    "WISDM 1.1, recorded and labelled by J. R. Kwapisz, G. M. Weiss and S. A. Moore of Fordham University "
    "(SensorKDD 2010). They ask for a citation, and that their readme.txt go with any copy."
)
CLASSES = ("Downstairs", "Jogging", "Sitting", "Standing", "Upstairs", "Walking")
FILES = r"WISDM_ar_v1\.1_raw[^/]*(?<!about)\.txt"
GAP_NANOSECONDS = 1e9
# Found anywhere, since some lines hold several records, and some end in a stray comma.
_NUMBER = r"(-?\d*\.?\d+(?:[eE]-?\d+)?)"
_RECORD = re.compile(rf"(\d+),({'|'.join(CLASSES)}),(\d+),{_NUMBER},{_NUMBER},{_NUMBER},?(?=[;\s]|$)")


def read(source: Path) -> Dataset:
    """Its stamps are too uneven to resample by, so rows are taken at 20 Hz. A jump of a second ends a recording."""
    text = "".join(
        [decode(read_all(file, origin)) for _, file, origin in each_file(source, FILES, "WISDM_ar_v1.1_raw.txt")]
    )
    records = _RECORD.findall(text)
    if not records:
        raise InputError(f"{source} holds no WISDM records. Download the data set again.")
    recordings = []
    for (person, activity), group in groupby(records, key=lambda record: record[:2]):
        values = np.array([record[2:] for record in group], np.float64)
        values = values[values.any(1)]  # a record of zeros alone is no sample
        stamps = values[:, 0]
        gaps = (np.abs(np.diff(stamps)) > GAP_NANOSECONDS) & (stamps[1:] > 0) & (stamps[:-1] > 0)
        pieces = np.split(values[:, 1:].astype(np.float32), np.flatnonzero(gaps) + 1)
        recordings += [Recording(piece, CLASSES.index(activity), person) for piece in pieces]
    broken = sum(text.count(f",{name},") for name in CLASSES) - len(records)
    notes = (f"{broken} malformed records are left out.",) * bool(broken)
    channels, streams = tuple(triple("acc", "m/s^2")), streams_of(recordings, "recording")
    return Dataset("wisdm", CREDIT, channels, 20.0, CLASSES, tuple(recordings), (), 128, 64, notes, streams=streams)


WISDM = PublicSet(partial(cached_archive, URL, "wisdm.tar.gz", SHA256), read, named(FILES), paper_test_share=0.3)
