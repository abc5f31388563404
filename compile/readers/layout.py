"""Values whose axes a model file moves about. Nothing is moved until an operator needs the values in some order."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from ..builder import Builder
from ..checks import check_size
from ..graph import Op, Shape, Tensor, constant
from ..ops.moves import MOST_TRANSPOSED
from .axes import fold

Order = Sequence[int]  # a permutation of a value's axes
FEW_INDICES = 256  # a gather with no more is as good as a transpose


@dataclass(frozen=True)
class Value:
    tensor: Tensor  # a constant only in an int8 model; others are plain arrays
    places: np.ndarray  # has the file's shape, and says where each element lies in the tensor

    @property
    def shape(self) -> Shape:
        return self.places.shape

    @property
    def ndim(self) -> int:
        return self.places.ndim

    @property
    def size(self) -> int:
        return self.places.size

    @property
    def order(self) -> Order:
        """The axes from the slowest in memory to the fastest. Those of length 1 stay in place, if all others do."""
        start = int(self.places.flat[0])
        steps = {
            axis: abs(int(np.moveaxis(self.places, axis, -1).flat[1]) - start)
            for axis, length in enumerate(self.shape)
            if length > 1
        }
        long = sorted(steps, key=lambda axis: -steps[axis])
        return [*range(self.ndim)] if long == [*steps] else [*(a for a in range(self.ndim) if a not in steps), *long]

    @property
    def is_permutation(self) -> bool:
        return self.size == self.tensor.size and bool(np.bincount(self.places.reshape(-1), minlength=self.size).all())

    def lies_in(self, order: Order) -> bool:
        return np.array_equal(self.places.transpose(order).reshape(-1), np.arange(self.tensor.size))


Operand = Value | np.ndarray
Moved = TypeVar("Moved", bound=Operand)


def moved(x: Moved, move: Callable[[np.ndarray], np.ndarray]) -> Moved:
    """`move` only picks and arranges the elements of an array. For a value, it is done to the places alone."""
    return parts_of(x, move)[0]


def parts_of(x: Moved, move: Callable[[np.ndarray], np.ndarray | list[np.ndarray]]) -> list[Moved]:
    """The same for a move that may give several arrays."""
    arrays = move(x.places if isinstance(x, Value) else np.asarray(x))
    listed = [np.asarray(array) for array in (arrays if isinstance(arrays, list) else [arrays])]
    return cast(list[Moved], [Value(x.tensor, array) for array in listed] if isinstance(x, Value) else listed)


def picked(x: Moved, index: Any, axis: int = 0) -> Moved:
    return moved(x, lambda array: array.take(index, axis))


def reshaped(x: Moved, shape: Sequence[int]) -> Moved:
    return moved(x, lambda array: array.reshape(shape))


def transposed(x: Moved, order: Order) -> Moved:
    return moved(x, lambda array: array.transpose(order))


def spread(x: Moved, shape: Sequence[int]) -> Moved:
    check_size(tuple(shape))
    return moved(x, lambda array: np.broadcast_to(array, shape))


def channels_last(rank: int) -> Order:
    return (0, *range(2, rank), 1)


def stored_in(tensor: Tensor, shape: Sequence[int], order: Order | None = None) -> Value:
    """The value of this shape that `tensor` holds with its axes in `order`."""
    order = range(len(shape)) if order is None else order
    places = np.arange(tensor.size).reshape([shape[axis] for axis in order])
    return Value(tensor, places.transpose(np.argsort(order).astype(int)))


def as_value(x: Operand) -> Value:
    return x if isinstance(x, Value) else stored_in(constant(x.astype(np.float32).reshape(1, 1, -1)), x.shape)


def arrange(build: Builder, value: Operand, order: Order, shape: Shape | None = None) -> Tensor:
    """A tensor with the value's axes in `order`. That takes a GATHER or a TRANSPOSE if they lie otherwise."""
    value = as_value(value)
    shape = shape or fold([value.shape[axis] for axis in order])
    return take(build, value.tensor, value.places.transpose(order).reshape(shape))


def compact(build: Builder, x: Value) -> Value:
    """The same value in a tensor that holds nothing else."""
    return x if x.is_permutation else stored_in(arrange(build, x, x.order), x.shape, x.order)


def take(build: Builder, tensor: Tensor, places: np.ndarray) -> Tensor:
    """A tensor of the shape of `places`, with the values that lie there."""
    check_size(places.shape)
    wanted = places.reshape(-1)
    if tensor.data is not None:
        return constant(tensor.data.reshape(-1)[places], tensor.quant)
    if not np.array_equal(wanted, np.arange(tensor.size)):
        rising = np.sort(wanted)
        is_subset, is_whole = bool(np.diff(rising).all()), len(wanted) == tensor.size
        transpose = _as_transpose(rising.searchsorted(wanted)) if is_subset else None
        if transpose and (is_whole or len(_factors(wanted, tensor.size)[1]) > FEW_INDICES):
            own = tensor if is_whole else _gather(build, tensor, rising)
            tensor = build.add(Op.TRANSPOSE, own, lengths=transpose[0], axes=transpose[1])
        else:
            tensor = _gather(build, tensor, wanted)
    return build.reshape(tensor, places.shape)


def _gather(build: Builder, tensor: Tensor, wanted: np.ndarray) -> Tensor:
    (outer, count, inner), indices = _factors(wanted, tensor.size)
    shape, axis = (
        ((count, 1, inner), 0) if outer == 1 else ((outer, 1, count), 2) if inner == 1 else ((outer, count, inner), 1)
    )
    return build.add(Op.GATHER, build.reshape(tensor, shape), constant(indices.astype(np.int32)), axes=(axis,))


def _factors(wanted: np.ndarray, size: int) -> tuple[Shape, np.ndarray]:
    """The tensor as (outer, count, inner), so that the fewest indices along its middle axis give these places."""
    breaks = np.flatnonzero(np.diff(wanted) != 1) + 1
    inner = int(np.gcd.reduce([size, len(wanted), wanted[0], *breaks, *wanted[breaks]]))
    indices, size = wanted[::inner] // inner, size // inner
    most = math.gcd(len(indices), size)
    small = [n for n in range(1, math.isqrt(most) + 1) if most % n == 0]
    for outer in sorted({*small, *(most // n for n in small)}, reverse=True):
        rows = indices.reshape(outer, -1) - np.arange(0, size, size // outer)[:, None]
        if (rows == rows[0]).all() and rows[0].max() < size // outer:
            break
    return (outer, size // outer, inner), rows[0]


def _as_transpose(places: np.ndarray) -> tuple[Shape, tuple[int, ...]] | None:
    """The lengths and the order of the axes with which a transpose gives this permutation, if one does."""
    rest, runs = places, list[tuple[int, int]]()  # the step and the length of each axis of the result
    while len(rest) > 1 and len(runs) < MOST_TRANSPOSED:
        steps = np.diff(rest)
        length = int(np.argmax(np.append(steps != steps[0], True))) + 1
        runs.insert(0, (int(steps[0]), length))
        rest = rest[::length]
    before = sorted(runs, reverse=True)
    lengths, axes = tuple(length for _, length in before), tuple(map(before.index, runs))
    if len(set(axes)) < max(len(axes), 2) or math.prod(lengths) != len(places):
        return None
    transposed = np.arange(len(places)).reshape(lengths).transpose(axes)
    return (lengths, axes) if np.array_equal(transposed.reshape(-1), places) else None


def shrunk(array: np.ndarray) -> np.ndarray:
    """An axis along which it is constant gets a length of 1."""
    for axis in range(array.ndim):
        if (array == array.take([0], axis)).all():
            array = array.take([0], axis)
    return array
