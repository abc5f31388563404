"""Finds which ready-cut windows share samples, so that none lands on both sides of a split."""

import numpy as np

RUN = 4  # samples that must be equal for two windows to count as overlapping


def _run_hashes(windows: np.ndarray) -> np.ndarray:
    """(window, start): a hash of each run of samples, or 0 where the signal stands still."""
    run = min(RUN, windows.shape[1])
    factors = np.random.default_rng(0).integers(1 << 62, size=windows.shape[2] + run, dtype=np.uint64) | np.uint64(1)
    samples = np.ascontiguousarray(windows, np.float32).view(np.uint32) @ factors[run:]
    runs = np.lib.stride_tricks.sliding_window_view(samples ^ (samples >> np.uint64(29)), run, axis=1)
    return np.where((runs == runs[..., :1]).all(2), 0, runs @ factors[:run])


def touches(windows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each window, whether it overlaps any of the others."""
    own, theirs = _run_hashes(windows), _run_hashes(others)
    ends = theirs[:, [0, -1]]
    return np.logical_or(np.isin(own, ends[ends > 0]).any(1), np.isin(own[:, [0, -1]], theirs[theirs > 0]).any(1))


def in_time_order(windows: np.ndarray) -> list[int]:
    """Chains of windows that each start inside the one before. Windows that overlap none keep their order."""
    hashes = _run_hashes(windows)
    starts = {head: index for index, head in enumerate(hashes[:, 0].tolist()) if head}
    inside = np.isin(hashes[:, 1:], np.array(list(starts), np.uint64))
    following = {i: starts[int(hashes[i, 1 + inside[i].argmax()])] for i in np.flatnonzero(inside.any(1)).tolist()}
    followers, order = set(following.values()), dict[int, None]()
    for first in sorted(range(len(windows)), key=followers.__contains__):
        index: int | None = first
        while index is not None and index not in order:
            order[index], index = None, following.get(index)
    return list(order)
