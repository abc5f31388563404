"""Ways to train a network. Each is a list of phases, and each phase runs for the recipe's epochs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from .batches import Views
from .denoising import Denoiser
from .even_views import even_views
from .local_loss import LocalHead
from .network import Network
from .recipe import Recipe, SemiSupervised


@dataclass(frozen=True)
class Phase:
    # Each part has an optimiser of its own. All that is in no part is frozen.
    parts: list[nn.Module]
    # Yields one loss for each part, in order. A part is updated before the next one's loss is computed.
    losses: Callable[[Tensor, Tensor], Iterator[Tensor]]


def phases(network: Network, recipe: Recipe, classes: int, unlabelled: Views | None = None) -> list[Phase]:
    if recipe.semi and unlabelled:
        return _semi_supervised(network, recipe, recipe.semi, unlabelled)
    if recipe.local is None:
        return [backpropagation(network, recipe)]
    *early, last = (block[-1].output for block in network.plan[:-1])
    heads = [
        *(LocalHead(shape, classes, recipe, recipe.local.head_width) for shape in early),
        LocalHead(last, classes, recipe),
    ]
    depth = len(heads)
    if recipe.local.schedule == "together":
        return [_layer_wise(network, recipe, heads, range(depth))]
    return [_layer_wise(network, recipe, heads, range(index, index + 1)) for index in range(depth)]


def backpropagation(network: Network, recipe: Recipe) -> Phase:
    def losses(windows: Tensor, labels: Tensor) -> Iterator[Tensor]:
        yield network.loss(windows, labels)

    return Phase([network], losses)


def _layer_wise(network: Network, recipe: Recipe, heads: list[LocalHead], active: range) -> Phase:
    """Trains the `active` blocks on their own losses, and the classifier along with the last block."""
    with_classifier = active.stop == len(heads)

    def losses(windows: Tensor, labels: Tensor) -> Iterator[Tensor]:
        x = network.shape_input(windows)
        with torch.no_grad():
            for index in range(active.start):
                x = network.blocks[index](x)
        for index in active:
            x = network.blocks[index](x)
            yield heads[index](x, labels) + network.penalty(network.blocks[index])
            x = x.detach()
        if with_classifier:
            yield network.head_loss(x, labels)

    parts: list[nn.Module] = [nn.ModuleList([network.blocks[index], heads[index]]) for index in active]
    return Phase([*parts, network.head] if with_classifier else parts, losses)


def _semi_supervised(network: Network, recipe: Recipe, semi: SemiSupervised, unlabelled: Views) -> list[Phase]:
    if semi.even_classes and semi.method != "pretrain":  # which has no answers yet while it reconstructs
        unlabelled = even_views(network, unlabelled)
    if semi.method == "pseudo-label":
        return [backpropagation(network, recipe), _pseudo_label(network, semi.threshold, unlabelled)]
    denoiser = Denoiser(network, semi)

    def together(windows: Tensor, labels: Tensor) -> Iterator[Tensor]:
        cost, features = denoiser(next(unlabelled)[1], windows)
        yield network.classifier_loss(features, labels) + cost + network.penalty(network)

    def reconstruction(windows: Tensor, _: Tensor) -> Iterator[Tensor]:
        yield denoiser(next(unlabelled)[1], windows[:0])[0]

    if semi.method == "pretrain":
        return [Phase([denoiser], reconstruction), backpropagation(network, recipe)]
    # Noise does not lead from one way of wearing the sensor to another. Answers that must survive a turn do.
    goes_on = semi.self_train and recipe.network.orientation in ("loose", "any")
    return [Phase([denoiser], together), *[_pseudo_label(network, semi.threshold, unlabelled)] * goes_on]


def _pseudo_label(network: Network, threshold: float, unlabelled: Views) -> Phase:
    """The network's own answers count as labels wherever it is sure enough of them."""

    def losses(windows: Tensor, labels: Tensor) -> Iterator[Tensor]:
        plain, varied = next(unlabelled)
        with torch.no_grad():
            chance, guess = network.eval()(plain).softmax(1).max(1)
        sure = chance >= threshold
        yield network.train().loss(torch.cat([windows, varied[sure]]), torch.cat([labels, guess[sure]]))

    return Phase([network], losses)
