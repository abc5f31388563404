"""The classical baseline, the worst person and the disturbed sensor in a report."""

import shutil

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import f1_score
from support.commands import gaitway, report_of
from support.gestures import CHANNELS
from support.wearers import QUICK, WINDOW, wearers, with_samples, write_wearers

from gaitway.train.disturbances import disturbances, score
from gaitway.train.trees import linear_scores

HOST = "--board", "host"
ANY_SCORE = "--min-accuracy=0"  # these models are bad on purpose


def deploy(folder, dataset, *flags):
    data = write_wearers(folder / "logs", dataset)
    outcome = gaitway("deploy", *data, *QUICK, "--hold-out", "--window", WINDOW, *HOST, "--out", folder / "run", *flags)
    assert outcome.status == 0, outcome.err
    return outcome.out, report_of(folder / "run")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Person 6 has the sensor on its side."""
    folder, dataset = tmp_path_factory.mktemp("run"), wearers(("sway", "slide"))
    turned = with_samples(dataset, lambda x: x[:, [1, 0, 2, 4, 3, 5]], "6")
    text, report = deploy(folder, turned, "--orientation=fixed", ANY_SCORE)
    return folder / "run", text, report


def test_each_disturbance():
    time = np.arange(100, dtype=np.float32)[None, :, None]
    cases, still = disturbances(CHANNELS), np.tile(np.arange(1, 7, dtype=np.float32), (1, 100, 1))

    def firsts(name):
        return [change(still)[0, 0].round(4).tolist() for change in cases[name]]

    assert firsts("turned") == [[-1, -2, 3, -4, -5, 6]]
    assert firsts("upside_down") == [[1, -2, -3, 4, -5, -6], [-1, 2, -3, -4, 5, -6]]
    np.testing.assert_allclose(firsts("gain"), np.outer([0.9, 1.1], range(1, 7)), atol=1e-5)
    down = np.tile(np.float32([0, 0, 1]), (1, 1, 2))
    assert [np.degrees(np.arccos(change(down)[0, 0, 2])).round() for change in cases["tilted"]] == [20, 20]
    slopes = [np.diff(change(time)[0, 40:42, 0]).item() for change in cases["rate"]]
    assert slopes == pytest.approx([1 / 0.9, 1 / 1.1], abs=0.03)
    fast = np.sin(2 * time)  # at a third of the rate
    assert [change(fast).std() / fast.std() for change in cases["rate"]] == pytest.approx([1, 1], abs=0.03)
    assert list(disturbances(CHANNELS[:2])) == ["gain", "rate"]


def test_scores_and_the_linear_model_are_scikit_learns():
    random = np.random.default_rng(0)
    labels = random.choice([0, 1, 3], 900, p=[0.6, 0.3, 0.1])
    features = (random.normal(size=(900, 5)) + np.eye(5)[labels]) @ (np.eye(5) + 0.2)
    answers = linear_scores(features, labels, features, 4).argmax(1)
    assert (answers == LinearDiscriminantAnalysis().fit(features, labels).predict(features)).mean() > 0.98
    answers[:9] = 4
    assert score(labels, answers)["macro_f1"] == pytest.approx(f1_score(labels, answers, average="macro"))


@pytest.mark.slow
def test_every_form_of_the_report_has_them(run):
    folder, text, report = run
    entry = report["robustness"]
    assert entry["worst_person"]["person"] == entry["baseline"]["worst_person"]["person"] == "6"
    assert entry["worst_person"]["accuracy"] < 0.1
    assert entry["baseline"]["accuracy"] == pytest.approx(0.5, abs=0.05)
    scores = entry["disturbed"]["scores"]
    assert list(scores) == ["as_recorded", "tilted", "turned", "upside_down", "gain", "rate"]
    assert scores["as_recorded"]["accuracy"] == report["accuracy"]["device"]["accuracy"]
    for page in (text, *((folder / name).read_text() for name in ("report.md", "report.html"))):
        assert [word for word in ("Classical baseline", "Worst person", "upside down") if word not in page] == []


@pytest.mark.slow
def test_it_warns_only_when_the_baseline_wins(tmp_path):
    text, report = deploy(tmp_path, wearers(), "--set=learning_rate=1e-6", "--set=epochs=1", ANY_SCORE)
    assert "The classical baseline wins: its accuracy is 100%" in text
    assert report["passed"]
    text, report = deploy(tmp_path, wearers())
    assert (report["accuracy"]["device"]["accuracy"], report["robustness"]["warnings"]) == (1, [])


@pytest.mark.slow
def test_the_baseline_goes_with_its_own_windows_only(run, tmp_path):
    folder = shutil.copytree(run[0], tmp_path / "copy")
    np.savez(tmp_path / "test.npz", **{name: array[::2] for name, array in np.load(folder / "test.npz").items()})
    assert gaitway("bench", folder, "--windows", tmp_path / "test.npz", ANY_SCORE).status == 0
    entry = report_of(folder)["robustness"]
    assert (entry["baseline"], entry["disturbed"]["windows"]) == (None, 30)
    assert gaitway("bench", folder, "--limit", 4, "--out", tmp_path / "other", ANY_SCORE).status == 0
    assert report_of(tmp_path / "other")["robustness"] == run[2]["robustness"]
