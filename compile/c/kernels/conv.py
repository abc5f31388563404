"""Convolutions and dense layers, with constant filters or with filters that are mixed from experts."""

import copy
import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from ...graph import Node, Op
from ...ops.filters import mix_multiplier
from ...reference import run_node
from ..code import round_up
from ..isa.base import Isa, Product, Slide, Tile
from ..isa.triples import LANES
from ..requant import FOLDED_SUM, Table, block_channels, layer_constants, rescale
from .base import Kernel, Span
from .sparse import sparse_forms
from .triples import triple_forms
from .winograd import winograd_forms

MIXED_FILTERS = 16  # at most this many are mixed at a time,
MIXED_BYTES = 2048  # and fewer if they would take more than this
SLAB_FILTERS = (64, 32, 16, 8)  # tried in RAM at a time, where a whole layer has no room
MOST_SLIDING_TAPS = 16
CALL_INSTRUCTIONS, CALLER_BYTES = 40, 380  # to find a tile's inputs and call it


class Conv(Kernel):
    """Finds each position's inputs, and hands a few positions at a time to the instruction set's tile.

    With a `slab`, that many blocks of filters are copied to RAM at a time, and all positions pass them there.
    """

    template = "conv"
    slides = True
    mix: Node | None = None
    gates = (0, 0)  # the least and the most that a routing weight can be, less its zero point

    def __init__(self, node: Node, isa: Isa) -> None:
        super().__init__(node, isa)
        window, (rows, columns, filters) = node.window, node.output.shape
        data = node.inputs[1].data
        requant, weights = layer_constants(node, None if data is None else data.reshape(filters, -1), isa.folds)
        zero_point, slides = node.input.q.zero_point, tuple(_slides(node))
        sums = weights, requant, data is None, zero_point
        product = Product(self.name, rows * columns, *sums, slides, isa.tuning, _step(node))
        # In (time, axis, channel) order, a window over whole rows is already one run of bytes.
        whole_rows = window.size[1] == node.input.shape[1] and window.dilation[0] == 1
        self.contiguous = (window.size[0] == 1 or whole_rows) and window.span(1) == window.size[1]
        self.slab = 0
        self._use(isa.tile(product))

    def others(self) -> Iterator[Kernel]:
        tiled = [copy.copy(self)._use(tile) for tile in self.isa.other_tiles(self.tile.product)]
        yield from tiled
        for kernel in (self, *tiled) if self.isa.tuning.flash.wait_states and not self.tile.product.mixed else ():
            blocks = len(kernel.channels)
            counts = {min(max(filters // kernel.tile.filters, 1), blocks) for filters in SLAB_FILTERS}
            yield from (copy.copy(kernel)._with_slab(count) for count in sorted(counts | {blocks}))
        if self.tile.product.positions >= LANES and not self.isa.tuning.shares:
            yield from triple_forms(self, shared=False)
            yield from winograd_forms(self)
            yield from sparse_forms(self)

    def tile_sizes(self, row_counts: Collection[int]) -> list[int]:
        """The full tile, and one for each number of positions that can be left over."""
        return sorted({size for rows in row_counts for size in self._tiles(rows)}, reverse=True)

    def time(self, spans: Collection[Span]) -> float:
        tile, tuning, blocks = self.tile, self.isa.tuning, len(self.channels)
        tiles = sum((self._tiles(rows) for _, rows in spans), Counter[int]())
        sweeps = math.ceil(blocks / self._swept_at_once)
        total = 0.0
        for size, count in tiles.items():
            code = tile.code_bytes(size)
            call = tuning.rough(CALL_INSTRUCTIONS) + tile.staging_cost(size) + size * self._gathering_cost
            total += count * (blocks * tile.cost(size) + sweeps * call)
            total += max(
                tuning.code_waits(code, count * blocks), tuning.code_waits(code + CALLER_BYTES, count * sweeps)
            )
        if self.slab:
            return total + tuning.copy_cost(self.table.size) * (len(spans) if sweeps > 1 else 1)
        return total + (0 if tile.product.mixed else tuning.weight_waits(self.table.size, tiles.total()))

    def code_bytes(self, spans: Collection[Span]) -> int:
        tiles = sum(map(self.tile.code_bytes, self.tile_sizes([rows for _, rows in spans])))
        return tiles + CALLER_BYTES * (3 if self.slab else 2)

    @property
    def _swept_at_once(self) -> int:
        return self.slab or len(self.channels)

    @property
    def _gathering_cost(self) -> float:
        """For each position, apart from those at an edge."""
        return 0 if self.contiguous or self.tile.slide else self.isa.tuning.rough(0.7 * self.tile.depth)

    def _tiles(self, rows: int) -> Counter[int]:
        """How many of each size these rows take. A sliding tile stays on its line."""
        columns, slide = self.output.shape[1], self.tile.slide
        length, lines = (rows * columns, 1) if not slide else (columns, rows) if slide.axis else (rows, columns)
        whole, rest = divmod(length, self.tile.positions)
        return +Counter({self.tile.positions: whole * lines, rest: lines * (rest > 0)})

    def _use(self, tile: Tile) -> Self:
        node, (_, columns, filters) = self.node, self.output.shape
        self.tile, self.method = tile, tile.method
        self.channels = block_channels(filters, tile.filters)
        self.table = Table(self.name, tile.fields(self.channels))
        self.patch_bytes = 0 if tile.slide or (self.contiguous and not node.window.padded) else round_up(tile.depth, 4)
        self.scratch = tile.staging_bytes + self.patch_bytes * (1 if tile.staging_bytes else tile.positions)
        self.constant_bytes = self.table.size
        self.cost = node.macs * tile.mac_cost + node.output.size * tile.output_cost
        if tile.slide:
            self.granule = self.rows_at_once = 1 if tile.slide.axis else tile.positions
        else:
            self.granule = tile.positions // math.gcd(tile.positions, columns)
            self.rows_at_once = 1 + math.ceil((tile.positions - 1) / columns)
        return self

    def _with_slab(self, blocks: int) -> Self:
        self.slab, self.slab_offset = blocks, self.scratch
        self.scratch += blocks * self.table.block_bytes
        self.method += ", from RAM"
        if blocks < len(self.channels):
            self.template, self.rows_at_once, self.leads_chain = "slab_conv", self.output.shape[0], False
        return self


class MixedConv(Conv):
    """CondConv: mixes a few filters in scratch, runs the plain tile over all positions, and goes on to the next few."""

    template = "mixed_conv"
    mix: Node

    def __init__(self, node: Node, mix: Node, router: Node | None, isa: Isa) -> None:
        self.mix = mix
        self.experts = mix.input.size
        self.gate_zero_point = mix.input.q.zero_point
        self.multiplier = mix_multiplier(mix)
        ends = np.array([-128, 127], np.int8).reshape(2, 1, 1, 1)
        ends = run_node(router, [ends]) if router and router.op is Op.LOGISTIC else ends
        self.gates = int(ends.min()) - self.gate_zero_point, int(ends.max()) - self.gate_zero_point
        super().__init__(node, isa)
        self.nodes, self.inputs = (mix, node), (node.input, mix.input)

    def time(self, spans: Collection[Span]) -> float:
        mixing = self.expert_weights.size / self.experts * (self.experts + 5) * max(self.tile.mac_cost, 1.0)
        return super().time(spans) + self.isa.tuning.rough(mixing) + self.isa.tuning.waits(self.expert_weights.size)

    @property
    def _swept_at_once(self) -> int:
        return self.blocks_at_once

    def _use(self, tile: Tile) -> Self:
        super()._use(tile)
        mix, count = self.mix, self.experts
        bound = count * 255 * 128
        self.mixer = tile.mixer if bound < FOLDED_SUM and -30 <= self.multiplier[1] < 0 else "scalar"
        self.scaled_sum = rescale("sum", self.multiplier, bound, self.isa.folds)
        lanes = tile.mix_lanes if self.mixer == tile.mixer else 1
        ordered = tile.order(mix.inputs[1].values.reshape(count, self.output.shape[2], -1))
        self.expert_weights = np.moveaxis(ordered.reshape(count, -1, lanes), 0, 1)  # filter and depth, expert, lane
        constants = {name: values for name, values in self.table.fields.items() if name != "weights"}
        self.constants = replace(self.table, name=f"{self.name}_constant", fields=constants)
        most = min(MIXED_FILTERS, self.output.shape[2] // 2) // tile.filters
        # Nothing is staged again for a single position, so one block at a time is as fast.
        self.blocks_at_once = max(min(most, MIXED_BYTES // self.table.block_bytes), 1) if tile.positions > 1 else 1
        self.mixed_offset = self.scratch
        self.scratch += self.blocks_at_once * self.table.block_bytes
        self.constant_bytes = self.constants.size + self.expert_weights.size
        self.cost += mix.output.size * (count + 5) * max(tile.mac_cost, 0.5)
        return self


def _step(node: Node) -> int | None:
    """The bytes from one position's inputs to the next one's, if that is constant and each is one run of bytes."""
    window, (_, columns, channels) = node.window, node.input.shape
    if window.padded or window.dilation != (1, 1):
        return None
    if window.size[1] == columns:
        return window.stride[0] * columns * channels
    return channels if window.size == window.stride == (1, 1) else None


def _slides(node: Node) -> Iterator[Slide]:
    """The axes along which neighbouring windows overlap."""
    window, channels = node.window, node.input.shape[2]
    for axis in (0, 1):
        taps, stride, across = window.size[axis], window.stride[axis], window.size[1 - axis]
        if stride < taps <= MOST_SLIDING_TAPS and window.dilation[axis] == 1 and node.output.shape[axis] >= 3:
            joined = axis == 0 and window.dilation[1] == 1 and window.pads[1] == (0, 0)
            runs, run = (1, across * channels) if joined else (across, channels)
            yield Slide(axis, taps, stride, runs, run, 1 if axis else node.output.shape[1])
