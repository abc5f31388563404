"""One recording from the files or the rows of several sensors."""

import datetime
import shutil

import numpy as np
import pytest

from gaitway.core.errors import InputError
from gaitway.core.files import write_files
from gaitway.ingest.catalog import read_data, read_recordings
from gaitway.ingest.logs.to_dataset import log_streams
from gaitway.ingest.names import sensor_kind, sensor_triples
from gaitway.ingest.options import DataOptions

EPOCH = 1_900_000_000
SIX = [f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"]


def sensor(times, scale=1, header="t (s),x,y,z", stamps=None):
    """Its x is the true time, so that a join can be checked on every sample."""
    stamps = [f"{time:.4f}" for time in times] if stamps is None else stamps
    rows = (f"{s},{scale * t:.4f},{np.sin(t):.4f},{np.cos(9 * t):.4f}\n" for s, t in zip(stamps, times, strict=True))
    return f"{header}\n{''.join(rows)}"


def bare(rows, first=0.0):
    return "".join(f"{first + np.sin(n):.4f} {np.cos(n):.4f} {np.sin(2 * n):.4f}\n" for n in range(rows))


def read(folder, files, **options):
    write_files(folder, files)
    return read_data(DataOptions(data=str(folder), **options))


def names(data):
    return [channel.name for channel in data.channels]


def lag(stream):
    """The most by which the two sensors of a sample differ in true time."""
    return np.abs(stream.samples[:, 0] - stream.samples[:, 3] / 2).max()


def test_other_rates_and_starts_are_joined_by_clock(tmp_path):
    files = {"walk/a_acc.csv": sensor(np.arange(500) / 50), "walk/a_gyro.csv": sensor(1.003 + np.arange(1200) / 100, 2)}
    data = read(tmp_path, files, pattern="{label}/{subject}_{sensor}.csv")
    (stream,) = data.streams
    assert (names(data), data.rate_hz, stream.subject, stream.name) == (SIX, 100, "a", "walk/a_acc.csv")
    assert (stream.start, len(stream.samples)) == (pytest.approx(1.003), 899)
    assert lag(stream) < 0.004


@pytest.mark.parametrize("kind", ["shared stamps", "stamps on arrival"])
def test_stamps_in_bursts_are_spread(tmp_path, kind):
    rows = np.arange(1000)
    stamps = rows // 10 / 10 if kind == "shared stamps" else rows // 10 / 10 + 0.09 + (rows % 10 - 9) / 1e4
    files = {"acc.csv": sensor(rows / 100, stamps=stamps.round(4)), "gyro.csv": sensor(rows[:500] / 50, 2)}
    (stream,) = read(tmp_path, files).streams
    assert (len(stream.samples), lag(stream)) == (pytest.approx(1000, abs=1), pytest.approx(0, abs=0.011))


def test_a_gap_in_one_sensor_parts_the_stream_and_a_dropout_does_not(tmp_path):
    slow = np.delete(np.arange(500), [50, 51, *range(200, 300)]) / 50
    first, second = read(tmp_path, {"acc.csv": sensor(np.arange(1000) / 100), "gyro.csv": sensor(slow, 2)}).streams
    assert (len(first.samples), second.start) == (pytest.approx(400, abs=1), pytest.approx(6, abs=0.011))
    assert max(lag(first), lag(second)) < 0.011


def test_the_shared_clock_counts_and_not_each_files_own(tmp_path):
    def dated(times, scale):
        start = datetime.datetime(2030, 3, 4, 23, 59, 59)
        stamps = [f"{t - times[0]:.2f},{start + datetime.timedelta(seconds=t):%Y-%m-%dT%H:%M:%S.%f}" for t in times]
        return sensor(times, scale, "elapsed (s),time (01:00),x,y,z", stamps)

    times = np.arange(400) / 50
    (stream,) = read(tmp_path, {"acc.csv": dated(times, 1), "gyro.csv": dated(times + 0.5, 2)}).streams
    assert (len(stream.samples), lag(stream)) == (375, pytest.approx(0, abs=1e-3))


def test_files_without_a_header_or_a_clock_are_joined_by_row(tmp_path):
    files = {
        f"{s}_exp{n}_user7.txt": bare(300 + n * (s == "acc"), 5 * (s == "gyro"))
        for s in ("gyro", "acc")
        for n in (0, 3)
    }
    data = read(tmp_path, files, pattern="{sensor}_exp{take}_user{subject}.txt", rate=50, units=("gyro*=rad/s",))
    assert (names(data), [len(stream.samples) for stream in data.streams]) == (SIX, [300, 300])
    assert [sensor_kind(data.channels[axes[0]]) for axes in sensor_triples(data.channels)] == [
        "acceleration",
        "rotation",
    ]
    assert (data.channels[3].unit, data.streams[1].samples[0].tolist()) == ("rad/s", [0, 1, 0, 5, 1, 0])
    assert "3 last rows are left out" in data.warnings[0]


def test_stated_rates_join_files_without_a_clock(tmp_path):
    files = {"acc.txt": "Sample rate: 50 Hz\n" + bare(200), "gyro.txt": "Sample rate: 100 Hz\n" + bare(400)}
    (stream,) = read(tmp_path, files).streams
    np.testing.assert_array_equal(stream.samples[::2, :3], stream.samples[:200, 3:])


def test_sensors_picks_and_orders_and_only_clashing_columns_are_renamed(tmp_path):
    times = np.arange(200) / 50
    files = {"p1_wrist.csv": sensor(times, 1, "t,ax,ay,temp"), "p1_ankle.csv": sensor(times, 2, "t,bx,by,temp")}
    data = read(
        tmp_path, files | {"p1_chest.csv": "broken"}, pattern="{subject}_{sensor}.csv", sensors=("Wrist", "ankle")
    )
    assert names(data)[-3:] == ["bx", "by", "ankle_temp"]


def test_a_phones_exports_in_an_archive(tmp_path):
    times = np.arange(200) / 50
    stamps = [f"{EPOCH * 10**9 + round(t * 1e9)},{t}" for t in times]
    export = {
        "Accelerometer.csv": sensor(times, 1, "time,seconds_elapsed,z,y,x", stamps),
        "Gyroscope.csv": sensor(times, 2, "time,seconds_elapsed,z,y,x", stamps),
        "Location.csv": "time,latitude\n1,50.1\n",
        "Annotation.csv": "",
        "meta/device.csv": "property,value\n",
    }
    write_files(tmp_path / "d", {f"{label}/{name}": text for label in ("run", "sit") for name, text in export.items()})
    data = read_data(DataOptions(data=shutil.make_archive(str(tmp_path / "a"), "zip", tmp_path / "d")))
    assert (data.classes, [s.samples.shape for s in data.streams]) == (("run", "sit"), [(200, 6)] * 2)
    assert "not read: Annotation.csv, Location.csv, device.csv" in data.notes[-1]


def test_a_folder_for_each_sensor_is_no_class(tmp_path):
    data = read(tmp_path, {f"{s}/{label}/1.txt": bare(50) for s in ("acc", "gyro") for label in ("run", "sit")})
    assert (names(data), data.classes) == (SIX, ("run", "sit"))


def test_a_sensors_name_is_a_word_of_its_own(tmp_path):
    data = read(tmp_path, {"accidentAcc.txt": bare(50), "accidentGyro.txt": bare(50)})
    assert names(data)[::3] == ["Acc_x", "Gyro_x"]


def test_the_pattern_that_a_refusal_names_joins_the_files(tmp_path):
    data = read(tmp_path, {"acc_1001.txt": bare(50), "gyro_1002.txt": bare(50)}, pattern="{sensor}_*.txt")
    assert names(data) == SIX


def test_a_pattern_that_calls_the_name_a_label_is_obeyed(tmp_path):
    data = read(tmp_path, {"acceleration.txt": bare(50), "gravity.txt": bare(50)}, pattern="{label}.txt")
    assert (names(data), data.classes, "put {sensor}" in data.warnings[-1]) == (
        list("xyz"),
        ("acceleration", "gravity"),
        True,
    )


def test_files_of_the_same_time_are_not_stacked_silently(tmp_path):
    text = sensor(np.arange(200) / 50, stamps=EPOCH + np.arange(200) / 50)
    assert "recorded at the same time" in read(tmp_path, {"left.csv": text, "right.csv": text}).warnings[0]


@pytest.mark.parametrize(
    ("header", "words", "offset"),
    [("t (s),sensor,x,y,z", ("acc", "gyro"), 0), ("t (s),sensor_id,x,y,z", "14", 0), ("", ("ACC", "GYR"), 7000)],
)
def test_rows_of_several_sensors_in_one_file(tmp_path, header, words, offset):
    rows = [(n / 100, n % 3 == 0) for n in range(600)]
    rows = [(time, which) for time, both in rows for which in range(1 + both)]
    times = np.array([time * (1 + which) for time, which in rows])
    text = sensor(times, 1, header, [f"{time + offset * which:.2f},{words[which]}" for time, which in rows])
    write_files(tmp_path, {"log.csv": text})
    data = read_data(DataOptions(data=str(tmp_path / "log.csv"), columns=() if header else ("t(s)", "what", *"xyz")))
    assert (names(data)[::3], data.classes, data.rate_hz) == ([f"{word}_x" for word in words], (), 100)
    assert lag(data.streams[0]) < 0.011


def test_several_people_in_each_sensors_file(tmp_path):
    def people(rate, scale):
        times = np.tile(np.arange(4 * rate) / rate, 2)
        stamps = [f"{t:.2f},p{2 * n // len(times)}" for n, t in enumerate(times)]
        return sensor(times, scale, "t (s),subject,x,y,z", stamps)

    data = read(tmp_path, {"acc.csv": people(50, 1), "gyro.csv": people(25, 2)})
    assert [(s.subject, len(s.samples), lag(s) < 0.021) for s in data.streams] == [("p0", 200, True), ("p1", 200, True)]


def test_one_sensors_file_of_an_excerpt_brings_the_others(tmp_path):
    ranges = "file,start,end,label\ngyro_1.txt,1,2,Fall\ngyro_1.txt,2,3,new\nacc_2.txt,0,1,fall\n"
    write_files(tmp_path, {f"{s}_{n}.txt": bare(200) for s in ("acc", "gyro") for n in (1, 2)} | {"r.csv": ranges})
    options = DataOptions(pattern="{sensor}_{take}.txt", rate=50, ranges=tmp_path / "r.csv")
    (log,) = read_recordings(tmp_path / "acc_1.txt", options, excerpt=True)
    (stream,) = log_streams(log, 25, ["walk", "fall"])
    assert (stream.samples.shape, [(r.start, r.stop, r.label) for r in stream.ranges]) == ((100, 6), [(25, 50, 1)])


TIMED = sensor(np.arange(100) / 50)


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({"acc_1001.txt": bare(50), "gyro_1002.txt": bare(50)}, {}, r'--pattern "\{sensor\}_\*\.txt"'),
        ({"acc.txt": bare(50), "gyro.txt": bare(100)}, {}, "100 rows and .* has 50, with no clock"),
        ({"acc.csv": TIMED, "gyro.csv": sensor(9 + np.arange(100) / 50)}, {}, "no time in common"),
        ({"acc.csv": TIMED, "gyro.csv": TIMED}, {"sensors": ("giro",)}, "giro"),
        ({"acc.csv": TIMED, "gyro.csv": TIMED}, {"sensors": ("acc", "ACC")}, "twice"),
        ({"acc.csv": TIMED, "gyro.csv": "x,y\n"}, {}, "leave gyro out with --sensors"),
        ({"walk.csv": TIMED}, {"sensors": ("acc",)}, r"Put \{sensor\} in --pattern"),
    ],
    ids=range(7),
)
def test_what_cannot_be_joined_is_refused(tmp_path, files, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files, **options)
