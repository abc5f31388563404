"""Starts a firmware, in an emulator or as a process, and gives the link to it."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..core.errors import InputError, RigError
from ..profiles.board import Board
from .build import Firmware
from .links import Link, PipeLink, open_serial
from .options import LinkKind
from .tools import find_tool

# Each instruction takes 128 ns of the machine's time, whatever the host does. Without sleep=off, counts vary.
COUNTING = ("-icount", "shift=7,sleep=off")
# A multiplexer brings a buffer, which doubles the rate of a UART that takes one byte at a time. No byte escapes it.
PTY = ("-chardev", "pty,id=uart,mux=on", "-echr", "256", "-serial", "chardev:uart")
START_SECONDS = 30
_PR_SET_PDEATHSIG = 1


@contextmanager
def launch(board: Board, firmware: Firmware, link: LinkKind = "serial") -> Iterator[Link]:
    emulator = board.emulator
    if link == "semihosting" and not emulator:
        raise InputError(f"--link semihosting needs an emulator, and {board.name} has none. Leave it out.")
    with tempfile.TemporaryDirectory(prefix="gaitway-") as temporary:
        elf, log = Path(temporary) / "firmware.elf", Path(temporary) / "log"
        elf.write_bytes((firmware.semihosting_elf if link == "semihosting" else None) or firmware.elf)
        elf.chmod(0o700)
        over_pty = bool(emulator and emulator.machine and link == "serial")
        with child(_command(board, elf, over_pty), log, pipes=not over_pty) as process:
            if over_pty:
                path = _pty(process, log)
                _keep_on_one_core(process.pid)
                with open_serial(path) as port:
                    yield port
            else:
                assert process.stdin and process.stdout
                yield PipeLink(board.name, process.stdin, process.stdout)


def _command(board: Board, elf: Path, over_pty: bool) -> list[str]:
    if not (emulator := board.emulator):
        return [str(elf)]
    command = [find_tool(emulator.program), *(["-cpu", emulator.cpu] if emulator.cpu else [])]
    if not emulator.machine:
        return [*command, str(elf)]
    command += ["-bios", "none"] if board.core.toolchain == "riscv" else []
    link = (
        [*["-serial", "null"] * emulator.serial_index, *PTY]
        if over_pty
        else ["-serial", "null", "-semihosting-config", "enable=on,target=native"]
    )
    return [
        *command,
        "-M",
        emulator.machine,
        "-display",
        "none",
        "-monitor",
        "none",
        *link,
        *COUNTING,
        "-kernel",
        str(elf),
    ]


@contextmanager
def child(command: Sequence[str], log: Path, pipes: bool) -> Iterator[subprocess.Popen[bytes]]:
    """A child that ends with the block. On Linux it also ends if this process is killed."""
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    with log.open("wb") as output:
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE if pipes else subprocess.DEVNULL,
                stdout=subprocess.PIPE if pipes else output,
                stderr=output,
                preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)),
            )
        except OSError as error:
            raise RigError(f"Cannot start {command[0]}: {error.strerror}. Run `gaitway doctor`.") from error
    with process:
        try:
            yield process
        except RigError as error:
            said = [line for line in log.read_text(errors="replace").splitlines() if "redirected" not in line]
            if process.poll() is not None and said:
                raise type(error)(f"{Path(command[0]).name} stopped: {said[0][:300]}\n{error}") from error
            raise
        finally:
            process.kill()


def _keep_on_one_core(pid: int) -> None:
    """QEMU's two threads hand over each byte, and do that far faster on one core."""
    if sys.platform == "linux":
        cores = sorted(os.sched_getaffinity(0))
        with suppress(OSError):
            for thread in Path(f"/proc/{pid}/task").iterdir():
                os.sched_setaffinity(int(thread.name), {cores[pid % len(cores)]})


def _pty(process: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if match := re.search(r"redirected to (\S+) ", log.read_text(errors="replace")):
            return match[1]
        time.sleep(0.01)
    raise RigError("The emulator opened no serial port. Check the profile's [emulator] table, and `gaitway doctor`.")
