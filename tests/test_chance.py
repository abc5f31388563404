"""Intervals, the paired test against a baseline, and the checks that a broken model fails."""

import numpy as np
import pytest

from gaitway import Budget
from gaitway.core.intervals import interval
from gaitway.deploy.device import windows
from gaitway.deploy.report import scores
from gaitway.deploy.report.baseline import check_of
from gaitway.deploy.report.comparison import Side, comparison
from gaitway.deploy.report.soundness import CLASSICAL, GUESSING, NEVER_FOUND, QUANTISING, soundness_rows

CLASSES = ["a", "b", "c"]


def people_and_labels(people=3, counts=(50, 50, 50)):
    labels = np.tile(np.repeat(np.arange(len(counts)), counts), people)
    return np.repeat(np.arange(people), sum(counts)).astype(str), labels


@pytest.mark.parametrize("count", [3, 5, 10])
def test_the_interval_holds_where_people_differ_and_windows_go_wrong_together(count):
    random, (people, labels), held = np.random.default_rng(count), people_and_labels(count), 0
    for _ in range(200):
        cells = random.beta(
            *(2 * np.array([own := random.beta(17, 3, (count, 1)), 1 - own])), (count, 3)
        )  # the mean is 0.85
        low, high = interval(random.random(len(labels)) < np.repeat(cells, 50), labels, people)
        held += low <= 0.85 <= high
    assert held >= 185


def test_more_people_narrow_the_interval_and_more_windows_do_not():
    def width(count, each):
        people, labels = people_and_labels(count, (each,) * 3)
        low, high = interval(np.arange(len(labels)) % 10 < 7 + people.astype(int) % 3, labels, people)
        return high - low

    assert width(30, 50) < width(3, 50) / 3
    assert width(3, 5000) > 0.9 * width(3, 50)


@pytest.mark.parametrize("people", [None, np.arange(40) // 20])
def test_a_flawless_score_is_not_certain(people):
    low, high = interval(np.ones(40, bool), np.arange(40) % 2, people)
    assert (0.3 < low < 0.9, high) == (True, 1)


def scored(labels, answers, people, exact=None):
    floats = scores.headline(labels, answers if exact is None else exact)
    details = scores.details(labels, answers, CLASSES[: labels.max() + 1], people)
    return {"device": scores.headline(labels, answers), "float": floats, "windows": len(labels), **details}


def failed(labels, answers, people, budget=None, exact=None, trees=None):
    robustness = {"figure": "accuracy", "baseline": trees and {"accuracy": trees}}
    rows = soundness_rows(
        budget or Budget(), {"accuracy": scored(labels, answers, people, exact), "robustness": robustness}
    )
    return [row["name"] for row in rows if row["failure"]]


def mostly(labels, share, random):
    return np.where(random.random(len(labels)) < share, labels, random.integers(labels.max() + 1, size=len(labels)))


@pytest.mark.parametrize("seed", range(10))
def test_guessing_fails_and_a_sound_model_on_little_data_passes(seed):
    random, (people, labels) = np.random.default_rng(seed), people_and_labels(counts=(60, 20, 20))
    assert GUESSING in failed(labels, random.permutation(labels), people)
    assert failed(labels, random.permutation(labels), people, Budget(min_accuracy=0)) == []
    people, labels = people_and_labels(1, (7, 7, 7))
    assert failed(labels, mostly(labels, 0.8, random), people, trees=0.95) == []


def test_a_rare_class_must_be_found_and_may_cost_some_accuracy():
    people, labels = people_and_labels(counts=(100, 100, 2))
    assert failed(labels, labels % 2, people) == [NEVER_FOUND]
    people, labels = people_and_labels(counts=(100, 3))
    assert failed(labels, labels | (np.arange(len(labels)) % 10 == 0), people) == []


def test_a_model_far_under_the_trees_or_its_float_form_fails():
    random, (people, labels) = np.random.default_rng(0), people_and_labels()
    weak = mostly(labels, 0.55, random)
    assert failed(labels, weak, people, trees=0.8) == []
    assert failed(labels, weak, people, trees=0.98) == [CLASSICAL]
    assert failed(labels, weak, people, exact=labels) == [QUANTISING]


def against(lost, budget, paired=True):
    """The failures of a model that gets these windows wrong, which the baseline got right."""
    people, labels = people_and_labels()
    answers = labels.copy()
    answers[lost] = (labels[lost] + 1) % 3
    before = scored(labels, labels, people)
    if not paired:
        del before["right"]
    test = windows.TestSet("", labels, labels=labels, subjects=people)
    changes = comparison("then", Side(before, None), Side(scored(labels, answers, people), None), test)["changes"]
    return [check.failure for change in changes if (check := check_of(change, budget)).failure]


@pytest.mark.parametrize("paired", [True, False])
def test_a_loss_by_chance_is_told_from_a_real_one(paired):
    few, many = [3, 4, 160, 320], [*range(0, 50, 2), *range(150, 200, 2), *range(300, 350, 2)]
    assert [text for text in against(few, Budget(), paired) if "Recall" in text] == []
    assert any(
        "Recall of a" in text and "more than chance explains" in text for text in against(many, Budget(), paired)
    )
    assert any("Chance could explain" in text for text in against(few, Budget(recall_tolerance=0.01), paired))
