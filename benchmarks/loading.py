"""Time and memory to load and split logs: one long CSV file at three sizes, and many short files at two."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from tables import print_markdown

ROWS = (1_000_000, 3_000_000, 10_000_000)
FILES = (1_000, 10_000)
BLOCK = 10_000
SHORT_ROWS, SHORT_COLUMNS = 125, 45  # as in UCI's Daily and Sports Activities
LOAD = """
import resource, sys
from gaitway.ingest.catalog import DataOptions, load_data
dataset, _ = load_data(DataOptions(data=sys.argv[1], rate=float(sys.argv[2])))
assert (dataset.rate_hz, len(dataset.channels)) == (float(sys.argv[2]), int(sys.argv[3]))
usage = resource.getrusage(resource.RUSAGE_SELF)
print(f"{usage.ru_utime + usage.ru_stime:.1f}", usage.ru_maxrss // (1 << (20 if sys.platform == "darwin" else 10)))
"""


def load(path: Path, rate: int, channels: int) -> list[object]:
    """CPU seconds and peak MiB, of a fresh process."""
    command = [sys.executable, "-c", LOAD, str(path), str(rate), str(channels)]
    seconds, peak = subprocess.check_output(command, text=True).split()
    return [seconds, int(peak)]


def one_long_file(folder: Path, sizes: Sequence[int]) -> Iterator[list[object]]:
    """Six channels, a clock and a label."""
    values = [",".join(f"{v:.4f}" for v in row) for row in np.random.default_rng(0).normal(size=(BLOCK, 6))]
    with (path := folder / "log.csv").open("w") as file:
        file.write("time,ax,ay,az,gx,gy,gz,label\n")
        for written, size in zip((0, *sizes), sizes, strict=False):
            for start in range(written, size, BLOCK):
                label = ("walk", "run", "sit")[start // BLOCK % 3]
                file.writelines(
                    f"{10 * row},{text},{label}\n" for row, text in enumerate(values[: size - start], start)
                )
            file.flush()
            yield [1, size, path.stat().st_size >> 20, *load(path, 100, 6)]


def many_short_files(folder: Path, counts: Sequence[int]) -> Iterator[list[object]]:
    """Without a header, in a folder for each class and person. In every hundredth file, one sensor rises as a clock."""
    random = np.random.default_rng(0)
    lines = np.array([",".join(f"{v:.5g}" for v in row) for row in random.normal(size=(BLOCK, SHORT_COLUMNS - 1))])
    size = 0
    for written, count in zip((0, *counts), counts, strict=False):
        for number in range(written, count):
            first = random.normal(size=SHORT_ROWS) if number % 100 else np.linspace(0.2, 0.9, SHORT_ROWS)
            rest = lines[random.integers(BLOCK, size=SHORT_ROWS)]
            path = folder / f"a{number % 19:02}" / f"p{number % 8}" / f"s{number}.txt"
            path.parent.mkdir(parents=True, exist_ok=True)
            size += path.write_text("".join(f"{a:.5g},{b}\n" for a, b in zip(first, rest, strict=True)))
        yield [count, count * SHORT_ROWS, size >> 20, *load(folder, 25, SHORT_COLUMNS)]


def main(
    lengths: Annotated[list[int] | None, typer.Option("--rows", help="In the long file. Can be repeated.")] = None,
    files: Annotated[list[int] | None, typer.Option(help="How many short files. Can be repeated.")] = None,
) -> None:
    rows: list[list[object]] = []
    for case, sizes in ((one_long_file, lengths or ROWS), (many_short_files, files or FILES)):
        with tempfile.TemporaryDirectory() as folder:
            rows += case(Path(folder), sorted(sizes))
    print_markdown(["Files", "Rows", "MiB", "CPU seconds", "Peak MiB"], rows, text=0)


if __name__ == "__main__":
    typer.run(main)
