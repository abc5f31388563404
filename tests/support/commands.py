"""The command line, as a user runs it."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from gaitway.cli import main

ROOT = Path(__file__).parents[2]
GAITWAY = str(Path(sys.executable).with_name("gaitway"))
TINY = ("widths=8,12", "kernels=5,3", "strides=3", "epochs=3", "learning_rate=0.02")
WAVE_FLAGS = [
    "--hold-out",  # one model, where folds would train several
    "--recipe=cnn",
    "--set=epochs=12",
    "--set=widths=8,8,8",
    "--set=batch_size=16",
    "--set=learning_rate=0.03",
]
TINY_FLAGS = ["--recipe", "cnn", *(part for change in TINY for part in ("--set", change))]


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class _Text(io.StringIO):
    def reconfigure(self, **_):
        pass


def gaitway(*arguments):
    """In this process, which saves loading the libraries each time."""
    out, err = _Text(), _Text()
    with mock.patch("sys.argv", ["gaitway", *map(str, arguments)]), mock.patch("signal.signal"):
        try:
            with redirect_stdout(out), redirect_stderr(err):
                main()
        except SystemExit as end:
            return Outcome(end.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def report_of(folder):
    return json.loads((folder / "report.json").read_text())


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def passing_files(folder):
    """Each form of the report that says that the run passed."""
    says = {
        "report.json": lambda text: '"passed": true' in text,
        "report.md": lambda text: "PASSED" in text,
        "report.html": lambda text: "PASSED" in text,
        "junit.xml": lambda text: 'failures="0" errors="0"' in text,
    }
    return [name for name, passed in says.items() if (folder / name).exists() and passed((folder / name).read_text())]
