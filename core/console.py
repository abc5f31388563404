"""Progress and notes for people. They go to standard error, so that results can be piped."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

MAX_WARNINGS = 12
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_console = Console(stderr=True, markup=False, highlight=False, emoji=False)


def printable(text: object) -> str:
    """Without the characters that XML forbids, or that a terminal would obey."""
    return _CONTROLS.sub(" ", str(text))


def note(text: str) -> None:
    _console.print(printable(text), soft_wrap=True)


@contextmanager
def quiet() -> Iterator[None]:
    """For stages that are run as a small part of something else."""
    before, _console.quiet = _console.quiet, True
    try:
        yield
    finally:
        _console.quiet = before


def warn(texts: Sequence[str]) -> None:
    for text in texts[:MAX_WARNINGS]:
        note(f"Warning: {text}")
    if len(texts) > MAX_WARNINGS:
        note(f"... and {len(texts) - MAX_WARNINGS} more warnings; `gaitway inspect --json` gives them all.")


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[..., None]]:
    """Yields `advance(status="", steps=1)`. A terminal gets a bar; a log gets a line for each fifth."""
    if _console.quiet or not _console.is_terminal:
        done = 0

        def log(status: str = "", steps: int = 1) -> None:
            nonlocal done
            done += steps
            if done * 5 // max(total, 1) > (done - steps) * 5 // max(total, 1):
                note(f"{title} {done}/{total} {status}".rstrip())

        yield log
        return
    status_column = TextColumn("{task.fields[status]}", markup=False)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    with Progress(*columns, TimeRemainingColumn(elapsed_when_finished=True), status_column, console=_console) as bar:
        task = bar.add_task(title, total=total, status="")
        yield lambda status="", steps=1: bar.update(task, advance=steps, status=status)
