"""Whole recordings with their ranges, and which classes are events."""

import numpy as np
import pytest

from gaitway.core.arrays import pack_arrays
from gaitway.core.errors import InputError
from gaitway.core.files import write_files
from gaitway.ingest.catalog import load_data, read_data
from gaitway.ingest.dataset import Range
from gaitway.ingest.options import DataOptions


@pytest.fixture
def hapt(tmp_path):
    rows = "".join(f"{n} {np.sin(n / 9):.4f} 1\n" for n in range(700))
    files = {f"{sensor}_exp0{n}_user0{n}.txt": rows for sensor in ("acc", "gyro") for n in (1, 2)}
    labels = "".join(f"{n} {n} 5 11 210\n{n} {n} 7 211 300\n{n} {n} 4 301 600\n" for n in (1, 2))
    write_files(tmp_path, files | {"labels.txt": labels})
    return {"data": "hapt-transitions", "source": tmp_path}


def test_a_named_set_keeps_each_experiment_whole(hapt):
    stream = read_data(DataOptions(**hapt)).streams[1]
    assert (stream.samples.shape, stream.subject, stream.name) == ((700, 6), "2", "exp02_user02")
    assert stream.ranges == (Range(10, 210, 4), Range(210, 300, 6), Range(300, 600, 3))


def test_ranges_follow_a_new_rate(hapt):
    stream = read_data(DataOptions(**hapt, resample=25, channels=("gyro_x",))).streams[0]
    assert (stream.samples.shape, stream.ranges[1]) == ((350, 1), Range(105, 150, 6))
    assert stream.samples[105, 0] == pytest.approx(210, abs=0.1)


def test_events_match_whatever_their_case_and_spacing(hapt):
    data, _ = load_data(DataOptions(**hapt, events=("sit to stand", "stand_to_sit")))
    assert (data.events, len(data.classes)) == (("STAND_TO_SIT", "SIT_TO_STAND"), 12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": ("sit_to_stnd",)}, "Did you mean 'SIT_TO_STAND'"),
        ({"events": ("laying", "LAYING")}, "'LAYING' twice"),
        *(({"false_per_hour": value}, "--false-per-hour is") for value in (0, -1, np.nan, np.inf)),
    ],
)
def test_wrong_event_options_are_refused(hapt, options, message):
    with pytest.raises(InputError, match=message):
        load_data(DataOptions(**hapt, **options))


def test_events_need_whole_recordings_and_a_rate(tmp_path):
    values = np.random.default_rng(0).normal(size=(40, 32, 3))
    log = "x,label\n" + "".join(f"{value},a\n" for value in values.flat)
    write_files(tmp_path, {"w.npz": pack_arrays({"X": values, "y": np.arange(40) % 2}), "log.csv": log})
    for name, event, message in (("w.npz", "1", "cut windows"), ("log.csv", "a", "Give --rate")):
        with pytest.raises(InputError, match=message):
            load_data(DataOptions(data=str(tmp_path / name), events=(event,)))
    assert load_data(DataOptions(data=str(tmp_path / "log.csv"), events=("A",), rate=50))[0].events == ("a",)
