"""Compiles and counts each model once for each set of boards that get the same C, in parallel."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import joblib

from ...compile.c.program import Program
from ...compile.detector.source import streaming_hop
from ...core.console import progress, quiet
from ...core.errors import RigError
from ...core.files import digest
from ...profiles.board import Board, flash_of
from ..folder.choices import Choices
from ..folder.run_folder import RunFolder
from ..report.findings import Findings
from ..stages.emulated_core import count_on_core
from ..stages.trial import refusals

STREAMED_WINDOWS = 3


@dataclass(frozen=True, eq=False)
class Entrant:
    """One model of a comparison."""

    name: str
    folder: Path
    choices: Choices
    windows: Path | None
    hop: int | None  # samples from one result to the next
    push: int | None  # samples in a push, which is a window at most
    rate_hz: float | None
    streams: bool = False  # whether the user has asked for that


@dataclass(frozen=True)
class Count:
    windowed: Findings
    streamed: Findings | None


Counts = dict[tuple[Entrant, str], Count | RigError]  # by the board's name


def count_cores(entrants: Sequence[Entrant], boards: Sequence[Board], scratch: Path, limit: int) -> Counts:
    cores: dict[tuple[Entrant, Hashable], list[Board]] = defaultdict(list)
    for entrant in entrants:
        for board in boards:
            cores[entrant, (board.core, board.kind == "host")].append(board)
    splits = _in_parallel(_by_code, [(entrant, group) for (entrant, _), group in cores.items()])
    groups = [(entrant, group) for (entrant, _), split in zip(cores, splits, strict=True) for group in split]
    counts = _count_groups(groups, scratch, limit)
    # Lego layers have a smaller form, which the compiler takes for a board that lacks room for the faster one.
    # The agent can also do without a detector that has no events.
    tight = [(e, [board]) for e in entrants for board in boards if _could_shrink(counts[e, board.name], board)]
    return counts | (_count_groups(tight, scratch, limit) if tight else {})


def _in_parallel(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
    workers = joblib.Parallel(min(len(calls), joblib.cpu_count()), return_as="generator", batch_size=1)
    return workers(joblib.delayed(function)(*arguments) for arguments in calls)


def _by_code(entrant: Entrant, boards: list[Board]) -> list[list[Board]]:
    """The boards have one core. The compiler still tunes for each one's flash and RAM, often to the same result."""
    if len(boards) == 1:
        return [boards]
    source = RunFolder(entrant.folder).source(entrant.choices.model_copy(update={"board": boards[-1]}))
    window = source.signal.window if source.signal else None
    own = entrant.choices.stream_hop
    if own is None and source.detector and source.detector.events:
        own = streaming_hop(source.graph, source.detector)
    hops = dict.fromkeys((own, entrant.push))
    groups: dict[str, list[Board]] = defaultdict(list)
    for board in boards:
        isa = entrant.choices.model_copy(update={"board": board}).isa
        groups[digest([Program(source.graph, isa, hop, window).source("model", "1") for hop in hops])].append(board)
    return list(groups.values())


def _could_shrink(count: Count | RigError, board: Board) -> bool:
    if isinstance(count, RigError):
        return False
    compiled = count.windowed.compiled
    merged = any(layer["form"] == "merged" for layer in compiled.summary["lego"])
    needless_detector = count.windowed.proof and count.windowed.proof.decisions and not count.windowed.has_events
    return bool((merged and compiled.choices.lego == "auto") or needless_detector) and bool(
        refusals(board, count.windowed.firmware)
    )


def _count_groups(groups: list[tuple[Entrant, list[Board]]], scratch: Path, limit: int) -> Counts:
    """Each group is compiled for its roomiest board, which is its last."""
    results = _in_parallel(_count, [(entrant, boards, scratch, limit) for entrant, boards in groups])
    counts: Counts = {}
    with progress("Builds", len(groups)) as advance:
        for (entrant, boards), count in zip(groups, results, strict=True):
            counts |= {(entrant, board.name): count for board in boards}
            advance(boards[0].core.name)
    return counts


def _count(entrant: Entrant, boards: list[Board], scratch: Path, limit: int) -> Count | RigError:
    """A missing tool spoils only the cores that need it."""

    def run(hop: int | None, windows: int, stream: bool) -> Findings:
        choices = entrant.choices.model_copy(update={"board": boards[-1], "stream_hop": hop})
        findings = count_on_core(entrant.folder, choices, Path(mkdtemp(dir=scratch)), windows, stream, entrant.windows)
        if work := findings.workload:
            with quiet():  # the rows will say if the model could not run
                for board in boards:
                    work.costs(flash_of(board))
        return findings

    try:
        windowed = run(entrant.choices.stream_hop, limit, False)
        return Count(windowed, run(entrant.push, STREAMED_WINDOWS, True) if entrant.push and windowed.found else None)
    except RigError as error:
        return error
