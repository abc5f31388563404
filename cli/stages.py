"""train, compile, bench and deploy."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from .options import (
    BOARD_HELP,
    OPTIMIZE_HELP,
    BenchGroup,
    BoardName,
    BudgetGroup,
    Calibration,
    CompileGroup,
    DataGroup,
    DeviceGroup,
    Model,
    ModelGroup,
    Optimize,
    ReadingGroup,
    RunFolder,
    StreamHop,
    TrainGroup,
    option,
)

if TYPE_CHECKING:
    from ..compile.c.tuning import Goal
    from ..deploy.report.schema import Report

CompiledBoard = Annotated[str | None, typer.Option(help=f"{BOARD_HELP} By default, the one it was compiled for.")]
OutFolder = Annotated[Path | None, typer.Option(help="Where to write. By default: in a run folder, or under runs/.")]
_AS_USUAL, _NO_MODEL = ReadingGroup(), ModelGroup()


def train(
    *, out: Annotated[Path, typer.Option(help="The run folder to write.")], data: DataGroup, how: TrainGroup
) -> None:
    """Train a network, and save it with its test windows."""
    from ..deploy.stages.train import train_run

    train_run(out, data.options(), how.options())


def compile_model(
    model: Model,
    *,
    board: BoardName = "mps2-an386",
    out: OutFolder = None,
    calibration: Calibration = None,
    how: CompileGroup,
    reading: ReadingGroup = _AS_USUAL,
) -> None:
    """Write ONNX, TFLite and C for a board's core."""
    from ..deploy.stages.compile import compile_run

    compile_run(model, board, how.options(calibration, reading), out=out)


def bench(
    model: Model,
    *,
    board: CompiledBoard = None,
    out: OutFolder = None,
    calibration: Calibration = None,
    stream_hop: StreamHop = None,
    optimize: Annotated[Optimize | None, option("Compiling", f"{OPTIMIZE_HELP} By default, as compiled.")] = None,
    reading: ReadingGroup = _AS_USUAL,
    device: DeviceGroup,
    budget: BudgetGroup,
    what: BenchGroup,
) -> None:
    """Run a model on a board: accuracy, latency and memory against a budget."""
    from ..compile.importing import Reading
    from ..deploy.stages.bench import bench_run

    options, goal = what.options(device, budget), cast("Goal", optimize.value) if optimize else None
    how = Reading(**reading.arguments())
    finish(
        bench_run(
            model, board, options, stream_hop=stream_hop, calibration=calibration, out=out, optimize=goal, reading=how
        )
    )


def deploy(
    *,
    board: BoardName = "mps2-an386",
    out: OutFolder = None,
    data: DataGroup,
    training: TrainGroup,
    foreign: ModelGroup = _NO_MODEL,
    reading: ReadingGroup = _AS_USUAL,
    compiling: CompileGroup,
    device: DeviceGroup,
    budget: BudgetGroup,
    what: BenchGroup,
) -> None:
    """Train or import, compile, and bench. A stage whose inputs are unchanged does not run again."""
    from ..deploy.stages.deploy import DeployOptions, deploy_run

    options = DeployOptions(
        data=data.options(),
        train=training.options(),
        compile=compiling.options(None, reading),
        bench=what.options(device, budget),
        model=foreign.options(),
    )
    finish(deploy_run(board, options, out=out))


def cross_validate(
    *, out: Annotated[Path, typer.Option(help="The folder for each person's run.")], data: DataGroup, how: TrainGroup
) -> None:
    """Leave one person out at a time, and give the mean accuracy and its spread."""
    from ..deploy.evaluate.cross_validate import FIGURES, leave_one_out
    from ..deploy.report.terminal import print_table

    result = leave_one_out(out, data.options(), **how.arguments())
    rows = [(row["person"], row) for row in result["people"]] + [(key, result[key]) for key in ("mean", "deviation")]
    cells = [[name, *(f"{row[key]:.2%}" for key in FIGURES)] for name, row in rows]
    print_table(["Person", "Float accuracy", "Int8 accuracy", "Int8 macro F1"], cells)


def export(
    folder: RunFolder,
    *,
    kind: Annotated[str, typer.Option("--format", help="cmake, arduino, zephyr, platformio, android or web.")],
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    board: CompiledBoard = None,
) -> None:
    """Write a library for your own firmware or app, or a whole phone app. Each has a self-test."""
    from ..deploy.export import export

    export(folder, kind, out, board)


def finish(report: "Report") -> None:
    from ..deploy.report.terminal import print_report

    print_report(report)
    raise typer.Exit(0 if report["passed"] else 1)
