"""Text in the encodings that editors and spreadsheets save."""

import io

import pytest

from gaitway.core.files import decode
from gaitway.ingest.logs.parse import text
from gaitway.ingest.logs.recording.log import read_log

NAMES = {
    "cp1251": ("ходьба", "прыжок"),
    "cp932": ("歩く", "走る"),
    "gbk": ("走路", "跑步"),
    "cp949": ("걷기", "달리기"),
    "cp1250": ("chód", "leżenie"),
    "cp1252": ("marché", "côte"),
    "utf-8": ("歩く", "прыжок"),
    "utf-16": ("歩く", "прыжок"),
    "utf-16-le": ("walk", "run"),
    "utf-32": ("歩く", "прыжок"),
}


def table(labels, header="time,ax,ay,az,label"):
    rows = (f"{n / 50},{n % 7 / 9:.4f},{n % 5 / -9:.4f},{n % 3 / 9:.4f},{label}" for n, label in enumerate(labels))
    return "\r\n".join([header, *rows, ""])


@pytest.mark.parametrize("encoding", NAMES)
@pytest.mark.parametrize("plain_rows", [0, 3000])
def test_class_names_come_out_right_however_late_they_appear(encoding, plain_rows, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 50_001)
    labels = ["rest"] * plain_rows + [name for name in NAMES[encoding] for _ in range(40)]
    log = read_log(io.BytesIO(table(labels).encode(encoding)), "log.csv")
    assert [log.marks["label"].words[code] for code in log.marks["label"].values] == labels
    assert any("save it as UTF-8" in note for note in log.notes) == ("utf" not in encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
@pytest.mark.parametrize(("written", "unit"), [("m/s²", "m/s^2"), ("°/s", "deg/s"), ("µT", "uT")])
@pytest.mark.parametrize("padding", [0, 600])
def test_one_sign_in_a_header_keeps_its_unit(encoding, written, unit, padding):
    data = table(["a"] * 20, f"time,x ({written}),y,z,label").encode(encoding) + bytes(padding)
    assert read_log(io.BytesIO(data), "log.csv").channels[0].unit == unit


def test_two_short_names_are_not_drowned_by_the_titles():
    rows = table(["歩行", "転倒"] * 20)
    assert decode(rows.encode("cp932")) == rows.replace("\r", "")


def test_control_codes_do_not_change_plain_text():
    assert decode(b"\x1b[0m1,2\r\n\0\0\0\x003,4\r") == "\x1b[0m1,2\n\0\0\0\x003,4\n"
    assert decode(b"") == ""


def test_noise_from_a_board_that_starts_up_is_not_taken_for_utf_16():
    rows = table(["a"] * 50)
    assert decode(b"\0\xf8\0\xfe\0\x80\0\n" + rows.encode()).endswith(rows.replace("\r", ""))
