"""The commands, and how the program ends."""

import signal
import sys
from typing import Annotated, NoReturn

import typer

from ...core.errors import GaitwayError, RigError, first_line
from . import choosing, machine, recordings, stages
from .options import with_groups

INTERRUPTED = 130

app = typer.Typer(
    help="From labelled motion recordings to an activity recogniser that is proven on a microcontroller.",
    epilog="Exit status: 0 passed; 1 a check failed; 2 bad input or usage; 3 the rig failed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
COMMANDS = {
    "deploy": stages.deploy,
    "train": stages.train,
    "compile": stages.compile_model,
    "bench": stages.bench,
    "compare": choosing.compare,
    "fit": choosing.fit,
    "export": stages.export,
    "cross-validate": stages.cross_validate,
    "inspect": recordings.inspect,
    "predict": recordings.predict,
    "record": recordings.record,
    "boards": machine.boards,
    "doctor": machine.doctor,
}
for command_name, command in COMMANDS.items():
    app.command(command_name)(with_groups(command))  # type: ignore[arg-type]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"gaitway {metadata.version('gaitway')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    pass


def _fail(message: str, status: int) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Termination unwinds as Ctrl-C does, so that emulators stop and no half-written file stays.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) is signal.SIG_DFL:
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="gaitway")
    except GaitwayError as error:
        _fail(str(error), error.exit_status)
    except MemoryError:
        _fail("This computer ran out of memory. Use less data, or a smaller model or batch.", RigError.exit_status)
    except OSError as error:
        _fail(f"{first_line(error)}. Check the path, its permissions and the free space.", RigError.exit_status)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
