"""Which windows a bench sends and scores: the test people's, a wearer's, a user's own, or random ones."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...compile.graph import Graph
from ...compile.learner.lesson import Lesson
from ...compile.readers.windows import Orders, read_window_file
from ...core.files import file_digest
from ...core.migrations import holds_for
from ...core.signal import Signal
from ...ingest.splits.fingerprints import learnt_by
from ...ingest.splits.overlap import touches
from ..folder.run_folder import LESSON_FILE, TEST_FILE, RunFolder
from .windows import SHIPPED, TestSet, read_test_set

RANDOM_WINDOWS, RANDOM = 32, "random windows"
MOSTLY = 0.95


def load_test_set(
    folder: Path, graph: Graph, signal: Signal | None, file: Path | None, limit: int | None, orders: Orders = ()
) -> TestSet:
    """`orders` are the source's. No window keeps its label unless a model that never saw it can score it."""
    run = RunFolder(folder)
    lesson, own_file = run.lesson(), run.path / TEST_FILE
    if file and not (own_file.is_file() and Path(file).is_file() and file_digest(Path(file)) == file_digest(own_file)):
        windows = _unlearnt(read_test_set(read_window_file(file), file, graph, signal, orders), run, lesson)
    elif own_file.exists():
        windows = held_out_set(run, graph, signal, orders)
        windows = _for_wearer(windows, run, graph, signal, lesson) if lesson and signal and not file else windows
    elif lesson and len(lesson.later.labels):
        windows = _unlearnt(
            read_test_set(vars(lesson.later), run.path / LESSON_FILE, graph, signal, orders), run, lesson
        )
    else:
        windows = TestSet(
            RANDOM, np.random.default_rng(0).integers(-128, 128, (RANDOM_WINDOWS, graph.input_size), np.int8)
        )
    windows = replace(windows, in_order=graph.is_stateful)
    return windows if limit is None else windows.pick(limit)


def held_out_set(run: RunFolder, graph: Graph, signal: Signal | None, orders: Orders = ()) -> TestSet:
    """The folder's test.npz. Whom a model from elsewhere was trained on is not known."""
    windows = read_test_set(read_window_file(run.path / TEST_FILE), run.path / TEST_FILE, graph, signal, orders)
    training = run.saved_model().training if run.is_trained else {}
    folds = fold_of(
        training.get("folds", ()), [""] * len(windows.inputs) if windows.subjects is None else windows.subjects
    )
    return replace(windows, folds=folds, holds_for=holds_for(training.get("split") or {}), is_own=True)


def fold_of(folds: Sequence[Sequence[str]], people: Iterable[str]) -> np.ndarray:
    """`folds` has the test people of each."""
    return np.array(
        [next((at for at, own in enumerate(folds) if person in own), SHIPPED) for person in people], np.int64
    )


def _for_wearer(held_out: TestSet, run: RunFolder, graph: Graph, signal: Signal, lesson: Lesson) -> TestSet:
    """For a taught model: its wearer's later windows, and the held-out windows of every class that those lack."""
    others = _without_examples(held_out, lesson)
    if not len(lesson.later.labels):
        return replace(others, is_own=False, holds_for="these people" if others is not held_out else others.holds_for)
    later = _unlearnt(read_test_set(vars(lesson.later), run.path / LESSON_FILE, graph, signal, ()), run, None)
    if later.labels is None or others.labels is None:
        return replace(others, is_own=False, holds_for="these people")
    others = others.take(~np.isin(others.labels, later.labels))
    later = replace(later, folds=np.full(len(later.inputs), SHIPPED))
    origin = f"{LESSON_FILE} and {TEST_FILE}" if len(others.inputs) else LESSON_FILE
    return replace(later.followed_by(others), origin=origin, holds_for="these people")


def _without_examples(windows: TestSet, lesson: Lesson | None) -> TestSet:
    if not lesson or windows.floats is None:
        return windows
    taught = touches(windows.floats.reshape(-1, *lesson.examples.windows.shape[1:]), lesson.examples.windows)
    return windows.take(~taught) if taught.any() and not taught.all() else windows


def _unlearnt(windows: TestSet, run: RunFolder, lesson: Lesson | None) -> TestSet:
    """Without those that the model has learnt from. If that is all of them, they still prove the device, unscored."""
    if windows.floats is None or windows.labels is None or not run.is_trained:
        return windows
    model = run.saved_model()
    memory = learnt_by(model).including(lesson.examples.windows if lesson else ())
    learnt = memory.know(windows.floats.reshape(len(windows.floats), model.signal.window, -1))
    # A window that is too still to be recognised is most likely of the same recordings as the rest.
    if learnt.mean() > MOSTLY:
        return replace(windows, labels=None, learnt=len(learnt))
    return replace(windows.take(~learnt), learnt=int(learnt.sum()))
