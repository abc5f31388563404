"""A real board: finding its port, keeping other jobs off it, flashing it, and waiting for it to come back."""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock
from rich.prompt import IntPrompt

from ..core.console import note, warn
from ..core.errors import InputError, RigError
from ..core.files import digest
from ..profiles.board import Board, Uf2
from . import uf2
from .device import Device
from .flashers import flash_command
from .links import PortUnavailable, open_serial
from .needs import all_needs
from .session import LinkLost
from .tools import ToolFailed, run_tool
from .usb import Port, named_port, ports_of, usb_ports, wait_for

RETURN_SECONDS = 20  # for a port after flashing: it vanishes for a moment, and ModemManager may hold it for 10 s
OPEN_SECONDS = 3  # otherwise
FLASH_SECONDS = 600
DRIVE_SECONDS = 10  # for a boot loader to start, and its drive to be mounted
BUTTON_SECONDS = 60
CLOCK_TOLERANCE = 0.03  # an internal oscillator is good to 1 or 2%
LOCKS = Path("/tmp")  # not TMPDIR, which differs from job to job


def find_port(board: Board, wanted: str | None) -> Port:
    """By USB identity, unless the user names one. No port is opened to find out what it is."""
    if wanted:
        return named_port(wanted)
    ports = ports_of(board)
    if not ports:
        identities = " or ".join(board.serial.usb_ids) or "of it"
        raise RigError(
            f"No {board.name} is attached: no serial port has the USB identity {identities}. "
            "Plug it in, name its port with --port, or run without it by --emulate."
        )
    return ports[choose([str(port) for port in ports], board.name)]


def find_board(board: Board, wanted: str | None) -> Port:
    """One that is to be flashed. In its boot loader it may have a drive, and no serial port."""
    if not (loader := board.flasher and board.flasher.boot_drive):
        return find_port(board, wanted)
    drives = [Port("", drive=drive) for drive in uf2.drives(loader)]
    if wanted:
        return next((each for each in drives if each.drive == Path(wanted).resolve()), None) or named_port(wanted)
    if not (found := ports_of(board) + drives):
        raise RigError(
            f"No {board.name} is attached: it has no serial port, and no drive. {uf2.advice(loader)} "
            "Or run without it by --emulate."
        )
    return found[choose([str(each) for each in found], board.name)]


def choose(names: list[str], what: str) -> int:
    """Asks a person if there are several. A job has nobody to ask."""
    if len(names) == 1:
        return 0
    if not sys.stdin.isatty():
        raise RigError(f"Several devices could be the {what}: {', '.join(names)}. Name one with --port.")
    for number, name in enumerate(names, 1):
        note(f"{number}. {name}")
    return IntPrompt.ask("Which one", choices=[str(number + 1) for number in range(len(names))]) - 1


@contextmanager
def exclusive(identity: str, wait: float) -> Iterator[None]:
    """Among all of this computer's users. The lock ends with the process, however that ends."""
    lock = filelock.FileLock(LOCKS / f"gaitway-{digest(identity)[:16]}.lock", timeout=wait, mode=0o666)
    try:
        lock.acquire()
    except (filelock.Timeout, PermissionError):
        raise RigError(f"Another job is using {identity}. Wait for it with --wait SECONDS.") from None
    try:
        yield
    finally:
        lock.release()


def flash(board: Board, elf: bytes, port: Port, project: Path) -> Port:
    """Gives the port on which the firmware will answer."""
    flasher = board.flasher
    if not flasher:
        raise InputError(f"{board.name} has no [flasher] table. Flash firmware.elf yourself, then add --no-flash.")
    if flasher.boot_drive:
        return _flash_by_drive(board, flasher.boot_drive, uf2.image_for(flasher, elf, project), port)
    note(f"Flashing {board.name} with {flasher.tool}")
    with tempfile.TemporaryDirectory(prefix="gaitway-") as temporary:
        image = Path(temporary) / "firmware.elf"
        image.write_bytes(elf)
        command, environment = flash_command(board, image, port, project)
        advice = "To run without the board, add --emulate."
        try:
            run_tool(command, project if flasher.builds else None, FLASH_SECONDS, advice, environment)
        except ToolFailed as error:
            causes = " ".join(need.problem for need in all_needs(board, port, project) if not need.found)
            usual = "Check flasher.arguments." if flasher.tool == "command" else "Check the cable."
            step = causes or f"{usual} `gaitway doctor --bring-up` finds the step that fails."
            raise ToolFailed(str(error).replace(advice, f"{step} {advice}"), error.output) from error
    return port


def _flash_by_drive(board: Board, loader: Uf2, image: bytes, port: Port) -> Port:
    drive = port.drive or _open_drive(board, loader, port)
    before = usb_ports()
    note(f"Flashing {board.name} through {drive}")
    uf2.copy(image, drive, loader)

    def answering() -> Port | None:
        now = usb_ports()
        if port.url and (not port.usb_id or (port in before and port in now)):
            return port  # it is an adapter's, and stays
        return next((each for each in ports_of(board) if each not in before), None)

    if not (found := wait_for(answering, RETURN_SECONDS)):
        raise RigError(
            f"{board.name} took the firmware, but no serial port came up. Plug it straight into the computer, "
            "and run again with --no-flash."
        )
    return found


def _open_drive(board: Board, loader: Uf2, port: Port) -> Path:
    """A drive that is there while the board's firmware still has its port is another board's."""
    others = uf2.drives(loader)
    if not port.matches(board) and others:
        return others[choose([str(drive) for drive in others], board.name)]

    def new_drive() -> Path | None:
        return next((drive for drive in uf2.drives(loader) if drive not in others), None)

    uf2.ask_for_boot_loader(port.current_url())
    if not (drive := wait_for(new_drive, DRIVE_SECONDS)) and sys.stdin.isatty():
        note(f"{loader.button}. Waiting {BUTTON_SECONDS} s for its drive.")
        drive = wait_for(new_drive, BUTTON_SECONDS)
    if not drive:
        raise RigError(f"The drive of {board.name}'s boot loader did not come up. {uf2.advice(loader)} Then run again.")
    return drive


@contextmanager
def attach(board: Board, port: Port, model_hash: str, seconds: float) -> Iterator[Device]:
    """Tries for `seconds` while the port is missing, busy, or vanishes during the handshake."""
    deadline = time.monotonic() + seconds
    with ExitStack() as stack:
        while True:
            try:
                device = Device(stack.enter_context(open_serial(port.current_url(), board.serial)), model_hash)
                break
            except (PortUnavailable, LinkLost):
                stack.close()
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.25)
        yield device


def check_clock(board: Board, device: Device) -> None:
    """Notes the clock that the firmware runs at, and says so if the profile has another."""
    reading = device.read_clock() if board.kind == "hardware" else None
    if not (reading and reading.core_hz and board.clock_hz):
        return
    device.facts["clock_hz"] = reading.core_hz
    if abs(reading.core_hz / board.clock_hz - 1) <= CLOCK_TOLERANCE:
        return
    difference = f"{reading.core_hz / 1e6:.4g} MHz, and the profile says {board.clock_hz / 1e6:.4g}"
    if not board.firmware.tick_hz:
        raise RigError(
            f"The firmware runs at {difference}. It counts cycles, so every time would be wrong. "
            "Flash it again, or set clock_hz."
        )
    device.facts["clock_warning"] = f"it runs at {difference}"
    warn([f"{board.name} runs at {difference}. Measured times hold, but energy and estimates do not: set clock_hz."])
