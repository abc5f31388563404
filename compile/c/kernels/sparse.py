"""A small layer whose weights are mostly zero, such as the gravity layer's sums. The other terms are written out."""

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..requant import clamp
from .base import Kernel, Span

if TYPE_CHECKING:
    from .conv import Conv

MOST_TERMS, MOST_FILTERS, MOST_SHARE = 128, 32, 0.25  # the share is of all weights
# Rough instructions and bytes, to add an input, to multiply a sum of them, and to make an output.
INPUT_COST, PRODUCT_COST, OUTPUT_COST = 1.5, 1, 10
INPUT_BYTES, PRODUCT_BYTES, OUTPUT_BYTES = 6, 6, 40


class Sparse(Kernel):
    """Inputs whose weights differ only in sign are summed before one multiply. Filters share the sums that they can."""

    template, method = "sparse", "sparse"
    slides = True

    def __init__(self, conv: "Conv") -> None:
        super().__init__(conv.node, conv.isa)
        product = conv.tile.product
        self.step, self.requant = product.step, product.requant
        self.sums: dict[str, int] = {}  # the C of each, with its number
        self.terms: list[list[str]] = []  # of each filter
        self.first_used: list[list[str]] = []  # the sums that no filter before it has
        for weights in product.weights.astype(int):
            known = len(self.sums)
            self.terms.append(list(self._terms(weights)))
            self.first_used.append(list(self.sums)[known:])
        counts = sum(each.count("x") for each in self.sums), sum(map(len, self.terms)), len(self.terms)
        costs = INPUT_COST, PRODUCT_COST, max(OUTPUT_COST, conv.tile.output_cost)
        self.cost = product.positions * float(np.dot(counts, costs))
        self._code_bytes = int(np.dot(counts, (INPUT_BYTES, PRODUCT_BYTES, OUTPUT_BYTES)))

    def time(self, spans: Collection[Span]) -> float:
        positions = sum(rows for _, rows in spans) * self.output.shape[1]
        return super().time(spans) + self.isa.tuning.code_waits(self._code_bytes, positions)

    def code_bytes(self, spans: Collection[Span]) -> int:
        return self._code_bytes

    def output_of(self, channel: int) -> str:
        requant = self.requant
        bias, *scale = (str(column[channel]) for column in requant.columns().values())
        total = " + ".join([bias, *self.terms[channel]])
        fold = "fold_signed" if requant.signed else "fold"
        return clamp(f"{fold}({total}, {', '.join(scale)})", requant.low, requant.high)

    def _terms(self, weights: np.ndarray) -> Iterator[str]:
        for size in np.unique(np.abs(weights[weights != 0])):
            places = np.flatnonzero(np.abs(weights) == size)
            inputs = " ".join(f"{'-' if weights[at] < 0 else '+'} x[{at}]" for at in places).removeprefix("+ ")
            yield f"{size} * sum{self.sums.setdefault(inputs, len(self.sums))}"


def sparse_forms(conv: "Conv") -> Iterator[Sparse]:
    product = conv.tile.product
    is_sparse = 0 < np.count_nonzero(product.weights) <= min(MOST_TERMS, MOST_SHARE * product.weights.size)
    if is_sparse and product.step and product.requant.folded and len(product.weights) <= MOST_FILTERS:
        yield Sparse(conv)
