"""The torch form of each saved layer. Activations are (batch, time, sensor axis, channel), as on the device."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..core import gravity
from ..core import layers as spec
from . import rounding
from .architecture import Placed
from .fccl import Fccl
from .recipe import FuzzySets

PICK_LEAD = 0.5


def _uniform(shape: tuple[int, ...], fan_in: int) -> nn.Parameter:
    return nn.Parameter(torch.empty(shape).uniform_(-1, 1) / math.sqrt(fan_in))


class Weighted(nn.Module):
    """Multiplies rows of its input by a filter, which may be mixed from experts anew for each example."""

    rounds = False  # whether training sees int8's rounding of the routing and of the mixed filters

    def __init__(self, placed: Placed, experts: int, fan_in: int, bits: int = 8) -> None:
        super().__init__()
        shapes = spec.weight_shapes(placed.layer, placed.shape)
        self.experts, self.bits = experts, bits
        self.weight = _uniform(shapes.get("weight") or shapes["bricks"], fan_in)
        if experts > 1:
            self.routing_weight = _uniform(shapes["routing_weight"], placed.shape[2])
            self.routing_bias = nn.Parameter(torch.zeros(experts))

    def filters(self) -> Tensor:
        """Expert (where there are several), output, then the weights of one filter."""
        return rounding.levelled(self.weight, self.bits, int(self.experts > 1))

    def route(self, x: Tensor) -> Tensor:
        if self.rounds and self.training:
            scores = functional.linear(rounding.as_activation(x.mean((1, 2))), self.routing_weight, self.routing_bias)
            return rounding.as_gates(torch.sigmoid(rounding.as_activation(scores)))
        return torch.sigmoid(functional.linear(x.mean((1, 2)), self.routing_weight, self.routing_bias))

    def multiply(self, rows: Tensor, x: Tensor) -> Tensor:
        """`rows` (batch, position, values) times the filters that `x` calls for."""
        if self.experts == 1:
            return functional.linear(rows, self.filters().flatten(1))
        mixed = self.route(x) @ self.filters().flatten(2).transpose(1, 2).flatten(1)
        mixed = mixed.view(len(x), rows.shape[2], -1)
        return rows @ (rounding.as_filters(mixed) if self.rounds and self.training else mixed)

    def arrays(self) -> dict[str, Tensor]:
        return dict(self.state_dict()) | ({"weight": self.filters()} if self.bits < 8 else {})

    def take_over(self, arrays: dict[str, Tensor]) -> None:
        self.load_state_dict(arrays)


class Conv(Weighted):
    def __init__(self, placed: Placed, layer: spec.Conv) -> None:
        super().__init__(placed, layer.experts, layer.kernel * placed.shape[2], layer.bits)
        self.layer = layer

    def forward(self, x: Tensor) -> Tensor:
        layer = self.layer
        padding = (0, 0, layer.axis_padding, layer.axis_padding, *layer.time_padding)
        padded = functional.pad(x, padding) if any(padding) else x
        if self.experts == 1:
            # Time is the image's width here, which trains twice as fast on a CPU as time for its height.
            weight = self.filters().unsqueeze(1).permute(0, 3, 1, 2)
            return functional.conv2d(padded.transpose(1, 3), weight, stride=(1, layer.stride)).transpose(1, 3)
        channels = x.shape[3]
        fields = padded.transpose(1, 2).flatten(2).unfold(2, layer.kernel * channels, layer.stride * channels)
        return self.multiply(fields.contiguous().flatten(1, 2), x).unflatten(1, fields.shape[1:3]).transpose(1, 2)


class LegoConv(Conv):
    """Each filter is one brick for each fragment of the input channels, times a coefficient. `weight` is the bricks."""

    def __init__(self, placed: Placed, layer: spec.Conv, lego: spec.Lego) -> None:
        super().__init__(placed, layer)
        self.scores = nn.Parameter(torch.rand(layer.filters, lego.fragments, lego.bricks))
        signs = torch.randint(2, (layer.filters, lego.fragments)) * 2.0 - 1
        self.coefficients = nn.Parameter(signs)

    def selection(self) -> Tensor:
        """One-hot picks, whose gradient passes straight through to the scores."""
        hard = functional.one_hot(self.scores.argmax(2), self.scores.shape[2]).to(self.scores.dtype)
        return hard + (self.scores - self.scores.detach())

    def filters(self) -> Tensor:
        picks = self.selection() * self.coefficients.unsqueeze(2)
        return torch.einsum("nob,...bkc->...nkoc", picks, self.weight).flatten(-2)

    def imbalance(self) -> Tensor:
        """Zero when every brick is picked equally often."""
        uses = self.selection().sum((0, 1))
        return (uses / uses.mean().detach() - 1).square().mean()

    def arrays(self) -> dict[str, Tensor]:
        arrays = super().arrays()
        return {"bricks": arrays.pop("weight"), "picks": arrays.pop("scores").argmax(2).int(), **arrays}

    def take_over(self, arrays: dict[str, Tensor]) -> None:
        """The scores were not saved. Each pick gets a lead that training can still overturn."""
        scores = PICK_LEAD * functional.one_hot(arrays.pop("picks").long(), self.scores.shape[2])
        self.load_state_dict({"weight": arrays.pop("bricks"), "scores": scores, **arrays})


class Dense(Weighted):
    def __init__(self, placed: Placed, layer: spec.Dense) -> None:
        super().__init__(placed, layer.experts, placed.shape[2], layer.bits)
        self.bias = nn.Parameter(torch.zeros(layer.units))

    def forward(self, x: Tensor) -> Tensor:
        return (self.multiply(x.flatten(1, 2), x) + self.bias).unsqueeze(1)


class _GravityPart(nn.Module):
    def __init__(self, part: gravity.Part) -> None:
        super().__init__()
        routing = np.zeros((gravity.STEADY + 1, len(part.channels))) if part.routing is None else part.routing
        arrays = {
            "routing": routing,
            "steady": gravity.ROUTING_BIAS,
            "experts": part.experts.transpose(0, 2, 3, 1).reshape(len(routing), -1),
            "sums": part.sums,
            "offsets": part.offsets,
        }
        self.channels = list(part.channels)
        self.constants = nn.ParameterDict(
            {name: nn.Parameter(torch.tensor(array).float(), requires_grad=False) for name, array in arrays.items()}
        )

    def forward(self, x: Tensor) -> Tensor:
        constants, x = self.constants, x if len(self.channels) == x.shape[2] else x[:, :, self.channels]
        mixed = functional.linear(x.mean(1), constants["routing"], constants["steady"]) @ constants["experts"]
        parts = (torch.cat([x[:, :-1], x[:, 1:]], 2) @ mixed.view(len(x), 2 * x.shape[2], -1)).clamp_(0, 6)
        if self.training:  # the magnified channels show the rounding that int8 makes here
            parts = parts.mul_(255 / 6).round_().mul_(6 / 255)
        return functional.linear(parts, constants["sums"], constants["offsets"]).clamp_(-1, 1)


class Gravity(nn.Module):
    """It learns nothing."""

    def __init__(self, placed: Placed, layer: spec.Gravity) -> None:
        super().__init__()
        self.shape = placed.output
        self.parts = nn.ModuleList(map(_GravityPart, gravity.parts(layer, math.prod(placed.shape[1:]))))

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([part(x.flatten(2)) for part in self.parts], 2).reshape(-1, *self.shape)


class BatchNorm(nn.BatchNorm2d):
    def forward(self, input: Tensor) -> Tensor:
        return super().forward(input.transpose(1, 3)).transpose(1, 3)

    def arrays(self) -> dict[str, Tensor]:
        return {name: value for name, value in self.state_dict().items() if name != "num_batches_tracked"}

    def take_over(self, arrays: dict[str, Tensor]) -> None:
        self.load_state_dict(self.state_dict() | arrays)


class Pool(nn.Module):
    def __init__(self, layer: spec.Pool) -> None:
        super().__init__()
        self.layer = layer

    def forward(self, x: Tensor) -> Tensor:
        pool = functional.max_pool2d if self.layer.kind == "max_pool" else functional.avg_pool2d
        return pool(x.permute(0, 3, 1, 2), (self.layer.size, 1), (self.layer.stride, 1)).permute(0, 2, 3, 1)


class Mean(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return x.mean((1, 2), keepdim=True)


class Flatten(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return x.reshape(len(x), 1, 1, -1)


class Lstm(nn.Module):
    def __init__(self, placed: Placed, layer: spec.Lstm) -> None:
        super().__init__()
        self.cells: Any = nn.LSTM(math.prod(placed.shape[1:]), layer.units, batch_first=True)
        second_bias = self.cells.get_parameter("bias_hh_l0").requires_grad_(False)  # only the sum of the two matters
        second_bias.zero_()[layer.units : 2 * layer.units] = 1  # it starts out remembering

    def forward(self, x: Tensor) -> Tensor:
        return self.cells(x.flatten(2))[0].unsqueeze(2)

    def arrays(self) -> dict[str, Tensor]:
        cells = self.cells
        bias = cells.bias_ih_l0 + cells.bias_hh_l0
        return {"weight": cells.weight_ih_l0, "recurrent_weight": cells.weight_hh_l0, "bias": bias}

    def take_over(self, arrays: dict[str, Tensor]) -> None:
        cells = self.cells
        own = {"weight_ih_l0": arrays["weight"], "weight_hh_l0": arrays["recurrent_weight"]}
        bias = arrays["bias"] - cells.bias_hh_l0.cpu()
        cells.load_state_dict(own | {"bias_ih_l0": bias, "bias_hh_l0": cells.bias_hh_l0})


class Last(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return x[:, -1].reshape(len(x), 1, 1, -1)


def build_module(placed: Placed, fuzzy: FuzzySets | None = None) -> nn.Module:
    match layer := placed.layer:
        case spec.Gravity():
            return Gravity(placed, layer)
        case spec.Conv():
            return LegoConv(placed, layer, layer.lego) if layer.lego else Conv(placed, layer)
        case spec.Dense():
            return Dense(placed, layer)
        case spec.BatchNorm():
            return BatchNorm(placed.shape[2], eps=layer.epsilon)
        case spec.Relu():
            return nn.LeakyReLU(layer.slope) if layer.slope else nn.ReLU()
        case spec.Pool():
            return Pool(layer)
        case spec.Mean():
            return Mean()
        case spec.Flatten():
            return Flatten()
        case spec.Lstm():
            return Lstm(placed, layer)
        case spec.Last():
            return Last()
        case spec.Fccl():
            return Fccl(placed.shape[2], layer.units, fuzzy or FuzzySets())
