"""Cortex-M4, M7 and M33: SMLAD, which multiplies two pairs of 16-bit numbers and adds both products."""

import numpy as np

from ..code import assembly
from .base import Isa, Product, Tile, load_constant, scalar_tile, split_loop

_SUMS = (("r8", "r9"), ("r10", "r11"), ("r12", "lr"))  # for each position, of the block's two filters


class DspTile(Tile):
    """Three positions by two filters fill all 14 registers. Inputs are widened to 16 bits once, for all filters.

    A halfword of weights holds filter A in its low byte and filter B in its high byte. If it is stored as the number
    256 B + A, it needs no unpacking: SMLAD on it gives 256 times B's sum plus A's, and A's sum is known. That *paired*
    form takes 18 instructions for 24 products, and the unpacked one 20. It needs B's sum to fit 24 bits.
    """

    method = "SMLAD"
    group = 4
    mixer = "dsp"
    mac_cost, output_cost = 0.8, 8.0

    def __init__(self, product: Product) -> None:
        super().__init__(product, 3, 2)
        self.group = 1  # the depth is padded to fours, but the two filters alternate byte by byte
        weights = product.weights.astype(np.int64)
        self.paired = not product.mixed and weights.min() > -128 and 128 * np.abs(weights).sum(1).max() < 1 << 23
        # One position is not worth the RAM of a widened copy.
        self.staging_bytes = 2 * self.depth * self.positions if self.positions > 1 else 0
        self.centres_inputs = product.mixed
        self.offsets = -product.zero_point % (1 << 16) * 0x10001 if product.mixed else 0

    def order(self, weights: np.ndarray) -> np.ndarray:
        """SXTB16 splits a word of inputs into bytes (0, 2) and (1, 3)."""
        padded = super().order(weights)
        return padded.reshape(*padded.shape[:-1], -1, 4)[..., [0, 2, 1, 3]].reshape(padded.shape)

    def pack(self, weights: np.ndarray) -> np.ndarray:
        if self.paired:
            weights = np.stack([weights[:, 0], weights[:, 1] - (weights[:, 0] < 0)], axis=1)
        return super().pack(weights)

    def stage(self, inputs: str, slot: str) -> str:
        groups, step = self.depth // 4, 2 * self.positions
        return f"widen((pair_t *)scratch + {slot}, {inputs}, {groups}, {step // 2}, {self.offsets:#x}u);"

    def source(self, count: int) -> str:
        head, body, turns = split_loop(self.depth // 4, 8 if count == self.positions else 4)
        group_bytes = 8 * self.positions if self.staging_bytes else 4
        lines = [
            "push {r4-r11, lr}",
            *([] if self.staging_bytes else ["ldr r0, [r0]"]),
            *(load_constant("r10", self.offsets) if self.offsets and not self.staging_bytes else []),
            *load_constant("r5", self.depth // 4 * group_bytes),
            "add r5, r5, r0",
            "mov r4, r0",
            "push {r2-r5}",  # out, blocks left, the inputs' start and their end
            "1:",
            *(line for group in range(head) for line in self._group(count, starts=group == 0)),
            *(["2:", *self._group(count) * body, "ldr r6, [sp, #12]", "cmp r0, r6", "bne 2b"] if turns else []),
            *(self._store_sums() if self.product.requant.whole else [*self._requantise(count), *self._store(count)]),
            "subs r3, #1",
            "strd r2, r3, [sp]",
            "ldr r0, [sp, #8]",
            "bne 1b",
            "add sp, sp, #16",
            "pop {r4-r11, pc}",
        ]
        x = "const int8_t *x" if self.staging_bytes else "const int8_t *const *x"
        form = "A halfword of weights is 256 B + A, so B's sums carry A's until the end. " if self.paired else ""
        comment = (
            f"{count} positions x filters A and B. {form}r0 inputs, r1 block, r2-r5 weights, r6-r7 inputs, r8 up sums."
        )
        return assembly(comment, self.signature(count, x), lines)

    def _group(self, count: int, starts: bool = False) -> list[str]:
        """Four inputs of every position."""
        lines = ["ldrd r2, r3, [r1], #8", "sxtb16 r4, r2", "sxtb16 r5, r3"]
        if not self.paired:
            lines += ["sxtb16 r2, r2, ror #8", "sxtb16 r3, r3, ror #8"]
        for position, (a, b) in enumerate(_SUMS[:count]):
            if self.staging_bytes:
                lines.append(f"ldrd r6, r7, [r0], #{8 * (self.positions - position if position == count - 1 else 1)}")
            else:
                extend = "sxtab16 {}, r10, r7" if self.offsets else "sxtb16 {}, r7"
                lines += ["ldr r7, [r0], #4", extend.format("r6"), extend.format("r7") + ", ror #8"]
            for total, weights in ((a, "r4"), (b, "r2")):
                lines.append(f"smuad {total}, r6, {weights}" if starts else f"smlad {total}, r6, {weights}, {total}")
            lines += [f"smlad {a}, r7, r5, {a}", f"smlad {b}, r7, r3, {b}"]
        return lines

    def _requantise(self, count: int) -> list[str]:
        requant = self.product.requant
        lines = ["ldrd r2, r3, [r1], #8", "lsls r2, r2, #1", "lsls r3, r3, #1"]
        for a, b in _SUMS[:count]:  # to twice the sum with its bias
            lines += (
                [f"sub {b}, {b}, {a}", f"add {b}, r3, {b}, asr #7"] if self.paired else [f"add {b}, r3, {b}, lsl #1"]
            )
            lines.append(f"add {a}, r2, {a}, lsl #1")
        lines.append("ldm r1!, {r2-r7}")
        for pair in _SUMS[:count]:
            for lane, total in enumerate(pair):
                multiplier, rounding, shift = (f"r{2 + 2 * column + lane}" for column in range(3))
                if requant.signed:
                    lines.append(f"add r0, {rounding}, {total}, asr #31")
                lines += [
                    f"smmlar {total}, {total}, {multiplier}, {'r0' if requant.signed else rounding}",
                    f"asr {total}, {total}, {shift}",
                    f"ssat {total}, #8, {total}",
                ]
                for limit, beyond, saturated in ((requant.low, "lt", -128), (requant.high, "gt", 127)):
                    if limit != saturated:
                        lines += [f"cmp {total}, #{limit}", f"it {beyond}", f"mov{beyond} {total}, #{limit}"]
        return lines

    def _store(self, count: int) -> list[str]:
        lines = ["ldrd r2, r3, [sp]"]
        for position, pair in enumerate(_SUMS[:count]):
            for lane, total in enumerate(pair):
                offset = position * self.out_step + lane
                far = [*load_constant("r0", offset), f"strb {total}, [r2, r0]"]
                lines += [f"strb {total}, [r2, #{offset}]"] if offset < 4096 else far
        return [*lines, "adds r2, #2"]

    def _store_sums(self) -> list[str]:
        """Of a single position."""
        a, b = _SUMS[0]
        second = [f"sub {b}, {b}, {a}", f"add {b}, r3, {b}, asr #8"] if self.paired else [f"add {b}, r3"]
        return ["ldrd r2, r3, [r1], #8", *second, f"add {a}, r2", "ldrd r2, r3, [sp]", f"strd {a}, {b}, [r2], #8"]


def _tile(product: Product) -> Tile:
    return DspTile(product) if product.requant.folded and len(product.weights) >= 2 else scalar_tile(product)


DSP = Isa(
    "dsp",
    "defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FEATURE_DSP) && defined(__ARM_FEATURE_UNALIGNED)"
    " && !defined(__ARM_BIG_ENDIAN)",
    ("scalar.h", "words.h", "dsp.h"),
    _tile,
    lanes=4,
    max_widths=(4, 1),
    overread=3,
)
