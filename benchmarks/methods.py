"""The ladder against its baseline, and FCCL against softmax: on UCI HAR, as int8 on the emulated M4.

Each model also runs in the TFLite Micro interpreter, on every test window. It can be stopped and resumed.
"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from arguments import Changes, Limit
from recipes import checked, spread, trained
from tables import print_markdown
from tflite_micro.python.tflite_micro import runtime

from gaitway.compile.reference import run_int8
from gaitway.compile.sources import from_file
from gaitway.deploy.device.choose_windows import load_test_set
from gaitway.ingest.options import DataOptions

# Each with its recipe, its changes and its labels.
RUNS = {
    "`ladder`, 60 labels": ("ladder", (), 60),
    "`ladder-baseline`, 60 labels": ("ladder-baseline", (), 60),
    "`fccl`": ("fccl", (), None),
    "`fccl` with softmax": ("fccl", ("classifier=softmax",), None),
}


def check_tflite_micro(folder: Path) -> None:
    source = from_file(folder / "model.tflite")
    inputs = load_test_set(folder, source.graph, source.signal, None, None).inputs
    interpreter = runtime.Interpreter.from_file(str(folder / "model.tflite"))
    for window, expected in zip(inputs, run_int8(source.graph, inputs), strict=True):
        interpreter.set_input(window.reshape(source.graph.input_shape), 0)
        interpreter.invoke()
        if not np.array_equal(interpreter.get_output(0).reshape(-1), expected):
            raise SystemExit(f"{folder}: TFLite Micro differs from the integer reference")


def cosines(reports: list[dict[str, Any]]) -> str | None:
    """A report has none if --limit leaves the emulator too few windows."""
    if not all(report["similarity"] for report in reports):
        return None
    mean = np.mean([report["similarity"]["cosines"] for report in reports], axis=0)
    same = np.eye(len(mean), dtype=bool)
    return f"{mean[same].mean():.2f}, {mean[~same].mean():.2f}"


def main(
    source: Annotated[Path | None, typer.Option(help="UCI HAR's folder or archive, if you have it.")] = None,
    out: Path = Path("runs/methods"),
    seeds: int = 3,
    changes: Changes = None,
    limit: Limit = None,
) -> None:
    data, rows = DataOptions(data="uci-har", source=source), []
    for name, (recipe, own, labels) in RUNS.items():
        reports = []
        for seed in range(seeds):
            folder = out / "-".join([recipe, *own, str(seed)])
            trained(folder, data, recipe=recipe, changes=(*own, *(changes or ())), seed=seed, labels=labels)
            reports.append(checked(folder, limit))
            check_tflite_micro(folder)
        scores = spread(reports, "float"), spread(reports, "device"), spread(reports, "device", "macro_f1")
        memory, seconds = reports[0]["memory"], round(max(report["training"]["seconds"] for report in reports))
        costs = memory["flash_bytes"], memory["ram_bytes"], reports[0]["latency"]["instructions"], seconds
        rows.append([name, *scores, cosines(reports), *costs])
    scores = "Float %", "Device %", "Device macro F1 %", "Cosine within, between"
    print_markdown(["Recipe", *scores, "Flash B", "RAM B", "Instructions", "Training s"], rows)


if __name__ == "__main__":
    typer.run(main)
