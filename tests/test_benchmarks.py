"""A quick run of each script in benchmarks/, on small data. The test of `NAME.py` is called `test_NAME`."""

import re
import runpy
from itertools import product
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support.commands import ROOT, gaitway, report_of
from support.made_up_sets import write_hapt, write_uci_har
from support.models import save_windows, waves
from support.wearers import wearers
from support.workouts import RATE, workout, write_workouts

from gaitway.core.files import write_files
from gaitway.ingest.dataset import cut_windows

BENCHMARKS = ROOT / "benchmarks"
# These are no scripts. The scripts import them.
MODULES = {
    "arguments",
    "counting_sets",
    "imported_keras",
    "imported_torch",
    "milliseconds",
    "people_sets",
    "shapes",
    "tables",
    "tracing",
}
BRIEFLY = "--set=epochs=1", "--set=batches=2"
SMALL = "--set=widths=8,8,8", "--set=epochs=8", "--set=batch_size=16", "--set=learning_rate=0.02"


@pytest.fixture
def script(request, tmp_path, monkeypatch, capsys):
    """Runs the test's script in an empty folder, and returns what it printed."""
    path = BENCHMARKS / f"{request.function.__name__.removeprefix('test_')}.py"
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(BENCHMARKS)

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr("sys.argv", [str(path), *map(str, arguments)])
        try:
            runpy.run_path(str(path), run_name="__main__")
        except SystemExit as end:
            assert not end.code
        return capsys.readouterr().out

    return run


def tables(text):
    """Each Markdown table, as rows that map its headings to their cells."""
    found = []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        heading, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table.splitlines())
        found.append([dict(zip(heading, row, strict=True)) for row in rows])
    return found


def number(cell):
    return float(re.search(r"-?[\d.]+", cell.replace(",", ""))[0])


def column(table, heading):
    return [row[heading] for row in table]


def figures(table, heading):
    return [number(cell) for cell in column(table, heading)]


@pytest.fixture(scope="module")
def uci_har(tmp_path_factory):
    return write_uci_har(tmp_path_factory.mktemp("uci-har"))


@pytest.fixture(scope="module")
def hapt(tmp_path_factory):
    return write_hapt(tmp_path_factory.mktemp("hapt"))


@pytest.fixture
def windows(tmp_path):
    return save_windows(tmp_path / "waves.npz", waves(window=64, people=8))


def test_every_script_has_a_quick_run():
    scripts = {path.stem for path in BENCHMARKS.glob("*.py")} - MODULES
    assert {name for name in scripts if f"test_{name}" not in globals()} == set()


@pytest.mark.slow
def test_compile_time(script):
    [table] = tables(script(60))
    assert column(table, "File") == [".tflite", ".onnx"] * 3
    assert min(figures(table, "60")) > 0


@pytest.mark.slow
def test_intervals(script):
    flags = "--draws=1", "--keep=draws", "--set=widths=8,8,8", "--set=experts=1", "--set=epochs=3"
    [[row]] = tables(text := script(*flags))
    assert (row["Data"], row["Intervals that hold"]) == ("demo", "1 of 1")
    assert 0 < number(row["Low end"]) < number(row["Reported"]) < number(row["High end"]) < 100
    assert script(*flags) == text


@pytest.mark.slow
def test_counting(script, tmp_path):
    for person in range(4):
        samples, ranges = workout(person, sets=4, rest_s=(3, 4))
        stamps = np.arange(4 * len(samples)) * 250 // RATE
        rows = [f"1,{ms},{x},{y},{z}\n" for ms, (x, y, z) in zip(stamps, 9.81 * samples.repeat(4, 0), strict=True)]
        stem, walks = f"ulift/S{person}/S{person}", ""
        files = {f"{stem}_whole.csv": "".join(rows), f"{stem}_whole.info": ""}
        for number, (start, stop, name, count) in enumerate(ranges):
            files[f"{stem}_segment{number}_00.csv"] = "".join(rows[4 * start : 4 * stop])
            files[f"{stem}_segment{number}_00.info"] = f"\n0,{name},{count or 1}\n"
            frames = "".join("{{ {:.0f}, {:.0f}, {:.0f}}},\n".format(*each) for each in 1000 * samples[start:stop])
            walks += f"//> TEST_NAME {name}\n//> TEST_EXPECTED {count or 0}\n{frames}"
        write_files(tmp_path, files | {f"pebble/{person}.c": walks})
    sets = "--ulift=ulift", "--only=pairs", "--only=workouts", "--pairs=1", "--pebble=pebble"
    counts, segments = tables(script(*sets, *SMALL, "--set=epochs=3", "--set=updates=20"))
    assert column(counts, "Data") == column(segments, "Data") == ["uLift pairs", "uLift workouts", "Pebble"]
    assert (figures(counts, "Sets"), figures(segments, "Segments")) == ([3, 3, 3], [3, 9, 4])
    assert min(figures(segments, "Flash B")) > 6000


def test_cycles(script):
    [[*layers, whole]] = tables(script(BENCHMARKS / "models/ref_tiny.tflite", "--flash", "line_bytes=16"))
    assert sum(figures(layers, "MACs")) == number(whole["MACs"])
    assert sum(figures(layers, "Cycles")) == pytest.approx(number(whole["Cycles"]), rel=0.01)
    assert number(whole["ms, modelled"]) == pytest.approx(number(whole["Cycles"]) / 120_000, abs=0.001)


@pytest.mark.slow
def test_events(script, hapt, windows, tmp_path):
    [[found]] = tables(script("found", "--source", hapt, "--seeds", 1, *SMALL, "--set=batches=10"))
    assert re.fullmatch(r"[1-9]\d? of 12", found["found"])
    [[cost]] = tables(script("cost", *tmp_path.glob("runs/events/*.safetensors")))
    added, share = map(number, cost["detector's"].split())
    assert share == pytest.approx(100 * added / number(cost["instructions"]), abs=0.1)
    [unknown] = tables(script("unknown", "--data", windows, "--seeds", 1, *BRIEFLY))
    *classes, mean = figures(unknown, "its own")
    assert (len(classes), mean) == (3, pytest.approx(np.mean(classes), abs=0.1))


@pytest.mark.slow
def test_few_labels(script, uci_har, windows, tmp_path):
    arguments = "--uci-har", uci_har, "--wisdm", windows, "--seeds", 1, "--jobs", 1, "--labels", 30, *BRIEFLY
    [table] = tables(script(*arguments))
    assert column(table, "Data") == ["UCI HAR", "WISDM"]
    for row in table:
        best = [max(number(row[name]) for name in names) for names in (("Encoder-decoder", "Ladder"), ("LR", "CNN"))]
        assert number(row["Over supervised"]) == pytest.approx(best[0] - best[1], abs=0.2)
    assert "Pseudo-label" in (tmp_path / "runs/few-labels/few-labels.svg").read_text()


@pytest.mark.slow
def test_frontend(script, tmp_path):
    data = *write_workouts(tmp_path), "--pattern={subject}.csv", "--test-subjects=5"
    assert gaitway("train", *data, *SMALL, *BRIEFLY, "--set=updates=20", "--out=run").status == 0
    assert gaitway("compile", "run").status == 0
    [table] = tables(script("run", "--imu=lis2dw12", "--imu=lsm6dsox"))
    assert (column(table, "IMU"), figures(table, "Rate Hz")) == (["lis2dw12", "lsm6dsox"], [25, 26])
    assert 0 < min(figures(table, "Flash B")) < max(figures(table, "Flash B")) < 1500


def test_flash_plot(script, tmp_path):
    script("--out", tmp_path)
    drawn, published = (ElementTree.parse(folder / "accuracy-flash.svg") for folder in (tmp_path, ROOT / "docs"))
    words = [[text.text for text in picture.iterfind(".//{*}text")] for picture in (drawn, published)]
    assert words[0] == words[1] and "lego-local" in words[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_imported(script, hapt, monkeypatch):
    monkeypatch.setenv("KERAS_BACKEND", "torch")  # as in test_keras.py, since a process has one backend
    [table] = tables(script("--source", hapt, "--epochs", 1, "--limit", 2, "--only", "TCN"))
    assert column(table, "From") == ["torch", "Keras"]
    assert all(0 < number(row["MACs"]) < number(row["Instructions"]) for row in table)


@pytest.mark.slow
def test_kernels(script, monkeypatch):
    """The script itself fails if a run is not bit-exact, or if a count of instructions or cycles misses its target."""
    monkeypatch.delenv("GAITWAY_MLPERF_TINY", raising=False)
    found = tables(script("--quick"))
    assert [len(table) for table in found] == [1, 1, 5, 2, 1, 1]
    assert all(number(row["Instructions"]) < number(row["Portable"]) for row in found[2])


@pytest.mark.slow
def test_loading(script):
    [table] = tables(script("--rows", 30_000, "--files", 160))
    assert (figures(table, "Files"), figures(table, "Rows")) == ([1, 160], [30_000, 20_000])
    assert min(figures(table, "CPU seconds")) > 0


@pytest.mark.slow
def test_methods(script, uci_har, tmp_path):
    [table] = tables(script("--source", uci_har, "--seeds", 1, "--limit", 12, *BRIEFLY))
    reports = [report_of(tmp_path / "runs/methods" / name) for name in ("ladder-0", "fccl-0")]
    assert figures(table, "Flash B")[::2] == [report["memory"]["flash_bytes"] for report in reports]
    assert [report["training"]["windows"]["labelled"] for report in reports] == [60, 168]
    cosines = np.diag(reports[0]["similarity"]["cosines"])
    assert number(table[0]["Cosine within, between"]) == pytest.approx(cosines.mean(), abs=0.01)


def test_paper_sizes(script):
    [[row]] = tables(script("--only", "local-uci-har"))
    published = tables((ROOT / "docs/results.md").read_text())
    assert any(row in table for table in published)


@pytest.mark.slow
def test_phone(script, run):
    assert gaitway("compile", run, "--board", "host").status == 0
    agreement, *accuracies = map(float, re.findall(r"([\d.]+)%", script(run)))
    assert agreement > 95
    assert accuracies == pytest.approx([accuracies[0]] * 3, abs=5)


@pytest.mark.slow
def test_quantising(script, hapt):
    models, (narrow, wide) = tables(script("hapt", hapt, "--steps", 40))
    assert len(models) == 6
    assert figures(models, "With --data") == pytest.approx(figures(models, "Float"), abs=15)
    assert max(figures(models, "Float")) > 90
    assert number(narrow["RAM B"]) < number(wide["RAM B"])


@pytest.mark.slow
def test_recipes(script, uci_har, tmp_path):
    arguments = "--source", uci_har, "--seeds", 1, "--only", "lego", "--paper-epochs", 1, "--limit", 2
    [lego], (merged, _), papers = tables(script(*arguments, "--set=widths=8,8,8", *BRIEFLY))
    accuracy = report_of(tmp_path / "runs/recipes/lego-0")["accuracy"]["device"]["accuracy"]
    assert number(lego["Device %"]) == pytest.approx(100 * accuracy, abs=0.01)
    assert merged["Network"].endswith("merged")
    assert column(papers, "Network") == ["baseline", "predsim"]
    headings = [list(table[0]) for table in tables((ROOT / "docs/results.md").read_text())]
    assert list(lego) in headings and list(papers[0]) in headings


def test_soak(script):
    [table] = tables(script("--windows", 30))
    assert figures(table, "Windows") == list(range(3, 31, 3))
    assert set(figures(table, "Mismatched")) == {0}


@pytest.mark.slow
def test_teaching(script, tmp_path):
    dataset = wearers()
    cut = cut_windows(dataset, dataset.subjects)
    channels = [f"{channel.name} ({channel.unit})" for channel in dataset.channels]
    np.savez(
        tmp_path / "own.npz", windows=cut.array(), labels=cut.labels, subjects=cut.subjects, channels=channels, rate=50
    )
    taught, [*_, costs], new = tables(script("--data=own.npz", "--wisdm=own.npz", "--seeds=1", *SMALL))
    assert column(taught, "Data") == ["wisdm", "wisdm-fixed", "own", "own, turned"]
    assert number(costs["More flash B"]) > 0
    assert len(new) == 4 and number(new[-1]["Recall %"]) > 50


def test_uneven_classes(script, windows):
    arguments = "--data", windows, "--labels", 12, "--seeds", 1, "--epochs", 1, "--set=batches=2"
    [[row]] = first = tables(script(*arguments))
    assert number(row["Gain"]) == pytest.approx(number(row["ladder"]) - number(row["With that orientation"]), abs=0.2)
    assert tables(script(*arguments)) == first  # from the stored scores


def test_validate(script, windows):
    mean, *folds = map(float, re.findall(r"([\d.]+)%", script("cnn", "--data", windows, *SMALL, "--set=epochs=3")))
    assert len(folds) == 4
    assert min(folds) - 0.1 <= mean <= max(folds) + 0.1


@pytest.mark.slow
def test_wearers(script, hapt, tmp_path):
    arguments = "--hapt", hapt, "--only", "hapt-any", "--seeds", 1, "--sent", 2, "--rotations", 2
    [scores], [disturbed] = tables(script(*arguments, *SMALL))
    assert (scores["Data"], scores["Orientation"]) == ("hapt", "any")
    report = report_of(tmp_path / "runs/wearers/hapt-any-0")
    upside_down = report["robustness"]["disturbed"]["scores"]["upside_down"]["accuracy"]
    assert number(disturbed["Upside down"]) == pytest.approx(100 * upside_down, abs=0.1)
    assert number(disturbed["Worst of 2 rotations"]) > 0


@pytest.mark.slow
def test_few_people(script, tmp_path):
    random = np.random.default_rng(0)
    for person, activity, sensor in product(range(1600, 1605), "AB", ("acc_w", "gyr_w", "acc_p", "gyr_p")):
        rows = random.normal([0, 9.8, 0], 1 + 3 * (activity == "B"), (3600 + person % 2 * 900, 3))
        (tmp_path / sensor).mkdir(exist_ok=True)
        pd.DataFrame(rows, columns=list("xyz")).to_parquet(
            tmp_path / sensor / f"0_{sensor}_{person}_{activity}.parquet"
        )
    for person, label in product("abcde", range(10)):
        moves = np.arange(200) % 50 < 20
        acceleration, rotation = random.normal(0, 0.1, (2, 200, 3)) + moves[:, None] * (label - 4.5)
        np.savez(
            tmp_path / f"{person}_{label}_fullSet", acc=acceleration, gyro=rotation, targets=np.c_[moves, moves, moves]
        )
    arguments = "--wisdm-2019", tmp_path, "--uhh", tmp_path, "--draws=1", "--jobs=1", "--set=widths=8,8,8", *BRIEFLY
    [table] = tables(text := script(*arguments))
    assert column(table, "Data")[1:4] == ["WISDM 2019, watch", "WISDM 2019, phone", "UHH gestures"]
    *activities, _, mean = figures(table, "Baseline of one %")
    assert (min(activities) > 50, mean) == (True, pytest.approx(np.mean(activities), abs=0.1))
    assert script(*arguments) == text  # from the stored scores
