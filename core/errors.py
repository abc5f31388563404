"""Failures, grouped by who can fix them. Each message gives the cause and a next step."""

import difflib
from collections.abc import Iterable


class GaitwayError(Exception):
    """A failure that the command line prints without a traceback."""

    exit_status = 2


class BudgetError(GaitwayError):
    """No model can meet the budget."""

    exit_status = 1


class LessonError(GaitwayError):
    """Taught examples were not learnt, or would make the model worse, so they were not kept."""

    exit_status = 1


class InputError(GaitwayError):
    """A file, option or setting is wrong."""

    exit_status = 2


class RigError(GaitwayError):
    """A tool, the link or the device failed."""

    exit_status = 3


def suggest(wrong: str, known: Iterable[str]) -> str:
    """The next step after a name that does not exist."""
    names = sorted(known)
    close = difflib.get_close_matches(wrong.lower(), names, n=1)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}Choose from: {', '.join(names)}."


def first_line(error: BaseException) -> str:
    """A library's error, short enough to quote."""
    lines = str(error).strip().splitlines()
    return lines[0][:200].rstrip(".") if lines else type(error).__name__
