"""What a command that gives a verdict does when it fails, and when its baseline lies where its report belongs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...core.console import note
from ...core.errors import GaitwayError, RigError, first_line
from ...profiles.board import Board
from ...profiles.budget import Budget
from ..folder.previous import keep_examples_of
from ..folder.run_folder import REPORT_FILE, RunFolder
from ..folder.stamps import is_among
from ..report.assemble import failure_report
from ..report.schema import Report
from ..report.write import report_files

CANDIDATE_FOLDER = "candidate"
_STAGES = ("search", "train", "teach", "compile", "firmware")


@contextmanager
def failure_as_verdict(folder: RunFolder, board: Board | None) -> Iterator[None]:
    """A failure takes the place of the folder's report, so that none that passed earlier is left standing."""
    try:
        yield
    except Exception as error:
        with suppress(GaitwayError, OSError):
            if folder.is_run or (isinstance(error, RigError) and not folder.path.is_file()):
                folder.withdraw_if_stale()
                folder.withdraw()
                cause = str(error) if isinstance(error, GaitwayError) else first_line(error)
                folder.replace("report", None, report_files(failure_report(board, cause)))
        raise


def sparing_baseline(folder: RunFolder, budget: Budget, attempt: Callable[[RunFolder], Report]) -> Report:
    """If the folder's own report is the baseline, the attempt runs on a copy. Only a pass changes the folder."""
    if not (budget.baseline and is_among(folder.path / REPORT_FILE, [Path(budget.baseline)])):
        return attempt(folder)
    folder.check()
    candidate = RunFolder(folder.path / CANDIDATE_FOLDER, folder.inputs)
    note(f"The baseline is {folder.path}'s own report, so this runs in {candidate.path} until it has passed.")
    if candidate.is_run:
        keep_examples_of(candidate, folder)
        candidate.clear()
    candidate.take_over(folder, _STAGES)
    report = attempt(candidate)
    if report["passed"]:
        others = [path for path in folder.inputs if not is_among(path, [folder.path / REPORT_FILE])]
        RunFolder(folder.path, others).take_over(candidate, (*_STAGES, "report"))
        candidate.clear()
        note(f"It passed, and is now in {folder.path}.")
    return report
