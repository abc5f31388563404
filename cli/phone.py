"""phone."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ..deploy.phone.options import PhoneOptions


def phone(
    folder: Annotated[
        Path | None,
        typer.Argument(help="A run folder, now or later. By default, the one that `deploy` makes of the takes."),
    ] = None,
    *,
    options: PhoneOptions,
) -> None:
    """Serve the phone app: record takes, and watch a model recognise and learn live."""
    from ..deploy.phone.serving import serve_phone

    with suppress(KeyboardInterrupt):
        serve_phone(folder, options)
