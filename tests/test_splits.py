"""No sample is both learnt from and scored, and every class is trained on."""

from dataclasses import replace

import numpy as np
import pytest
from support.commands import gaitway
from support.gestures import CHANNELS, csv_text
from support.wearers import WINDOW, wearers, write_wearers

from gaitway import DataOptions, InputError
from gaitway.core.files import write_files
from gaitway.core.signal import Signal
from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import Range, Stream, cut_windows
from gaitway.ingest.splits.copies import without_copies
from gaitway.ingest.splits.fingerprints import fingerprints_of
from gaitway.ingest.splits.overlap import touches
from gaitway.ingest.splits.split import untrained_classes
from gaitway.train.plan import Wishes, plan_run


def loaded(folder, dataset=None, **options):
    if dataset:
        write_wearers(folder, dataset)
    return load_data(DataOptions(data=folder, pattern="{label}/p{subject}.csv", rate=50, window=WINDOW, **options))


def sizes(dataset):
    return {
        person: sum(len(r.samples) for r in dataset.recordings if r.subject == person) for person in dataset.subjects
    }


def with_clock(samples, start):
    head, *rows = csv_text(samples).splitlines()
    return "\n".join([f"time (s),{head}", *(f"{start + row / 50:.2f},{text}" for row, text in enumerate(rows))])


def test_a_person_made_of_two_others_files_counts_once(tmp_path):
    data = wearers(people=range(2, 6))
    files = {f"{data.classes[r.label]}/p{r.subject}.csv": with_clock(r.samples, 1.7e9) for r in data.recordings}
    for recording in (data.recordings[0], data.recordings[4]):
        files[f"{data.classes[recording.label]}/p1.csv"] = with_clock(recording.samples, 1.7e9 + 86_400)
    write_files(tmp_path, files)
    dataset, _ = loaded(tmp_path)
    assert sizes(dataset) == dict.fromkeys("2345", 960)
    assert "bounce/p1.csv repeats bounce/p2.csv" in dataset.warnings[0] and "is left of 1" in dataset.warnings[0]
    assert "p1.csv repeats" in gaitway("inspect", tmp_path, "--pattern", "{label}/p{subject}.csv").err


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("saved", [lambda x: x, lambda x: x.round(3), lambda x: (x * 9.80665).round(3) / 9.80665])
def test_only_the_copied_stretch_is_cut_out(seed, saved):
    random = np.random.default_rng(seed)
    first, second = (np.cumsum(random.normal(0, 0.1, (900, 3)), 0).astype(np.float32) for _ in "ab")
    first[400:500] = first[400]  # a still stretch has no hashes of its own
    start, place = random.integers(100, 300, 2)
    second[place : place + 400] = saved(first[start : start + 400])
    streams = tuple(Stream(x, (Range(0, 900, 0),), name, name, name) for x, name in ((first, "a"), (second, "b")))
    kept = without_copies(replace(wearers(), streams=streams), test_people=["a"]).streams
    assert [(s.subject, len(s.samples)) for s in kept] == [("a", 900), ("b", place), ("b", 500 - place)]


def test_a_coarse_sensor_at_rest_is_no_copy():
    random = np.random.default_rng(0)
    streams = [Stream((random.random((20_000, 3)) < 0.05).astype(np.float32), (), str(n)) for n in range(4)]
    dataset = replace(wearers(), streams=tuple(streams))
    assert without_copies(dataset) is dataset


@pytest.mark.parametrize("window", [32, 40, 128])
def test_any_window_of_what_was_learnt_is_known(window):
    learnt, other = np.random.default_rng(0).normal(size=(2, 2000, 6)).astype(np.float32)
    signal = Signal(channels=CHANNELS, rate_hz=50, window=window, hop=1, mean=[0] * 6, deviation=[1] * 6, classes=["a"])
    memory = fingerprints_of([learnt], signal)
    assert memory.know(learnt[start : start + window] for start in range(0, 1800, 7)).all()
    assert memory.know([learnt[100:400].round(3)]).all()
    assert not memory.know(other[start : start + window] for start in range(0, 1800, 7)).any()
    assert window < 64 or len(memory.hashes) < len(learnt) / 6


def overlapping_windows():
    data = replace(wearers(), hop=WINDOW // 4)
    windows = cut_windows(data, data.subjects)
    windows = windows.take(np.random.default_rng(0).permutation(len(windows)))
    return windows.array(), windows.labels, windows.subjects


def parts_of(path, **options):
    dataset, split = load_data(DataOptions(data=path, rate=50, **options))
    return cut_windows(dataset, split.train + split.validation).array(), cut_windows(dataset, split.test).array(), split


@pytest.mark.parametrize(("groups", "holds_for"), [("people", "new people"), ("folds", "these people")])
def test_groups_that_overlap_are_no_people(tmp_path, groups, holds_for):
    x, y, people = overlapping_windows()
    np.savez(tmp_path / "w.npz", X=x, y=y, groups=people if groups == "people" else np.arange(len(x)) % 4)
    train, test, split = parts_of(tmp_path / "w.npz")
    assert (split.holds_for, touches(test, train).any(), len(test) > 80) == (holds_for, False, True)


def test_copied_windows_count_once(tmp_path):
    x, y, people = overlapping_windows()
    again = people == "6"
    np.savez(tmp_path / "w.npz", X=[*x, *x[again]], y=[*y, *y[again]], subjects=[*people, *"7" * again.sum()])
    dataset, _ = load_data(DataOptions(data=tmp_path / "w.npz", rate=50))
    assert (len(dataset.recordings), dataset.subjects) == (len(x), list("123456"))


@pytest.mark.parametrize(("named", "holds_for"), [(False, "unknown"), (True, "new people")])
def test_a_files_own_split_is_kept(tmp_path, named, holds_for):
    x, y, people = overlapping_windows()
    own = people == "1"
    arrays = {"x": x, "y": y} | ({"subject": people} if named else {})
    np.savez(
        tmp_path / "w.npz",
        **{f"{n}_{part}": a[at] for n, a in arrays.items() for part, at in (("train", ~own), ("test", own))},
    )
    _, test, split = parts_of(tmp_path / "w.npz")
    assert ({w.tobytes() for w in test}, split.holds_for) == ({w.tobytes() for w in x[own]}, holds_for)


def test_an_own_split_that_leaks_is_refused(tmp_path):
    x, y, _ = overlapping_windows()
    np.savez(tmp_path / "w.npz", x_train=x[100:], y_train=y[100:], x_test=x[:100], y_test=y[:100])
    with pytest.raises(InputError, match="overlap its training windows"):
        parts_of(tmp_path / "w.npz")


def test_folders_named_training_and_testing_are_the_split(tmp_path):
    data = wearers()
    part = {person: "testing" if person == "2" else "training" for person in data.subjects}
    write_files(
        tmp_path, {f"{part[r.subject]}/{r.label}/{r.subject}.csv": csv_text(r.samples) for r in data.recordings}
    )
    dataset, split = load_data(DataOptions(data=tmp_path, rate=50, window=WINDOW))
    assert {s.name for s in dataset.streams if s.subject in split.test} == {f"testing/{n}/2.csv" for n in range(3)}


def with_rare_class(people, recorders):
    data = wearers(people=range(1, people + 1))
    return replace(data, recordings=tuple(r for r in data.recordings if r.label != 2 or r.subject in recorders))


@pytest.mark.parametrize(
    ("people", "recorders"),
    [(5, ("1", "5")), (8, ("1", "5")), (2, ("2",)), (4, ("3",)), (9, ("1", "5", "9")), (9, ("9",))],
)
def test_every_model_learns_every_class(tmp_path, people, recorders):
    dataset, split = loaded(tmp_path, with_rare_class(people, recorders))
    plan = plan_run(dataset, split, Wishes())
    for task in plan.tasks:
        assert untrained_classes(task.dataset, task.split.train + task.split.validation) == []
        trained = cut_windows(task.dataset, task.split.train + task.split.validation).array()
        assert not (task.split.test and touches(plan.test.of(task.split.test).windows, trained).any())
    assert (2 in plan.test.labels) == (len(recorders) > 1)
    assert not any("missing" in warning for warning in dataset.warnings)


@pytest.mark.parametrize(("people", "folds"), [(2, 2), (5, 5), (6, 4), (8, 4), (9, 0)])
def test_few_people_are_all_tested_once(tmp_path, people, folds):
    dataset, split = loaded(tmp_path, wearers(people=range(1, people + 1)))
    plan = plan_run(dataset, split, Wishes())
    assert len(plan.folds) == folds
    if folds:
        assert sorted(person for fold in plan.folds for person in fold.split.test) == dataset.subjects
        assert (list(plan.shipped.split.train), len(plan.test.labels)) == (dataset.subjects, people * 45)


def test_a_class_that_only_named_test_people_have_is_refused(tmp_path):
    with pytest.raises(InputError, match="Only the test data has 'twist'"):
        loaded(tmp_path, with_rare_class(4, ("3",)), test_subjects="3")


def test_people_who_share_no_class_are_tested_on_their_own_recordings(tmp_path):
    data = wearers(people=range(1, 4))
    dataset, split = loaded(tmp_path, replace(data, recordings=data.recordings[::4]))
    assert (split.holds_for, set(cut_windows(dataset, split.test).labels)) == ("these people", {0, 1, 2})


def test_a_class_of_copies_is_refused(tmp_path):
    data = wearers(("sway", "twist"))
    again = [replace(r, label=2) for r in data.recordings if r.label == 0]
    with pytest.raises(InputError, match="Every recording of 'wave' is a copy"):
        loaded(tmp_path, replace(data, classes=(*data.classes, "wave"), recordings=(*data.recordings, *again)))


@pytest.mark.parametrize("lengths", [6, 7, 9, 14])
def test_one_short_recording_of_each_class_is_enough(tmp_path, lengths):
    own = (r for r in wearers().recordings if r.subject == "1")
    short = tuple(replace(r, samples=np.resize(r.samples, (lengths * WINDOW, 6))) for r in own)
    random = np.random.default_rng(0)
    short = tuple(replace(r, samples=r.samples + random.normal(0, 0.01, r.samples.shape)) for r in short)
    dataset, split = loaded(tmp_path, replace(wearers(), recordings=short))
    for part in (split.train, split.validation, split.test):
        assert set(cut_windows(dataset, part).labels) == set(range(len(dataset.classes)))


def test_too_little_for_a_test_is_refused(tmp_path):
    short = tuple(replace(r, samples=r.samples[: 3 * WINDOW]) for r in wearers().recordings if r.subject == "1")
    with pytest.raises(InputError, match=f"too short to hold out a test. Record at least {6 * WINDOW} samples"):
        loaded(tmp_path, replace(wearers(), recordings=short))
