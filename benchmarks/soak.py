"""Sends many windows through the emulated M4, and prints the memory of both sides after each tenth of them."""

import resource
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from tables import print_markdown

from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.package import write_c
from gaitway.compile.reference import run_int8
from gaitway.compile.sources import from_file
from gaitway.firmware_bridge.build import build_firmware
from gaitway.firmware_bridge.device import Device
from gaitway.firmware_bridge.launch import launch
from gaitway.profiles.board import load_board


def main(windows: Annotated[int, typer.Option(min=10)] = 10_000) -> None:
    graph, board = from_file(Path(__file__).parent / "models" / "ref_tiny.tflite").graph, load_board("mps2-an386")
    package, random, rows = write_c(graph, ISAS["dsp"]), np.random.default_rng(0), []
    with launch(board, build_firmware(board, package.files), "semihosting") as link:
        device, step = Device(link, package.hash), windows // 10
        for done in range(step, windows + 1, step):
            inputs = random.integers(-128, 128, (step, graph.input.size), np.int8)
            results = [device.run(window) for window in inputs]
            wrong = int((np.array([result.scores for result in results]) != run_int8(graph, inputs)).any(1).sum())
            stack = max(result.stack_bytes + result.agent_stack_bytes for result in results)
            rows.append([done, wrong, stack, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])
    print_markdown(["Windows", "Mismatched", "Device stack B", "Host peak (KiB on Linux)"], rows, text=0)


if __name__ == "__main__":
    typer.run(main)
