"""From a board and its firmware to a device that answers, whatever kind of board it is."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..profiles.board import Board
from .build import Firmware
from .device import Device
from .hardware import OPEN_SECONDS, RETURN_SECONDS, attach, check_clock, exclusive, find_board, find_port, flash
from .launch import launch
from .options import DeviceOptions
from .phone import attach_phone


@contextmanager
def connect(
    board: Board, firmware: Firmware, model_hash: str, options: DeviceOptions, project: Path
) -> Iterator[Device]:
    if board.kind == "phone":
        with attach_phone(firmware.elf, model_hash, options.port, options.wait) as device:
            yield device
    elif board.kind == "hardware" or options.no_flash:
        port = (find_port if options.no_flash else find_board)(board, options.port)
        with ExitStack() as locks:
            locks.enter_context(exclusive(port.identity, options.wait))
            answering = port if options.no_flash else flash(board, firmware.elf, port, project)
            if answering.identity != port.identity:
                locks.enter_context(exclusive(answering.identity, options.wait))
            with attach(board, answering, model_hash, OPEN_SECONDS if options.no_flash else RETURN_SECONDS) as device:
                check_clock(board, device)
                yield device
    else:
        with launch(board, firmware, options.link) as link:
            yield Device(link, model_hash)
