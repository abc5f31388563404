"""Gestures that are parted by blank lines or marker rows, and how events are split."""

from collections import Counter

import numpy as np
import pytest

from gaitway.core.files import write_files
from gaitway.ingest.catalog import load_data, read_data
from gaitway.ingest.logs.parse import text as text_module
from gaitway.ingest.options import DataOptions

HEADER = "aX,aY,aZ\n"


def rows(count, seed=0):
    return "".join(f"{x:.5f},{y:.5f},{z:.5f}\n" for x, y, z in np.random.default_rng(seed).normal(size=(count, 3)))


def takes(lengths, before="", after="\n", seed=0):
    return "".join(before + rows(length, 100 * seed + n) + after for n, length in enumerate(lengths))


def timed(pause):
    lines = takes([100] * 4).split("\n")
    return (
        "t (s),"
        + HEADER
        + "\n".join(line and f"{n / 100 + n // 101 * (pause - 0.01):.2f},{line}" for n, line in enumerate(lines))
    )


def options(folder, files, **more):
    write_files(folder, files)
    return DataOptions(**{"data": str(folder), "pattern": "{label}.csv", "rate": 100} | more)


@pytest.mark.parametrize("block_bytes", [text_module.BLOCK_BYTES, 1500])
@pytest.mark.parametrize(
    ("content", "lengths"),
    [
        (HEADER + takes([119] * 3), [119] * 3),
        (HEADER + takes([119] * 2), [119] * 2),
        ((HEADER + takes([119] * 3, after=",,,\n")).replace("\n", "\r\n"), [119] * 3),
        (takes([40, 150, 90], before="-,-,-\n"), [40, 150, 90]),
        (HEADER + takes([100] * 3, after="-,-,-\n"), [100] * 3),
        (HEADER + takes([60, 130], "START\n", "END\n"), [60, 130]),
        (timed(pause=3), [100] * 4),
    ],
    ids=range(7),
)
def test_each_take_is_an_example(tmp_path, monkeypatch, content, lengths, block_bytes):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", block_bytes)
    data = read_data(options(tmp_path, {"punch.csv": content}))
    assert [(s.is_take, [(r.start, r.stop) for r in s.ranges]) for s in data.streams] == [
        (True, [(0, n)]) for n in lengths
    ]
    assert ([len(r.samples) for r in data.recordings], len({r.session for r in data.recordings})) == (
        lengths,
        len(lengths),
    )


@pytest.mark.parametrize(
    "content",
    [HEADER + rows(400).replace("\n", "\n\n"), takes([200, 200])[:-1], takes([30, 290, 80]), timed(pause=0)],
    ids=["a blank after each line", "one stray blank", "two stray blanks", "a clock that runs on"],
)
def test_other_blank_lines_part_nothing(tmp_path, content):
    (stream,) = read_data(options(tmp_path, {"walk.csv": content})).streams
    assert (stream.is_take, len(stream.samples)) == (False, 400)


GESTURES = {"punch.csv": takes([119] * 8, seed=1), "flex.csv": takes([119] * 8, seed=2)}


def test_takes_become_events_and_the_rest_background(tmp_path):
    files = GESTURES | {"Idle.csv": takes([119] * 4, seed=3), "walking.csv": rows(2000), "wave.csv": rows(119, 4)}
    data, split = load_data(options(tmp_path, files))
    assert (data.events, "The background is Idle, walking" in data.notes[-1]) == (("flex", "punch", "wave"), True)
    test = Counter(data.classes[s.ranges[0].label] for s in data.streams if s.subject in split.test)
    assert test == {"flex": 2, "punch": 2, "Idle": 1, "walking": 1}
    assert not any("background" in warning for warning in data.warnings)


def test_a_missing_background_is_named_and_events_overrules(tmp_path):
    assert "There is no background" in load_data(options(tmp_path, GESTURES))[0].warnings[0]
    assert load_data(options(tmp_path, {}, events=("flex",)))[0].events == ("flex",)
    assert load_data(options(tmp_path, {}, events=("none",)))[0].events == ()


def labelled(labels, seed=0):
    lines = rows(len(labels), seed).splitlines()
    return "x,y,z,label\n" + "".join(f"{line},{label}\n" for line, label in zip(lines, labels, strict=True))


def samples_by_part(streams):
    return [
        {*map(bytes, np.concatenate([s.samples for s in streams if s.subject == part]))}
        for part in ("train", "validation", "test")
    ]


def test_one_recording_is_cut_between_its_events(tmp_path):
    labels = [label for name in "a" * 8 + "b" * 3 for label in [""] * 150 + [name] * 10]
    data, split = load_data(options(tmp_path, {"log.csv": labelled(labels)}, pattern=None, events=("a", "b")))
    found = Counter((s.subject, data.classes[r.label], r.stop - r.start) for s in data.streams for r in s.ranges)
    shares = {"a": (5, 1, 2), "b": (1, 1, 1)}
    assert found == {
        (part, c, 10): n for c in "ab" for part, n in zip(("train", "validation", "test"), shares[c], strict=True)
    }
    assert sum(map(len, samples_by_part(data.streams))) == len(labels)
    assert (data.streams[1].start, data.scorable_subjects) == (8.75, {*split.train, *split.validation, *split.test})


@pytest.mark.parametrize("copies", [1, 4])
def test_without_events_the_streams_lie_in_the_parts_of_their_windows(tmp_path, copies):
    files = {f"{n}.csv": labelled(["a"] * 1500 + ["b"] * 1500, n) for n in range(copies)}
    data, _ = load_data(options(tmp_path, files, pattern=None, window=50))
    assert samples_by_part(data.streams) == samples_by_part(data.recordings)


def test_people_with_short_events_are_held_out_before_those_without(tmp_path):
    files = {f"p{n}.csv": labelled(["idle"] * 100 + ["tap" if n < 4 else "idle"] * 5, n) for n in range(5)}
    data, split = load_data(options(tmp_path, files, pattern="{subject}.csv", events=("tap",), window=200))
    assert (split.test, split.validation, data.scorable_subjects) == (("p3",), ("p1",), {"p0", "p1", "p2", "p3"})
    assert data.warnings == ("Event 'tap' is rare: it has only 4 examples. Record 10 or more.",)
