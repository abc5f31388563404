"""What quantising costs float models as people write them in torch, with plain int8 and with the fixes.

python benchmarks/quantising.py [DATA [SOURCE]]. Each is trained briefly, and scored on the test people.
"""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import numpy as np
import torch
import typer
from tables import print_markdown
from torch import nn

from gaitway.compile.curing.search import quantize_import
from gaitway.compile.floats import run_float
from gaitway.compile.graph import Graph
from gaitway.compile.options import CompileOptions
from gaitway.compile.passes import simplify
from gaitway.compile.quantize import quantize_graph
from gaitway.compile.readers.model import read_model
from gaitway.compile.reference import quantize_inputs, run_int8
from gaitway.core.console import quiet
from gaitway.deploy.stages.bench import bench_run
from gaitway.deploy.stages.compile import compile_run
from gaitway.deploy.stages.options import BenchOptions
from gaitway.firmware_bridge.options import DeviceOptions
from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import cut_windows
from gaitway.ingest.options import DataOptions

CALIBRATION = 600  # windows
MILLI_G = np.array([1000, 1000, 1000, 1, 1, 1], np.float32)


class Apply(nn.Module):
    def __init__(self, function: Callable[[torch.Tensor], torch.Tensor]) -> None:
        super().__init__()
        self.function = function

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.function(x)


def relu_then_norm(classes: int) -> list[nn.Module]:
    first = [nn.Conv1d(6, 16, 5, 3), nn.ReLU(), nn.BatchNorm1d(16), nn.MaxPool1d(2)]
    second = [nn.Conv1d(16, 24, 3), nn.ReLU(), nn.BatchNorm1d(24), nn.MaxPool1d(2)]
    return [*first, *second, nn.Flatten(), nn.Linear(24 * 9, classes)]


def global_maximum(classes: int) -> list[nn.Module]:
    first = [Apply(lambda x: x.transpose(1, 2).unsqueeze(1)), nn.Conv2d(1, 8, (5, 1), (4, 1)), nn.ReLU()]
    second = [nn.BatchNorm2d(8), nn.Conv2d(8, 16, (5, 3)), nn.ReLU(), nn.BatchNorm2d(16)]
    return [*first, *second, Apply(lambda x: x.amax((2, 3))), nn.Linear(16, classes)]


def separable(classes: int) -> list[nn.Module]:
    layers = [nn.Conv1d(6, 24, 5, 4), nn.BatchNorm1d(24), nn.ReLU()]
    for stride in (2, 1, 2):
        layers += [nn.Conv1d(24, 24, 3, stride, 1, groups=24), nn.BatchNorm1d(24), nn.ReLU()]
        layers += [nn.Conv1d(24, 24, 1), nn.BatchNorm1d(24), nn.ReLU()]
    return [*layers, Apply(lambda x: x.mean(2)), nn.Linear(24, classes)]


def normalising(classes: int) -> list[nn.Module]:
    return [nn.BatchNorm1d(6), *relu_then_norm(classes)]


def perceptron(classes: int) -> list[nn.Module]:
    return [nn.Flatten(), nn.Linear(6 * 128, 48), nn.ReLU(), nn.Linear(48, 24), nn.ReLU(), nn.Linear(24, classes)]


def trained(layers: list[nn.Module], windows: np.ndarray, labels: np.ndarray, steps: int, path: Path) -> Graph:
    model, x, y = nn.Sequential(*layers), torch.tensor(windows).transpose(1, 2), torch.tensor(labels)
    optimiser = torch.optim.Adam(model.parameters(), weight_decay=1e-4)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    for _ in range(steps):
        batch = torch.randint(len(x), (48,))
        optimiser.zero_grad()
        nn.functional.cross_entropy(model(x[batch]), y[batch]).backward()
        optimiser.step()
        schedule.step()
    with warnings.catch_warnings(action="ignore"):
        whole = nn.Sequential(Apply(lambda x: x.transpose(1, 2)), model, nn.Softmax(1)).eval()
        torch.onnx.export(whole, (torch.tensor(windows[:1]),), path, dynamo=False)
    return simplify(read_model(path).graph)


def row(floats: Graph, calibration: np.ndarray, windows: np.ndarray, labels: np.ndarray) -> list[str]:
    def score(graph: Graph, inputs: np.ndarray) -> str:
        scores = run_int8(graph, quantize_inputs(graph, inputs)) if graph.input.quant else run_float(graph, inputs)
        return f"{100 * (scores.argmax(1) == labels).mean():.1f}"

    alone, described = (quantize_import(floats, calibration, channels=count) for count in (None, 6))
    scaled = described.input_scaling(windows) if described.input_scaling else windows
    figures = [score(graph, windows) for graph in (floats, quantize_graph(floats, calibration), alone.graph)]
    return [", ".join(described.fidelity.cures), *figures, score(described.graph, scaled)]


def price_of_16_bits(model: Path, calibration: np.ndarray) -> None:
    np.save(file := model.with_suffix(".npy"), calibration)
    options, rows = BenchOptions(device=DeviceOptions(link="semihosting"), limit=2), []
    for bits in ("8", "16"):
        with quiet():
            how = CompileOptions(calibration=file, activations=bits)
            report = bench_run(compile_run(model, options=how, out=model.parent / bits).folder, options=options)
        memory = report["memory"]
        rows.append([bits, *map(int, (report["latency"]["instructions"], memory["ram_bytes"], memory["flash_bytes"]))])
    print_markdown(["--activations", "Instructions on the M4", "RAM B", "Flash B"], rows)


def main(
    data: Annotated[str, typer.Argument()] = "demo",
    source: Annotated[Path | None, typer.Argument()] = None,
    steps: int = 600,
) -> None:
    dataset, split = load_data(DataOptions(data=data, source=source))
    train, test = cut_windows(dataset, split.train), cut_windows(dataset, split.test)
    random, rows = np.random.default_rng(0), []
    calibration = train.array(random.permutation(len(train))[:CALIBRATION])
    spiked = calibration.copy()
    spiked[::100, 50, 0] = 300
    with tempfile.TemporaryDirectory() as folder:
        for make in (relu_then_norm, global_maximum, separable, perceptron, normalising):
            torch.manual_seed(0)
            units, path = MILLI_G if make is normalising else 1, Path(folder, f"{make.__name__}.onnx")
            floats = trained(make(len(dataset.classes)), train.array() * units, train.labels, steps, path)
            rows.append([make.__name__, *row(floats, calibration * units, test.array() * units, test.labels)])
            if make is separable:
                rows.append(["separable, spikes in calibration", *row(floats, spiked, test.array(), test.labels)])
        print_markdown(["Model", "Fixes", "Float", "Plain int8", "Fixed", "With --data"], rows, text=2)
        price_of_16_bits(Path(folder, "relu_then_norm.onnx"), calibration)


if __name__ == "__main__":
    typer.run(main)
