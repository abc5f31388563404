"""A pass through a network that keeps what a decoder needs, and may add noise on the way.

A *level* is the input, or the normalised output of a layer with weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import torch
from torch import Tensor, nn
from torch.nn import functional

from .fccl import Fccl
from .modules import BatchNorm, Dense, Lstm, Pool
from .network import Network

EPSILON = 1e-5


@dataclass(frozen=True)
class Trace:
    levels: list[Tensor]
    raw: list[Tensor]  # each level after the first, before it was normalised
    switches: list[Tensor]  # where each max-pool found its maxima
    features: Tensor  # what the classifier takes
    scores: Tensor


def normalised(x: Tensor, running: nn.BatchNorm2d | None = None) -> Tensor:
    """Each channel by the batch's own statistics, which `running` then follows."""
    mean, variance = (running.running_mean, running.running_var) if running else (None, None)
    return functional.batch_norm(x.transpose(1, 3), mean, variance, training=True, eps=EPSILON).transpose(1, 3)


def statistics(x: Tensor) -> tuple[Tensor, Tensor]:
    """Each channel's mean and deviation."""
    mean = x.mean((0, 1, 2))
    return mean, ((x - mean).square().mean((0, 1, 2)) + EPSILON).sqrt()


def encode(network: Network, windows: Tensor, noise: Sequence[float] = (), clean: Trace | None = None) -> Trace:
    """`noise` is its deviation at each level. A pass without it has no dropout, and sets BatchNorm's statistics.

    Noise raises the mean of a ReLU. So the classifier gets the mean and deviation of the `clean` pass's features,
    which are those that it will meet on the device.
    """

    def corrupt(x: Tensor) -> Tensor:
        return x + noise[len(raw)] * torch.randn_like(x) if noise else x

    raw: list[Tensor] = []
    x = corrupt(network.shape_input(windows))
    levels, switches = [x], []
    for module in list(chain(*network.blocks, network.head))[:-1]:  # type: ignore[arg-type]
        if clean and module is network.layers[-1]:
            mean, deviation = statistics(clean.features)
            x = normalised(x) * deviation + mean
        features = x
        if isinstance(module, BatchNorm):
            raw.append(x)
            levels.append(corrupt(normalised(x, None if noise else module)))
            x = torch.addcmul(module.bias, levels[-1], module.weight)
        elif isinstance(module, Pool) and module.layer.kind == "max_pool":
            size, stride = (1, module.layer.size), (1, module.layer.stride)
            x, places = functional.max_pool2d(x.transpose(1, 3), size, stride, return_indices=True)
            x = x.transpose(1, 3)
            switches.append(places)
        elif isinstance(module, Dense | Lstm | Fccl):  # no BatchNorm follows these, so their scale is put back
            raw.append(module(x))
            mean, deviation = statistics(raw[-1])
            levels.append(corrupt((raw[-1] - mean) / deviation))
            x = levels[-1] * deviation + mean
        elif noise or not isinstance(module, nn.Dropout):
            x = module(x)
    return Trace(levels, raw, switches, features, x)
