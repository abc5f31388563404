"""Compiles each paper recipe with untrained weights for the M4, and says which real boards have room for it."""

from typing import Annotated

import typer
from tables import print_markdown

from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.program import Program
from gaitway.compile.lego import CODE_BYTES, STACK_BYTES
from gaitway.compile.sources import from_saved
from gaitway.core.model_file import SavedModel
from gaitway.core.signal import Channel, Signal
from gaitway.deploy.folder.choices import AGENT_FLASH, AGENT_RAM
from gaitway.profiles.board import board_names, load_board
from gaitway.train.recipe import RECIPES, load_recipe
from gaitway.train.untrained import untrained_model

SETS = {
    "uci-har": (9, 6),
    "opportunity": (113, 18),
    "pamap2": (18, 12),
    "unimib-shar": (3, 17),
    "wisdm": (3, 6),
    "mhealth": (23, 12),
}
BOARDS = [board for board in map(load_board, board_names()) if board.kind == "hardware"]


def untrained(name: str) -> SavedModel:
    recipe = load_recipe(f"paper/{name}")
    channels, classes = next(sizes for data, sizes in SETS.items() if name.endswith(data))
    window = recipe.data.window or 128
    signal = Signal(
        channels=(Channel(name="x", unit=""),) * channels,
        rate_hz=None,
        window=window,
        hop=window,
        mean=(0,) * channels,
        deviation=(1,) * channels,
        classes=("",) * classes,
    )
    return untrained_model(recipe, signal)


def main(only: Annotated[str, typer.Option(help="A pattern for the recipes' names, such as lego-*.")] = "*") -> None:
    rows = []
    for path in sorted((RECIPES / "paper").glob(f"{only}.toml")):
        graph = from_saved(untrained(path.stem), ISAS["dsp"]).graph
        program = Program(graph, ISAS["dsp"])
        flash = sum(kernel.constant_bytes + CODE_BYTES for kernel in program.kernels)
        ram = program.arena_bytes + STACK_BYTES
        needs = flash + AGENT_FLASH, ram + AGENT_RAM + graph.input.size
        fits = [b.name for b in BOARDS if needs[0] <= (b.flash_bytes or 0) and needs[1] <= (b.ram_bytes or 0)]
        others = [board.name for board in BOARDS if board.name not in fits]
        boards = f"all but {', '.join(others)}" if len(others) < len(fits) else ", ".join(fits) or "none"
        millions = sum(node.macs for node in graph.nodes) // 10**6 or "under 1"
        boards = boards if others else "all"
        rows.append([f"`{path.stem}`", boards, millions, flash >> 10, ram >> 10])
    print_markdown(["Recipe", "Boards with room", "Million MACs", "Flash KiB", "RAM KiB"], rows, text=2)


if __name__ == "__main__":
    typer.run(main)
