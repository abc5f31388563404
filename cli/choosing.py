"""compare and fit."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.errors import RigError
from .options import BOARD_HELP, BudgetGroup, Calibration, DataGroup, DeviceGroup, RecipeGroup, names, option
from .stages import finish


def compare(
    models: Annotated[
        list[Path], typer.Argument(help="Run folders, or .tflite, .onnx or .keras files.", show_default=False)
    ],
    *,
    boards: Annotated[
        str | None, typer.Option(help="Names or .toml profiles. By default, all.", metavar="A,B,...")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Where to write. By default, in the first run folder.")] = None,
    measured: Annotated[
        list[Path] | None, typer.Option(help="A report.json from real hardware, to use in place of an estimate.")
    ] = None,
    stream_hop: Annotated[
        int | None, option("Windows", "Samples from one result to the next, if not the model's own.", min=1)
    ] = None,
    rate: Annotated[
        float | None, option("Windows", "The sensor's, for a model that does not say.", metavar="HZ")
    ] = None,
    windows: Annotated[Path | None, option("Windows", "An .npz with `inputs` or `windows`, and `labels`.")] = None,
    limit: Annotated[int, option("Windows", "How many of them each core runs.", min=1)] = 12,
    battery_mah: Annotated[float, option("Battery", "Its capacity. By default, a CR2032's.", metavar="MAH")] = 225,
    sensor_ua: Annotated[float, option("Battery", "The sensor's current, in microamps.", metavar="UA")] = 0,
    calibration: Calibration = None,
    budget: BudgetGroup,
) -> None:
    """Rate models on every board, and name the smallest real board that meets the budget."""
    from ..deploy.compare import compare

    more: dict[str, Any] = {"stream_hop": stream_hop, "rate": rate, "windows": windows, "calibration": calibration}
    more.update(battery_mah=battery_mah, sensor_ua=sensor_ua)
    result = compare(
        models, names(boards), budget=budget.options(), limit=limit, measured=measured or (), out=out, **more
    )
    _print_comparison(result)
    unrated = [row["board"]["name"] for row in result["boards"] if row["rig_error"]]
    passed = all(run["smallest"] for run in result["runs"])
    if unrated and (boards or not passed):
        raise RigError(f"Could not rate {', '.join(dict.fromkeys(unrated))}. `gaitway doctor --all` checks the tools.")
    raise typer.Exit(0 if passed else 1)


def _print_comparison(result: dict[str, Any]) -> None:
    from ..core.console import printable
    from ..deploy.compare import tables
    from ..deploy.report.terminal import console, print_table

    out = console()
    for run in result["runs"]:
        rows = tables.rows_of(result, run["run"])
        if len(result["runs"]) > 1:
            out.print(printable(run["run"]), style="bold")
        print_table(*tables.boards(rows, full=False), left=2)
        for text in ("", *(": ".join(remark) for remark in tables.remarks(rows)), *tables.notes(rows), ""):
            out.print(printable(text), soft_wrap=True)
    if len(result["runs"]) > 1:
        print_table(*tables.matrix(result))
        out.print()
    for run in result["runs"]:
        style = "bold green" if run["smallest"] else "bold red"
        out.print(printable(tables.verdict(result, run)), style=style, soft_wrap=True)


def fit(
    *,
    board: Annotated[str, typer.Option(help=BOARD_HELP, show_default=False)],
    out: Annotated[Path | None, typer.Option(help="The run folder to write. By default, under runs/.")] = None,
    trials: Annotated[int, option("Search", "How many networks to train, by all workers together.", min=1)] = 20,
    trial_epochs: Annotated[
        int | None, option("Search", "In each fold. By default, a fifth of the recipe's.", min=1)
    ] = None,
    storage: Annotated[
        str | None,
        option(
            "Search",
            "A database that workers share: postgresql://user@host/name.",
            metavar="URL",
            envvar="GAITWAY_STORAGE",
        ),
    ] = None,
    limit: Annotated[int | None, option("Device", "Send the winner this many test windows.", min=1)] = None,
    data: DataGroup,
    training: RecipeGroup,
    device: DeviceGroup,
    budget: BudgetGroup,
) -> None:
    """Find the best network within a board's memory and the budget, and deploy it. It resumes if stopped."""
    from ..deploy.search import fit_to_board

    more = training.arguments()
    more.update(trials=trials, trial_epochs=trial_epochs, storage=storage, limit=limit)
    result = fit_to_board(board, out=out, data=data.options(), device=device.options(), budget=budget.options(), **more)
    finish(result["report"])
