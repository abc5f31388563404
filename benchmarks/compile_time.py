"""CPU seconds to compile a model, against the number of its operators: python benchmarks/compile_time.py [COUNT...]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from tables import print_markdown

from gaitway.compile.builder import Builder
from gaitway.compile.graph import Activation, Graph, Op, Tensor, Window, constant
from gaitway.compile.options import CompileOptions
from gaitway.compile.quantize import quantize_graph
from gaitway.compile.writers.onnx import write_onnx
from gaitway.compile.writers.tflite import write_tflite
from gaitway.core.console import quiet
from gaitway.deploy.stages.compile import compile_run

COUNTS, BOARD, SHAPE = (250, 1000, 1950), "mps2-an386", (16, 1, 8)


def network(kind: str, operators: int) -> Graph:
    """A chain of convolutions and ReLUs, the same with a residual sum every third, or pools that share one range."""
    random, build = np.random.default_rng(0), Builder(SHAPE)

    def layer(x: Tensor, gain: float) -> Tensor:
        """Near the identity, so that values neither die out nor blow up in the deepest network."""
        weights = random.normal(0, 0.01, (8, 3, 1, 8))
        weights[:, 1, 0] += gain * np.eye(8)
        window = Window((3, 1), pads=((1, 1), (0, 0)))
        y = build.add(Op.CONV, x, constant(weights / (1 if gain else 10)), constant(np.zeros(8)), window=window)
        return build.add(Op.RELU, y, activation=Activation.RELU)

    x = build.input
    while len(build.nodes) < operators - 2:
        if kind == "pools":
            x = build.add(Op.MAX_POOL, x, window=Window())
        else:
            x = layer(x, 1) if kind == "chain" else build.add(Op.ADD, x, layer(x, 0))
    x = build.add(Op.MEAN, x, axes=(0, 1))
    return build.finish(build.add(Op.DENSE, x, constant(random.normal(0, 1, (4, 1, 1, 8))), constant(np.zeros(4))))


def seconds(kind: str, suffix: str, operators: int) -> float:
    floats, windows = network(kind, operators), np.random.default_rng(1).normal(0, 1, (32, *SHAPE)).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder, quiet():
        model, calibration = Path(folder, f"net{suffix}"), Path(folder, "windows.npy")
        model.write_bytes(write_onnx(floats) if suffix == ".onnx" else write_tflite(quantize_graph(floats, windows)))
        np.save(calibration, windows)
        start = time.process_time()
        compile_run(model, BOARD, CompileOptions(calibration=calibration), out=Path(folder, "run"))
        return time.process_time() - start


if __name__ == "__main__":
    counts = [int(count) for count in sys.argv[1:]] or COUNTS
    seconds("chain", ".onnx", 10)  # loads the libraries and the templates
    rows = [
        [kind, suffix, *(f"{seconds(kind, suffix, count):.1f}" for count in counts)]
        for kind in ("chain", "residual", "pools")
        for suffix in (".tflite", ".onnx")
    ]
    print_markdown(["Network", "File", *(f"{count:,}" for count in counts)], rows, text=2)
