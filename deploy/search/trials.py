"""One trial: a network that fits, briefly trained in each fold, and its int8 accuracy on validation people."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from ...compile.c.signal import quantize_samples
from ...compile.reference import run_int8
from ...compile.sources import from_saved
from ...core.console import note
from ...core.errors import InputError
from ...train.data.dataset import Dataset, Windows
from ...train.data.split import Split
from ...train.fit import fit
from ...train.recipe import Recipe
from ..report.rows import size, time_text
from .sizing import Sizer
from .space import Shape


@dataclass(frozen=True)
class Objective:
    dataset: Dataset
    folds: Sequence[tuple[Split, Windows]]  # each with its validation people's windows
    sizer: Sizer
    epochs: int
    seed: int

    def __call__(self, trial: optuna.Trial) -> float:
        sized = self.sizer.largest_that_fits(Shape.suggest(trial))
        recipe, memory = sized.shape.recipe(self.sizer.base), sized.figures["memory"]
        facts = {
            "network": str(sized.shape),
            "recipe": recipe.model_dump(mode="json", exclude_defaults=True),
            "discarded": sized.discarded,
            "memory": {key: memory[key] for key in ("flash_bytes", "ram_bytes", "source")},
            "latency": sized.figures["latency"],
        }
        trial.set_user_attr("candidate", facts)
        costs = f"flash {size(memory['flash_bytes'])}, RAM {size(memory['ram_bytes'])}"
        note(f"Trial {trial.number}: {sized.shape}; {costs}, latency {time_text(sized.figures['latency'])}")
        for earlier in trial.study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]):
            if earlier.user_attrs["candidate"]["recipe"] == facts["recipe"] and earlier.value is not None:
                note(f"  the same as trial {earlier.number}")
                return earlier.value
        training = recipe.training.model_copy(update={"epochs": self.epochs, "refit": False})
        accuracy = self._validate(trial, recipe.model_copy(update={"training": training}))
        note(f"  {accuracy:.2%} in int8 on validation people")
        return accuracy

    def _validate(self, trial: optuna.Trial, recipe: Recipe) -> float:
        """After each epoch it reports the share of all folds' windows that it has right so far."""
        total, steps = sum(len(windows) for _, windows in self.folds), count(1)
        right = seen = 0

        def watch(accuracy: float | None) -> None:
            so_far = right + (accuracy or 0) * len(windows)
            trial.report(so_far / total, step := next(steps))
            # Early in a fold, accuracy says little of where it will end.
            if (step - 1) % self.epochs >= self.epochs // 2 and trial.should_prune():
                trial.set_user_attr("stopped_at", so_far / seen)
                note(f"  stopped after epoch {step} of {self.epochs * len(self.folds)}, at {so_far / seen:.1%}")
                raise optuna.TrialPruned

        for split, windows in self.folds:
            seen += len(windows)
            try:
                model, _ = fit(self.dataset, split, recipe, self.seed, watch=watch)
            except InputError as error:  # it diverged
                note(f"  {error}")
                raise optuna.TrialPruned from error
            graph = from_saved(model, self.sizer.isa, limits=self.sizer.limits).graph
            outputs = run_int8(graph, quantize_samples(model.signal, graph.input.q, windows.array()))
            right += int((outputs.argmax(1) == windows.labels).sum())
        return right / total


def entry(trial: FrozenTrial) -> dict[str, Any]:
    """For search.json."""
    complete = trial.state is TrialState.COMPLETE
    return {
        "number": trial.number,
        "start": trial.user_attrs["start"],
        "state": "complete" if complete else "stopped",
        "validation_accuracy": trial.value if complete else None,
        "stopped_at": trial.user_attrs.get("stopped_at"),
        "epochs": len(trial.intermediate_values),
        **trial.user_attrs["candidate"],
    }
