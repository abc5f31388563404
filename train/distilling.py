"""Distilling: teachers learn the labels first. The network then learns their answers too, also to unlabelled rows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext

import torch
from torch import Tensor
from torch.nn import functional

from ..core.console import progress
from .batches import Batches, Views
from .checkpoints import Checkpoints
from .loop import Trainer
from .methods import Phase, phases
from .network import Network
from .recipe import Distil, Recipe

SEED_STEP = 1000  # between teachers, so that none has the seed of another run's student


def teacher_recipe(recipe: Recipe, distil: Distil) -> Recipe:
    """Without one of its own, the teacher is the same network with no rounding."""
    if distil.teacher:
        return distil.teacher
    network = recipe.network.model_copy(update={"bits": (8,), "head_bits": 8})
    return recipe.model_copy(update={"network": network, "distil": None})


def trained_teachers(
    recipe: Recipe,
    distil: Distil,
    seed: int,
    build: Callable[[Recipe], Network],
    batches_for: Callable[[Recipe, int], Batches],
    every: Views,
    checkpoints: Checkpoints,
    silent: bool,
) -> list[Network]:
    """They see the student's windows and labels, in the student's normalisation."""
    recipe, teachers = teacher_recipe(recipe, distil), []
    for number in range(1, distil.teachers + 1):
        teacher, batches = build(recipe), batches_for(recipe, seed + SEED_STEP * number)
        plan = phases(teacher, recipe, len(batches.signal.classes), every)
        with nullcontext() if silent else progress(f"Teacher {number}", len(plan) * recipe.training.epochs) as advance:
            for phase in plan:
                for epoch in Trainer(teacher, phase, recipe.training, batches.device).epochs(batches, checkpoints):
                    if advance:
                        advance(f"loss {epoch['loss']:.3f}")
        teachers.append(teacher.eval())
    return teachers


def distilling(network: Network, teachers: Sequence[Network], distil: Distil, unlabelled: Views | None) -> Phase:
    """Teachers answer the very windows that the student sees, after those are varied."""

    def losses(windows: Tensor, labels: Tensor) -> Iterator[Tensor]:
        windows = torch.cat([windows, next(unlabelled)[1]]) if unlabelled else windows
        with torch.no_grad():
            answers = torch.stack([(teacher(windows) / distil.temperature).softmax(1) for teacher in teachers]).mean(0)
        scores = network(windows)
        soft = functional.kl_div((scores / distil.temperature).log_softmax(1), answers, reduction="batchmean")
        hard = functional.cross_entropy(scores[: len(labels)], labels, label_smoothing=network.smoothing)
        yield distil.share * distil.temperature**2 * soft + (1 - distil.share) * hard + network.penalty(network)

    return Phase([network], losses)
