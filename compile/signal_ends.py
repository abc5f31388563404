"""Gives a model from elsewhere the ends that a signal description means: samples in, each class's score out."""

import math
from dataclasses import replace

import numpy as np

from .graph import Graph, Node, Op, Shape, Tensor, constant, make_quant
from .options import AxisOrder
from .verify import verify


def long_axes(shape: Shape) -> list[int]:
    return [length for length in shape if length > 1]


def sample_places(graph: Graph, order: tuple[int, ...], channels: int, layout: AxisOrder) -> np.ndarray | None:
    """For each value of the graph's input, its place in a window of (time, channel). None if it takes no such window.

    `layout` is that of the model's file, and `order` is as ReadModel's. Left to itself, this looks for the channels in
    the graph's last axes, then in any one axis, and then takes them for interleaved.
    """
    size, lengths = graph.input.size, long_axes(graph.input_shape)
    in_file = tuple(graph.input_shape[axis] for axis in np.argsort(order))
    if size % channels or (len(lengths) > 1 < channels and channels not in {*lengths, *_products(long_axes(in_file))}):
        return None
    places = np.arange(size).reshape(-1, channels)
    if layout != "auto":
        return (places if layout == "time-first" else places.T).reshape(in_file).transpose(order).reshape(-1)
    if len(lengths) < 2 or channels in np.cumprod([1, *lengths[::-1]]):
        return places.reshape(-1)
    if channels in lengths:
        axis = lengths.index(channels)
        return np.moveaxis(places.reshape(*lengths[:axis], *lengths[axis + 1 :], channels), -1, axis).reshape(-1)
    first = channels in np.cumprod(long_axes(in_file))
    return sample_places(graph, order, channels, "channels-first" if first else "time-first")


def _products(lengths: list[int]) -> list[int]:
    """Of the first few, and of the last few."""
    return [math.prod(part) for count in range(len(lengths)) for part in (lengths[:count], lengths[count + 1 :])]


def taking_samples(graph: Graph, places: np.ndarray, channels: int) -> Graph:
    """Its input is [1, time, channel]. If `places` are not in that order, a GATHER puts the values there."""
    window, old = len(places) // channels, graph.input
    graph = replace(graph, input_shape=(1, window, channels))
    if (places == np.arange(len(places))).all():
        return graph
    first, flat, moved = (Tensor(shape, old.quant) for shape in ((window, 1, channels), *[(old.size, 1, 1)] * 2))
    nodes = (
        Node(Op.RESHAPE, (first,), flat, "reshape"),
        Node(Op.GATHER, (flat, constant(places.astype(np.int32))), moved, "reorder", axes=(0,)),
        Node(Op.RESHAPE, (moved,), old, "reshape"),
    )
    return verify(replace(graph, input=first, nodes=(*nodes, *graph.nodes)))


def with_two_scores(graph: Graph) -> Graph:
    """For a model whose one output tells two classes apart. Its own becomes the second, and the first its opposite."""
    last = graph.producers[graph.root(graph.output)]
    is_chance = last.op is Op.LOGISTIC
    score = last.input if is_chance else graph.output
    signs, bias = np.array([-1, 1]).reshape(2, 1, 1, 1), np.zeros(2)
    operands = constant(signs.astype(float)), constant(bias)
    quant = score.quant
    if quant:
        operands = constant(signs.astype(np.int8), make_quant(1)), constant(bias.astype(np.int32))
    both = Tensor((1, 1, 2), quant)
    nodes = [
        *graph.nodes[: graph.nodes.index(last) if is_chance else None],
        Node(Op.DENSE, (score, *operands), both, "sides"),
    ]
    if is_chance:
        nodes.append(replace(last, inputs=(both,), output=Tensor((1, 1, 2), last.output.quant)))
    return verify(replace(graph, output=nodes[-1].output, output_shape=(1, 2), nodes=tuple(nodes)))
