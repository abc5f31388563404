"""A model file from elsewhere, on its way to an integer graph."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.settings import Settings
from .curing.fidelity import Fidelity
from .curing.search import Cured, quantize_import
from .graph import Graph, Node, Op, Tensor, constant
from .options import Activations
from .passes import simplify
from .readers.model import read_model
from .readers.result import ReadModel
from .readers.windows import as_examples, check_floats, input_arrays, read_window_file, some_of
from .verify import verify

_ONE_INPUT = ("windows", "inputs")
_NO_INPUT = ("labels", "subjects", "output")


class Imported(Settings):
    """What is known of an import beside its graphs."""

    orders: tuple[tuple[int, ...], ...] = ()  # as ReadModel's; none where windows are (time, channel)
    fidelity: Fidelity | None = None  # of a float model


def read_with_windows(path: Path, calibration: Path | None, state: str) -> tuple[ReadModel, np.ndarray | None]:
    """The windows are as a float graph takes them. An integer graph needs none, and gets none."""
    arrays = read_window_file(calibration) if calibration else {}
    names = [name for name in _ONE_INPUT if name in arrays][:1] or [n for n in arrays if not n.startswith(_NO_INPUT)]
    model = read_model(path, [arrays[name].shape[1:] for name in names], state)
    if model.graph.input.quant or not calibration:
        return model, None
    parts = [check_floats(part, calibration) for part in input_arrays(model.graph, arrays, calibration)]
    windows = some_of(as_examples(model.graph, model.orders, parts, calibration), model.graph.is_stateful)
    if signal := model.signal:
        windows = signal.normalise(windows.reshape(-1, len(signal.channels))).reshape(windows.shape)
    return model, windows


def cured(
    model: ReadModel, windows: np.ndarray, activations: Activations, teachable: bool, channels: int | None = None
) -> Cured:
    """Of a float model. `channels` is as for quantize_import."""
    floats = _with_own_scales(simplify(model.graph))
    result = quantize_import(floats, windows, activations, model.quants, channels, narrow_head=teachable)
    fidelity = result.fidelity.model_copy(update={"layer_names": _names(model, result.floats)})
    return replace(result, fidelity=fidelity)


def _names(model: ReadModel, floats: Graph) -> dict[str, str]:
    return {node.name: own[:80] for node in floats.nodes if (own := model.layer_names.get(node.name))}


def _with_own_scales(graph: Graph) -> Graph:
    """A logistic's or a tanh's scale is fixed, and a concatenation has one. Times 1, their values can take any."""
    fixed = {node.output: quant for node in graph.nodes if (quant := node.rule.output_quant)}
    nodes = list[Node]()
    for node in graph.nodes:
        kinds = [fixed.get(tensor) for tensor in node.rule.values(node)] if node.rule.shares_range(node) else [None]
        if node.op is Op.CONCAT and len(set(kinds)) > 1:
            freed = {tensor: Tensor(tensor.shape) for tensor in node.inputs if tensor in fixed}
            for index, (tensor, twin) in enumerate(freed.items()):
                nodes.append(Node(Op.MUL, (tensor, constant(np.ones((1, 1, 1)))), twin, f"{node.name}_scale{index}"))
            node = replace(node, inputs=tuple(freed.get(tensor, tensor) for tensor in node.inputs))
        elif kinds[0]:
            fixed[node.output] = kinds[0]
        nodes.append(node)
    return graph if len(nodes) == len(graph.nodes) else verify(replace(graph, nodes=tuple(nodes)))
