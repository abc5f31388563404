"""Trains the default recipe on each data set, with and without --orientation, and prints the tables of docs/results.md.

Runs that are already in the output folder are not trained again, so it can be stopped and resumed.
"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from arguments import Changes
from recipes import checked, spread, trained
from scipy.spatial.transform import Rotation
from tables import print_markdown

from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.reference import run_int8
from gaitway.deploy.folder.run_folder import RunFolder
from gaitway.ingest.names import sensor_triples
from gaitway.ingest.options import DataOptions

DISTURBED = ("tilted", "turned", "upside_down", "gain", "rate")


def worst_rotation(folder: Path, count: int) -> float:
    """The integer reference's lowest accuracy, with all test windows turned by each of `count` random rotations."""
    source, test = RunFolder(folder).source(), np.load(folder / "test.npz")
    windows, scores = test["windows"], []
    for matrix in Rotation.random(count, np.random.default_rng(0)).as_matrix():
        turned = windows.copy()
        for triple in sensor_triples(source.signal.channels):
            turned[:, :, triple] = windows[:, :, triple] @ matrix.T
        outputs = run_int8(source.graph, quantize_samples(source.signal, source.graph.input.q, turned))
        scores.append((outputs.argmax(1) == test["labels"]).mean())
    return float(min(scores))


def measured(
    folder: Path, data: DataOptions, recipe: str, changes: list[str], seed: int, sent: int, rotations: int
) -> dict[str, Any]:
    report = checked(trained(folder, data, recipe=recipe, changes=changes, seed=seed), sent)
    is_any = report["robustness"]["orientation"]["chosen"] == "any"
    return report | {"worst_rotation": worst_rotation(folder, rotations) if is_any and rotations else None}


def mean(values: list[float | None]) -> str:
    return "-" if None in values else f"{100 * np.mean(values):.1f}"


def main(
    hapt: Annotated[Path | None, typer.Option(help="Its folder or archive.")] = None,
    uci_har: Annotated[Path | None, typer.Option(help="Its folder or archive.")] = None,
    wisdm: Annotated[Path | None, typer.Option(help="An .npz of its windows.")] = None,
    out: Path = Path("runs/wearers"),
    seeds: int = 3,
    sent: Annotated[int, typer.Option(help="Windows for the device. The integer reference scores the rest.")] = 60,
    rotations: Annotated[int, typer.Option(help="How many a model of any orientation is tried under.")] = 8,
    only: Annotated[list[str] | None, typer.Option(help="A row's name, such as demo-any.")] = None,
    recipe: str = "default",
    changes: Changes = None,
) -> None:
    sets = {"demo": (DataOptions(), "auto", "any")}
    sets |= {"hapt": (DataOptions(data="hapt", source=hapt), "auto", "any")} if hapt else {}
    sets |= {"uci-har": (DataOptions(data="uci-har", source=uci_har), "auto")} if uci_har else {}
    sets |= {"wisdm": (DataOptions(data=str(wisdm)), "auto", "any", "fixed")} if wisdm else {}
    scores, disturbed = [], []
    for name, (data, *orientations) in sets.items():
        for asked in (each for each in orientations if not only or f"{name}-{each}" in only):
            options = data.replace(orientation=asked)
            reports = [
                measured(out / f"{name}-{asked}-{s}", options, recipe, changes or [], s, sent, rotations)
                for s in range(seeds)
            ]
            entries, first = [report["robustness"] for report in reports], reports[0]
            chosen, trees = entries[0]["orientation"]["chosen"], [entry["baseline"] for entry in entries]
            row = [name, f"auto: {chosen}" if asked == "auto" else asked]
            worst = [mean([each["worst_person"]["accuracy"] for each in side]) for side in (entries, trees)]
            costs = first["memory"]["flash_bytes"], first["memory"]["ram_bytes"], first["latency"]["instructions"]
            own = spread(reports, "float"), spread(reports, "device"), mean([each["accuracy"] for each in trees])
            scores.append([*row, *own, "{} ({})".format(*worst), *costs])
            cells = [
                [mean([each["disturbed"]["scores"][key]["accuracy"] for each in side]) for side in (entries, trees)]
                for key in DISTURBED
            ]
            turned = mean([report["worst_rotation"] for report in reports])
            disturbed.append([*row, *("{} ({})".format(*pair) for pair in cells), turned])
    heading = ["Float %", "Device %", "Baseline %", "Worst person %", "Flash B", "RAM B", "Instructions"]
    print_markdown(["Data", "Orientation", *heading], scores)
    heading = ["Tilted", "Turned", "Upside down", "Gain", "Rate", f"Worst of {rotations} rotations"]
    print_markdown(["Data", "Orientation", *heading], disturbed)


if __name__ == "__main__":
    typer.run(main)
