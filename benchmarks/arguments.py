"""Command-line options that several scripts take."""

from typing import Annotated

import typer

Changes = Annotated[list[str] | None, typer.Option("--set", help="KEY=VALUE for every recipe, such as epochs=1.")]
Limit = Annotated[int | None, typer.Option(help="Windows that the emulator runs. The integer reference scores all.")]
