"""The commands and flags that a release offers, and the files that it stores.

`python -m support.release tests/releases/NAME` records the Gaitway that is installed. tests/test_promises.py holds
every later one to each such folder.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import typer

from gaitway.cli.app import app

from .commands import ROOT, gaitway
from .models import waves

FAST = ("--link", "semihosting")
COMPARED = ("--boards", "microbit,nucleo_f401re")


def command_line():
    group = typer.main.get_command(app)
    return {
        name: {
            flag: {
                "required": option.required,
                "default": str(getattr(option.default, "value", option.default)),
                "takes_value": not getattr(option, "is_flag", False),
                "choices": sorted(map(str, getattr(option.type_descriptor.annotation, "__members__", {}).values())),
            }
            for option in command.params
            for flag in option.opts
        }
        for name, command in {"": group, **group.commands}.items()
    }


def c_interface(folder):
    """Each declaration and each macro of the headers, as the preprocessor leaves them."""
    lines = set()
    for header in sorted(folder.glob("*.h")):
        text = subprocess.check_output(["cc", "-E", "-P", "-dD", header], text=True)
        lines |= set(re.findall(r"^#define (?:MODEL|WALK)_\w+", text, re.MULTILINE))
        code = " ".join(re.sub(r"(?m)^#.*", "", text).split())
        declarations = re.findall(r"(?:[^;{]|\{[^}]*\})+;", code)
        lines |= {each.strip() for each in declarations if re.search(r"\b(model|walk)_", each)}
    return lines


def leaves(values, path=""):
    """Each value in some JSON, by its path."""
    if isinstance(values, dict | list) and values:
        pairs = values.items() if isinstance(values, dict) else enumerate(values)
        return {inner: leaf for key, value in pairs for inner, leaf in leaves(value, f"{path}/{key}").items()}
    return {path: values}


def make_runs():
    """In the current folder: the inputs, three run folders, and what each command gives for them."""
    from gaitway.ingest.dataset import cut_windows

    windows = cut_windows(waves(), list("12345"))
    np.savez("waves.npz", windows=windows.array(), labels=windows.labels, subjects=windows.subjects)
    rows = [f"{index / 50},{x:.4f},{y:.4f},{z:.4f}" for index, (x, y, z) in enumerate(windows.samples[:400])]
    Path("walk.csv").write_text("\n".join(["time,ax,ay,az", *rows]))
    Path("mine.toml").write_text('extends = "mps2-an386"\nclock_hz = 48_000_000\n')
    shutil.copy(ROOT / "tests/models/residual_gap.tflite", "foreign.tflite")
    data = "--data", "waves.npz", "--rate", "50", "--columns", "ax,ay,az", "--set", "batch_size=16"
    network = "--set", "widths=8,8,8", "--set", "experts=1,1,2", "--set", "epochs=6"
    search = "--set", "epochs=4", "--trial-epochs", "1", "--trials", "2", "--max-flash", "7K"
    commands = [
        ("deploy", *data, *network, "--board", "microbit", "--name", "walk", "--stream-hop", "8", *FAST),
        ("bench", "foreign.tflite", *FAST),
        ("fit", "--board", "microbit", *data, *search, *FAST),
    ]
    for name, command in zip(("trained", "imported", "fit"), commands, strict=True):
        for arguments in (
            (*command, "--out", name),
            ("compare", name, *COMPARED),
            ("export", name, "--format", "cmake", "--out", f"{name}-export"),
        ):
            assert gaitway(*arguments).status == 0, arguments
    taught = ("teach", "trained", "--out", "taught", *data[:6], "--wearer", "5", "--examples", "3")
    own_model = ("deploy", "--model", "trained/model.tflite", *data[:6], "--out", "own-model", *FAST)
    for arguments in (taught, ("bench", "taught", *FAST), own_model):
        assert gaitway(*arguments).status == 0, arguments
    assert gaitway("predict", "trained", "walk.csv").status == 0
    assert gaitway("bench", "trained", "--out", "sample", "--limit", "9", *FAST).status == 0
    shutil.move("sample/report.json", "sample.json")
    shutil.rmtree("sample")
    Path("commands.json").write_text(json.dumps(commands))


def record(out):
    out.mkdir(parents=True, exist_ok=True)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(flags)}" for name, flags in command_line().items())
    (out / "commands.json").write_text(f"{{\n{lines}\n}}\n")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        make_runs()
        with tarfile.open(out / "runs.tar.xz", "w:xz") as archive:
            archive.add(".")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
