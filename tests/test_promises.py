"""Programs written for a release keep working, and what it stored still opens. support/release.py records one."""

import json
import tarfile
from pathlib import Path

import pytest
from support import release
from support.commands import gaitway, report_of, snapshot
from support.relay import relay

from gaitway.firmware_bridge.build import Firmware
from gaitway.firmware_bridge.launch import launch
from gaitway.profiles.board import load_board
from gaitway.train.recipe import Recipe, load_recipe

RELEASE = Path(__file__).parent / "releases" / "0.1.0"
COMMANDS = json.loads((RELEASE / "commands.json").read_text())
FOLDERS = ("trained", "imported", "fit")
# These follow the machine: its compiler, its libraries and its arithmetic.
VARYING = ("/versions/", "/sha256/", "/onnx/", "/memory/", "/latency/", "/left/", "/real_time/", "/energy/", "/checks/")
VARYING += ("/instructions", "/ms", "/share", "_bytes", "/snr_db", "/kernel", "/model_hash")
VARYING += ("/smallest",)  # it was an emulated machine, and is now a real board


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_and_flag(command):
    now = release.command_line()[command]
    for flag, then in COMMANDS[command].items():
        assert set(now[flag]["choices"]) >= set(then["choices"])
        kept = {"choices": then["choices"]} | ({"default": "default"} if flag == "--recipe" else {})
        assert now[flag] | kept == then, flag  # without --recipe, data that has no events still gets `default`
    assert [flag for flag in now if now[flag]["required"] and flag not in COMMANDS[command]] == []


@pytest.fixture
def stored(tmp_path, monkeypatch):
    with tarfile.open(RELEASE / "runs.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_kept(then, now):
    """Every key is still there, and every figure that does not follow the machine is the same."""
    then, now = release.leaves(then), release.leaves(now)
    assert [path for path in then if path not in now and "/checks/" not in path] == []
    steady = {path: value for path, value in then.items() if not any(part in path for part in VARYING)}
    assert {path: now[path] for path in steady} == steady


@pytest.mark.parametrize("name", FOLDERS)
def test_a_stored_folder_benches_as_it_did(stored, name):
    folder = stored / name
    then, files = report_of(folder), snapshot(folder)
    headers = {part: release.c_interface(folder / part) for part in ("c", "tflm")}
    (stored / "then.json").write_text(json.dumps(then))
    tolerances = "--latency-tolerance", "0.2", "--memory-tolerance", "0.2"
    outcome = gaitway("bench", name, *release.FAST, "--baseline", "then.json", *tolerances)
    assert outcome.status == 0, outcome.out + outcome.err
    assert_kept(then, report_of(folder))
    for part, declarations in headers.items():
        assert len(declarations) > 8
        assert release.c_interface(folder / part) >= declarations
    now = snapshot(folder)
    assert now.keys() >= files.keys()
    kept = [path for path in files if path.suffix in (".safetensors", ".npz", ".toml", ".db", ".csv", ".tflite")]
    assert [path for path in kept if now[path] != files[path]] == []


@pytest.mark.parametrize("name", FOLDERS)
def test_a_stored_folder_compares_and_exports_as_it_did(stored, name):
    then, files = json.loads((stored / name / "compare.json").read_text()), snapshot(stored / name)
    export = stored / f"{name}-export"
    declarations, exported = release.c_interface(export / "src"), snapshot(export)
    assert gaitway("export", name, "--format", "cmake", "--out", export).status == 0
    assert snapshot(stored / name) == files
    assert release.c_interface(export / "src") >= declarations
    assert snapshot(export).keys() >= exported.keys()
    assert gaitway("compare", name, *release.COMPARED).status == 0
    assert_kept(then, json.loads((stored / name / "compare.json").read_text()))


def test_the_stored_firmware_still_serves_its_folder(stored):
    firmware = Firmware((stored / "imported" / "firmware.elf").read_bytes(), None, None, None)
    with launch(load_board(), firmware) as link, relay(link) as port:
        outcome = gaitway("bench", "imported", "--no-flash", "--port", f"socket://127.0.0.1:{port}", "--limit", "2")
    assert outcome.status == 0, outcome.err
    assert "release 0.1.0" in report_of(stored / "imported")["device"]["kernels"]


def test_a_stored_model_is_not_trained_again_and_predicts_as_it_did(stored):
    deploy = json.loads((stored / "commands.json").read_text())[0]
    outcome = gaitway(*deploy, "--out", "trained")
    assert (outcome.status, "The trained model is up to date" in outcome.err) == (0, True), outcome.err
    table = stored / "trained" / "predictions" / "walk.csv"
    then = table.read_text().splitlines()
    assert gaitway("predict", "trained", "walk.csv").status == 0
    assert [line[: len(old)] for old, line in zip(then, table.read_text().splitlines(), strict=True)] == then


def test_a_stored_search_goes_on(stored):
    fit = json.loads((stored / "commands.json").read_text())[2]
    then = json.loads((stored / "fit" / "search.json").read_text())
    assert load_recipe("fit/recipe.toml") == Recipe(**report_of(stored / "fit")["training"]["recipe"])
    outcome = gaitway(*fit, "--out", "fit")
    assert outcome.status == 0, outcome.err
    now = json.loads((stored / "fit" / "search.json").read_text())
    assert (now.keys() >= then.keys(), now["trials"][0].keys() >= then["trials"][0].keys()) == (True, True)


def test_a_stored_profile_and_a_report_of_a_sample_still_serve(stored):
    assert load_board("mine.toml").clock_hz == 48_000_000
    options = "--baseline", "sample.json", "--latency-tolerance", "0.2", "--memory-tolerance", "0.2"
    assert gaitway("bench", "trained", "--limit", "9", *release.FAST, *options).status == 0
