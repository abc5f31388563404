"""Workbooks, Parquet, arrays, CBOR and micro:bit's JSON give what a CSV file of their samples would."""

import io
import json
import zipfile

import cbor2
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.logs import Read, csv, log, motion, ods, timed, xlsx, zipped

from gaitway.core.errors import InputError
from gaitway.ingest import archives
from gaitway.ingest.logs.parse import parquet, table, workbook

VALUES = motion()
TITLES = ["time", "ax", "ay", "az"]
SHEET = [TITLES, *timed(VALUES)]


def saved(write, *arguments):
    write(buffer := io.BytesIO(), *arguments)
    return buffer.getvalue()


def as_parquet(time):
    return saved(pd.DataFrame(VALUES, columns=TITLES[1:]).assign(time=time).to_parquet)


def acquisition(values):
    sensors = [{"name": f"acc{axis}", "units": "m/s2"} for axis in "XYZ"]
    return cbor2.dumps({"payload": {"interval_ms": 16, "sensors": sensors, "values": values.tolist()}})


FILES = {
    "a.xlsx": xlsx({"log": SHEET}),
    "seconds.parquet": as_parquet(np.arange(300) / 50),
    "dates.parquet": as_parquet(pd.date_range("2030-03-04 10:20", periods=300, freq="20ms", tz="UTC")),
    "durations.parquet": as_parquet(pd.to_timedelta(np.arange(300) * 20, "ms")),
    "fields.npy": saved(np.save, np.rec.fromrecords(SHEET[1:], names=TITLES)),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_its_samples(tmp_path, name):
    read = Read(tmp_path, {name: FILES[name]})
    assert read.shape == (300, 50, "ax, ay, az")
    assert_allclose(read.samples, VALUES, atol=1e-6)


@pytest.mark.parametrize("name", ["a.xlsx", "seconds.parquet", "fields.npy", "a.cbor"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    content = FILES.get(name) or acquisition(VALUES)
    with pytest.raises(InputError, match=rf"{name} is (not a readable|not valid)"):
        Read(tmp_path, {name: content[: len(content) // 2]})


def test_a_sheet_for_each_sensor_is_joined_as_phyphox_exports_them(tmp_path):
    def sheet(unit, values):
        return [["Time (s)", *(f"{axis} ({unit})" for axis in "XYZ")], *timed(values)]

    about = [["event", "experiment time"], ["START", 0], ["PAUSE", 6]]
    sheets = {"Accelerometer": sheet("g", VALUES), "Gyroscope": sheet("rad/s", motion(seed=1)), "Metadata Time": about}
    read = Read(tmp_path, {"a.xlsx": xlsx(sheets)})
    assert [read.roles[name] for name in sheets] == ["sensor", "sensor", "left out"]
    assert (read.facts["files"], [c.unit for c in read.data.channels]) == (1, ["g"] * 3 + ["rad/s"] * 3)
    assert_allclose(read.samples, np.c_[VALUES, motion(seed=1)], atol=1e-6)


def test_the_user_says_what_other_sheets_are(tmp_path):
    files = {"a.xlsx": xlsx({"run": SHEET, "sit": [TITLES, *timed(motion(200, 1))]})}
    with pytest.raises(InputError, match=r"--sheets sensors, classes.*--sheet\."):
        Read(tmp_path, files)
    assert Read(tmp_path, files, sheets="classes").ranges == [[("run", 0, 300)], [("sit", 0, 200)]]
    assert_allclose(Read(tmp_path, files, sheet="sit").samples, motion(200, 1), atol=1e-6)


def test_arrays_hold_samples_or_windows(tmp_path):
    options = {"pattern": "*_{label}.npy", "rate": 100}
    read = Read(tmp_path, {"1_idle.npy": saved(np.save, VALUES), "1_wave.npy": saved(np.save, -VALUES.T)}, **options)
    assert (read.shape, read.data.classes) == ((600, 100, "x, y, z"), ("idle", "wave"))
    assert_allclose(read.samples, np.r_[VALUES, -VALUES], atol=1e-6)
    read = Read(tmp_path, {"2_tap.npy": saved(np.save, VALUES.reshape(6, 50, 3))}, **options)
    assert (read.data.window, read.counts("windows")) == (50, {"tap": 6})


def test_an_array_is_never_unpickled(tmp_path):
    with pytest.raises(InputError, match="not a readable array"):
        Read(tmp_path, {"a.npy": saved(np.save, np.array([[{}, {}]] * 50))})


def test_edge_impulses_cbor_is_read(tmp_path):
    values = 9.81 * np.array([VALUES, motion(seed=1)])
    read = Read(tmp_path, {"idle.1.cbor": acquisition(values[0]), "wave.1.cbor": acquisition(values[1])})
    assert (read.shape, read.data.classes) == ((600, 62.5, "accX m/s^2, accY m/s^2, accZ m/s^2"), ("idle", "wave"))
    assert_allclose(read.samples, values.reshape(-1, 3), atol=1e-5)


@pytest.mark.parametrize(("length", "rate"), [(50, 50), (81, 45)], ids=["one second", "1.8 seconds"])
def test_microbits_actions_are_takes(tmp_path, length, rate):
    takes = np.array([motion(length, seed) for seed in range(10)])
    recordings = [{"data": dict(zip("xyz", take.T.tolist(), strict=True))} for take in takes]
    actions = [{"name": "poke", "recordings": recordings[:5]}, {"name": "twirl", "recordings": recordings[5:]}]
    read = Read(tmp_path, {"a.json": json.dumps(actions)})
    assert (read.shape, read.facts["takes"]) == ((10 * length, rate, "x g, y g, z g"), 10)
    assert read.ranges == [[("poke", 0, length)]] * 5 + [[("twirl", 0, length)]] * 5
    assert_allclose(read.samples, takes.reshape(-1, 3), atol=1e-6)


@pytest.mark.parametrize("text", ["[1, 2]", '[{"name": "a", "recordings": [3]}]', '{"payload": []}'])
def test_other_json_is_refused_without_pythons_words(tmp_path, text):
    with pytest.raises(InputError, match=r"a\.json") as refusal:
        Read(tmp_path, {"a.json": text})
    assert "object" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "module", "limit", "words"),
    [
        ("a.xlsx", workbook, "MAX_UNPACKED_BYTES", "unpacks to over"),
        ("seconds.parquet", parquet, "MAX_MEMBER_BYTES", "unpacks to over"),
        ("seconds.parquet", table, "MAX_VALUES", "has over 1,000 values"),
        ("fields.npy", table, "MAX_VALUES", "has over 1,000 values"),
        ("a.zip", archives, "MAX_UNPACKED_BYTES", "unpacks to over"),
    ],
)
def test_what_is_past_a_limit_is_refused(tmp_path, monkeypatch, name, module, limit, words):
    monkeypatch.setattr(module, limit, 1000)
    with pytest.raises(InputError, match=words):
        Read(tmp_path, {name: FILES.get(name) or zipped({"a.csv": log()})})


def test_cells_that_only_the_reader_can_count_are_limited_too(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="has over 1,000 cells"):
        Read(tmp_path, {"a.xlsx": xlsx({"log": SHEET})})


def test_a_cell_in_the_far_corner_of_a_sheet_is_refused(tmp_path):
    corner = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    with pytest.raises(InputError, match="has over 30,000,000 cells"):
        Read(tmp_path, {"a.xlsx": xlsx({"log": SHEET}, corner)})


def test_repeated_cells_count_only_if_they_have_values(tmp_path):
    def repeating(cell):
        with zipfile.ZipFile(io.BytesIO(ods(log=SHEET))) as book:
            parts = {name: book.read(name).decode() for name in book.namelist()}
        cells = f'<table:table-cell table:number-columns-repeated="1000"{cell}/>'
        rows = f'<table:table-row table:number-rows-repeated="31000">{cells}</table:table-row></table:table>'
        return {"a.ods": zipped(parts | {"content.xml": parts["content.xml"].replace("</table:table>", rows)})}

    assert Read(tmp_path, repeating("")).shape == (300, 50, "ax, ay, az")
    with pytest.raises(InputError, match="has over 30,000,000 cells"):
        Read(tmp_path, repeating(' office:value-type="float" office:value="1"'))


def test_the_users_word_settles_how_text_is_read(tmp_path):
    text = csv([[*row, "шаг"] for row in timed(VALUES)], "time;ax;ay;az;label", ";").replace(".", ",")
    read = Read(tmp_path, {"a.csv": text.encode("koi8-r")}, encoding="koi8-r", separator="semicolon", decimal="comma")
    assert (read.shape, read.data.classes) == ((300, 50, "ax, ay, az"), ("шаг",))


@pytest.mark.parametrize(
    ("encoding", "classes"), [("cp866", ("прыжок", "ходьба")), ("cp932", ("歩く", "走る")), ("gbk", ("走路", "跑步"))]
)
def test_classes_in_a_zip_from_windows_come_out_right(tmp_path, encoding, classes):
    names = {
        letter * len(name.encode(encoding)): name.encode(encoding) for letter, name in zip("QW", classes, strict=True)
    }
    archive = zipped({f"{name}/1.csv": log(seed=seed) for seed, name in enumerate(names)})
    for stand_in, name in names.items():
        archive = archive.replace(f"{stand_in}/".encode(), name + b"/")
    assert Read(tmp_path, {"a.zip": archive}).data.classes == classes
