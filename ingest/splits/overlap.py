"""Finds which ready-cut windows share samples, so that none lands on both sides of a split."""

from collections.abc import Sequence

import numpy as np

RUN = 4  # samples that must be equal for two windows to count as overlapping
SURE_RUN = 16  # a coarse sensor at rest repeats a shorter run by chance, and no group is merged for that
SHARED = 0.1  # of a group's windows: if so many overlap another group's, the two were cut from the same recordings


def _run_hashes(windows: np.ndarray, run: int = RUN) -> np.ndarray:
    """(window, start): a hash of each run of samples, or 0 where the signal stands still."""
    run = min(run, windows.shape[1])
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


def merged_groups(windows: np.ndarray, groups: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """Groups whose windows overlap are no separate people. Returns each window's group once those are merged, and
    whether the window still overlaps one of an earlier group, as at the seam of two people's recordings."""
    from scipy.sparse import coo_array, csgraph

    names, numbers = np.unique(groups, return_inverse=True)
    hashes = _run_hashes(windows, max(min(SURE_RUN, windows.shape[1] // 2), RUN))
    hashes[(np.diff(windows, axis=1) != 0).any(2).mean(1) < 0.5] = 0
    heads, firsts = np.unique(hashes[:, 0], return_index=True)
    places = np.searchsorted(heads, hashes).clip(max=len(heads) - 1)
    inside, at = np.nonzero((heads[places] == hashes) & (hashes > 0))
    others = firsts[places[inside, at]]  # each starts inside that window
    links = np.unique([inside, numbers[others]], axis=1)
    counts = coo_array((np.ones(links.shape[1]), (numbers[links[0]], links[1])), (len(names), len(names))).tocsr()
    merged = csgraph.connected_components(counts / np.bincount(numbers)[:, None] >= SHARED, directed=False)[1]
    joined = np.array(["+".join(names[merged == group]) for group in range(merged.max() + 1)])
    own, strays = merged[numbers], np.zeros(len(windows), bool)
    strays[np.where(own[inside] > own[others], inside, others)[own[inside] != own[others]]] = True
    return joined[own].tolist(), strays
