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
    out: Annotated[Path, typer.Option(help="The folder for the takes.")] = PhoneOptions.out,
    port: Annotated[
        int, typer.Option(help="The TCP port to listen on; 0 for any that is free.", min=0, max=65535)
    ] = PhoneOptions.port,
    lan: Annotated[bool, typer.Option("--lan", help="Serve HTTPS to your network, with a token: for iPhones.")] = False,
    address: Annotated[
        str | None, typer.Option(help="With --lan: this computer's address, if it is in several networks.")
    ] = None,
    serial: Annotated[str | None, typer.Option(help="The ADB serial of the one phone to reach.")] = None,
    no_adb: Annotated[bool, typer.Option("--no-adb", help="Leave Android phones alone.")] = False,
) -> None:
    """Serve the phone app: record takes, and watch a model recognise and learn live."""
    from ..deploy.phone.serving import serve_phone

    options = PhoneOptions(out=out, port=port, lan=lan, address=address, serial=serial, adb=not no_adb)
    with suppress(KeyboardInterrupt):
        serve_phone(folder, options)
