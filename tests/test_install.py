"""Gaitway installed away from its checkout."""

import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support.commands import ROOT, TINY_FLAGS, report_of


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_deploy_works_when_installed(way, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)  # it could lead back to a checkout
    clone = tmp_path / "clone"
    shutil.copytree(
        ROOT, clone, ignore=shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__", "node_modules")
    )
    if way == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--no-isolation", clone], check=True, capture_output=True)
        package = next((clone / "dist").glob("*.whl"))
    else:
        git = ["git", "-C", clone, "-c", "user.name=Test", "-c", "user.email=test@example.com"]
        for command in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            subprocess.run([*git, *command], check=True, capture_output=True)
        package = f"git+{clone.as_uri()}"
    # A new environment that borrows the libraries of this one, but not its link to the checkout.
    venv.create(tmp_path / "env", symlinks=True)
    site = next((tmp_path / "env").glob("lib/*/site-packages"))
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    python = tmp_path / "env" / "bin" / "python"
    install = [python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--ignore-installed", package]
    subprocess.run(install, check=True, capture_output=True)
    shutil.rmtree(clone)
    (tmp_path / "train.py").write_text("raise SystemExit('a user file was imported')")
    where = subprocess.check_output(
        [python, "-c", "import gaitway.train as t; print(t.__file__)"], cwd=tmp_path, text=True
    )
    assert where.startswith(str(site))
    deploy = [python.with_name("gaitway"), "deploy", *TINY_FLAGS, "--set", "epochs=1", "--limit", "7", "--out", "run"]
    subprocess.run([*deploy, "--min-accuracy", "0"], cwd=tmp_path, check=True)
    assert report_of(tmp_path / "run")["passed"]


def requirements(text):
    lines = (line for line in text.splitlines() if line and not line.startswith("#"))
    return {canonicalize_name(each.name): each.specifier for each in map(Requirement, lines)}


def declared():
    return requirements("\n".join(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]))


def test_each_dependency_is_a_range_that_holds_its_pin():
    pins = requirements((ROOT / "constraints.txt").read_text())
    for name, versions in declared().items():
        [pin] = pins[name]
        assert ">=" in [each.operator for each in versions], name
        assert pin.version in versions, name


ON_A_RIG = """
import sys
from importlib.machinery import PathFinder

run, left_out, find = sys.argv[1], sys.argv[2:], PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name in left_out else find(name, *rest)
from support.commands import gaitway

benched = gaitway("bench", run, "--board", "host", "--limit", "7")
assert benched.status == 0, benched.err
for command in (["train", "--recipe", "cnn"], ["fit", "--board", "microbit"]):
    refused = gaitway(*command, "--out", run + "-new")
    assert (refused.status, "copy the run folder here" in refused.err) == (3, True), refused.err
"""


@pytest.mark.slow
def test_a_rig_benches_and_says_why_it_cannot_train(run):
    kept = requirements(subprocess.check_output([sys.executable, ROOT / "scripts/rig_requirements.py"], text=True))
    left_out = declared().keys() - kept.keys()
    assert "torch" in left_out
    subprocess.run([sys.executable, "-c", ON_A_RIG, run, *left_out], cwd=ROOT / "tests", check=True)
