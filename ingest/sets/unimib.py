"""UniMiB SHAR: daily activities and falls, as windows around a peak. Both of its releases are read."""

import io
from functools import partial
from pathlib import Path

import numpy as np

from ...core.errors import InputError, first_line
from ..archives import read_all
from ..dataset import Dataset, Recording
from .common import PublicSet, each_file, named, triple
from .download import cached_archive

URL = "https://www.dropbox.com/s/x2fpfqj0bpf8ep6/UniMiB-SHAR.zip?dl=1"
CREDIT = (
    "UniMiB SHAR, recorded and labelled by D. Micucci, M. Mobilio and P. Napoletano. "
    "It is published for research, and they ask for a citation."
)
FILES = r"((?:acc|adl|fall)_(?:data|labels|names))\.mat"
OLD_WINDOW = 51  # the 2016 release has three rows of this length for a window; the later one has one row


def read(source: Path) -> Dataset:
    from scipy.io import loadmat

    files = {m[1].lower(): read_all(file, origin) for m, file, origin in each_file(source, FILES, "data/acc_data.mat")}
    kinds = ("data", "labels", "names")
    part = next((part for part in ("acc", "adl", "fall") if all(f"{part}_{kind}" in files for kind in kinds)), None)
    if not part:
        raise InputError(f"{source} lacks acc_data.mat, acc_labels.mat or acc_names.mat. Give the whole data set.")
    try:
        data, labels, names = (loadmat(io.BytesIO(files[f"{part}_{kind}"]))[f"{part}_{kind}"] for kind in kinds)
        labels = labels[::3] if data.shape[1] == OLD_WINDOW else labels
        windows = data.reshape(len(labels), 3, -1).swapaxes(1, 2).astype(np.float32)
        count = int(labels[:, 0].max())
        # The later release lists a description of each class as well. Its names are the shorter words.
        words = [[str(np.ravel(cell)[0]) for cell in line] for line in (names if len(names) < count else names.T)]
        classes = tuple(min(words, key=lambda line: len("".join(line))))
        if labels[:, 0].min() < 1 or len(classes) < count or not np.isfinite(windows).all():
            raise ValueError("its labels or values are out of range")
    except Exception as error:  # scipy's reader has many ways to reject damage
        raise InputError(
            f"{source}: the {part} files are damaged ({first_line(error)}). Download them again."
        ) from error
    recordings = tuple(Recording(w, int(row[0]) - 1, str(int(row[1]))) for w, row in zip(windows, labels, strict=True))
    notes = (f"acc_data.mat is missing, so only {part}_data.mat is read.",) * (part != "acc")
    length, channels = windows.shape[1], tuple(triple("acc", "m/s^2"))
    return Dataset(
        "unimib-shar", CREDIT, channels, 50.0, classes, recordings, (), length, length, notes, cut_already=True
    )


UNIMIB = PublicSet(partial(cached_archive, URL, "unimib-shar.zip"), read, named(FILES), paper_test_share=0.3)
