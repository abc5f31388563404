"""Axivity's .cwa files, from the AX3 and the AX6."""

import tempfile
from pathlib import Path
from typing import IO

import numpy as np

from ....core.errors import InputError, first_line
from ....core.signal import Channel
from .table import MAX_VALUES, Column, Table

MAGIC = b"MD\xfc\x03"
HEADER_BYTES, BLOCK_BYTES = 1024, 512
BLOCK_VALUES = 480  # at most: 120 samples of three axes, and their times
COUNT_WORD = 14  # of a block's 16-bit words, the one that counts its samples
UNITS = {"acc": "g", "gyro": "deg/s"}


def read_cwa(file: IO[bytes], origin: str) -> Table:
    """The device's clock has no time zone, and is given as if it were UTC."""
    import cwa_reader_rs

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sound.cwa"
        with path.open("wb") as copy:
            places, counts, damaged = _copy_sound_blocks(file, copy, origin)
        if not len(places):
            raise InputError(f"{origin} holds no undamaged block of samples. Download it from the device again.")
        try:
            rate = cwa_reader_rs.read_metadata(str(path))["sample_rate_hz"]
            frame = cwa_reader_rs.read_cwa_file(
                str(path), include_temperature=False, include_light=False, include_battery=False
            )
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{origin} cannot be read: {first_line(error)}. Export it as CSV with OmGui.") from error
    if frame.empty:
        raise InputError(f"{origin} holds no samples. Download it from the device again.")
    seconds = frame.index.to_numpy("datetime64[us]").astype(np.int64) / 1e6
    ends = np.cumsum(counts)
    for block in np.flatnonzero(np.diff(places) > 1) + 1 if ends[-1] == len(seconds) else ():
        rows = slice(ends[block] - counts[block], ends[block])  # the reader stretches these over a short gap
        seconds[rows] = seconds[rows.stop - 1] - np.arange(counts[block])[::-1] / rate
    columns = [Column(Channel(name="time", unit="s"), seconds)]
    columns += (Column(Channel(name=n, unit=UNITS.get(n.partition("_")[0], "")), frame[n].to_numpy()) for n in frame)
    warnings = [f"{origin}: {damaged:,} of its {len(places) + damaged:,} blocks are damaged, and are left out."]
    return Table(columns, True, rate, warnings=warnings * bool(damaged))


def _copy_sound_blocks(file: IO[bytes], copy: IO[bytes], origin: str) -> tuple[np.ndarray, np.ndarray, int]:
    """Gives each one's place in the file and its number of samples, and how many others are damaged.

    The reader needs a file, and stops at the first damaged block. A sound block's 16-bit words add up to 0.
    """
    copy.write(file.read(HEADER_BYTES))
    sound, counts, damaged = [np.zeros(0, bool)], [np.zeros(0, int)], 0
    while data := file.read(8192 * BLOCK_BYTES):
        blocks = np.frombuffer(data, "<u2", len(data) // BLOCK_BYTES * BLOCK_BYTES // 2).reshape(-1, BLOCK_BYTES // 2)
        good = (blocks[:, 0] == int.from_bytes(b"AX", "little")) & (blocks.sum(1, np.uint16) == 0)
        unused = (blocks == 0).all(1) | (blocks == 0xFFFF).all(1)
        damaged += int((~good & ~unused).sum()) + bool(len(data) % BLOCK_BYTES)
        sound.append(good)
        counts.append(blocks[good, COUNT_WORD].astype(int))
        if sum(map(len, sound)) * BLOCK_VALUES > MAX_VALUES:
            raise InputError(f"{origin} may hold over {MAX_VALUES:,} values. Export a part of it with OmGui.")
        copy.write(blocks[good].tobytes())
    return np.flatnonzero(np.concatenate(sound)), np.concatenate(counts), damaged
