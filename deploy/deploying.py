"""All three stages in one go."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..compile.c.package import check_name
from ..compile.lego import Form
from ..core.errors import InputError
from ..firmware_bridge.connect import DeviceOptions
from ..profiles.board import DEFAULT_BOARD, Board, load_board
from ..profiles.budget import Budget
from ..train.data.catalog import DataOptions
from ..train.recipe import DEFAULT_RECIPE
from .benching import bench_compiled, check_options, check_tools, default_hop, reporting_failures
from .compiling import RUNS, compile_model
from .training import train


def deploy(
    board: str | Path | Board = DEFAULT_BOARD,
    *,
    out: Path | None = None,
    data: DataOptions | None = None,
    recipe: str = DEFAULT_RECIPE,
    changes: Sequence[str] = (),
    seed: int = 0,
    name: str = "model",
    stream_hop: int | None = None,
    lego: Form = "auto",
    device: DeviceOptions | None = None,
    budget: Budget | None = None,
    stream: bool = False,
    windows: Path | None = None,
    limit: int | None = None,
    labels: int | None = None,
) -> dict[str, Any]:
    """A stage whose inputs are unchanged does not run again. Returns the content of report.json."""
    board, data, device, budget = (
        load_board(board),
        data or DataOptions(),
        device or DeviceOptions(),
        budget or Budget(),
    )
    # Whatever can be found wrong now is, before minutes go into training.
    check_name(name)
    check_options(board, device, budget, stream)
    if windows and not Path(windows).is_file():
        raise InputError(f"--windows {windows} does not exist. Check the path.")
    out = Path(out) if out else RUNS / f"{Path(data.data).stem}-{Path(recipe).stem}"
    check_tools(out, board, device)
    train(out, data, recipe, changes, seed, reuse=True, labels=labels)
    if stream and stream_hop is None:
        stream_hop = default_hop(out)
    with reporting_failures(out, board):
        compiled = compile_model(out, board, name=name, stream_hop=stream_hop, lego=lego, budget=budget)
    return bench_compiled(compiled, device, budget, stream, windows and Path(windows), limit)
