"""From the totals of sets to live counts: in the report, in `predict`, in the C, in the exports and in the app."""

import csv
import json
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from support.commands import gaitway, report_of
from support.imus import PARTS, replaying
from support.phone_app import Phone, chromium, static_site
from support.running import run_tflm
from support.sensing import Wearable, firmware_for
from support.workouts import FLAGS, RATE, log_text, workout, write_workouts

import gaitway as api
from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.detector.twin import Detector
from gaitway.compile.outputs import write_package
from gaitway.compile.reference import quantize_inputs, run_int8
from gaitway.compile.sources import with_detector
from gaitway.compile.tracker.counter import Counter
from gaitway.compile.tracker.reference import Tracker
from gaitway.core.files import write_files
from gaitway.core.tracking import INPUT_LIMIT
from gaitway.deploy.folder.run_folder import RunFolder
from gaitway.deploy.recordings.listen import Line
from gaitway.deploy.recordings.live import decide_live, print_live
from gaitway.deploy.recordings.recogniser import Recogniser
from gaitway.deploy.search.objectives import objective_for
from gaitway.deploy.search.options import FitOptions
from gaitway.deploy.search.space import Shape
from gaitway.firmware_bridge.build import FLAGS as C_FLAGS
from gaitway.firmware_bridge.device import Device
from gaitway.firmware_bridge.elf import footprint
from gaitway.ingest.options import DataOptions
from gaitway.profiles.board import load_board
from gaitway.train.counting.pieces import Pieces

pytestmark = pytest.mark.slow
NEW = 77  # a person of no split


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("workouts")
    outcome = gaitway("deploy", *write_workouts(home), *FLAGS, "--imu=lsm6dsox", "--limit=60", "--out", home / "run")
    assert outcome.status == 0, outcome.out + outcome.err
    return home / "run"


def assert_the_sets(found, seed=NEW, **how):
    """`found` has the class and the count of each segment but rest."""
    true = [(name, count) for _, _, name, count in workout(seed, **how)[1]]
    assert [name for name, _ in found] == [name for name, _ in true]
    assert all(own is count is None or abs(own - count) <= 1 for (_, own), (_, count) in zip(found, true, strict=True))


def test_the_report_scores_a_new_person_and_the_device_agrees(folder):
    report = report_of(folder)
    counting, segments, tracker = report["counting"], report["segments"], report["tracker"]
    assert (counting["sets"], counting["within_one"], counting["found"], counting["false_per_hour"]) == (6, 1, 1, 0)
    assert counting["mean_error"] < counting["commonest"]["mean_error"] / 2
    assert (segments["total"], segments["f1"]) == (19, 1)
    assert segments["boundary_error_s"] < 0.7
    assert tracker["mismatched_updates"] == 0 < tracker["device_updates"]
    assert tracker["flash_bytes"] < 16_000
    assert tracker["ram_bytes"] < 2048
    asleep = report["imu"]["scores"]["sleeping"]
    assert asleep["awake"] < 0.95
    assert (asleep["segment_f1"], asleep["count_error"]) == (1, pytest.approx(0, abs=1))
    assert "Counted against true repetitions" in (folder / "report.html").read_text()


def test_bench_compare_and_fit_all_charge_the_battery_for_counting(folder, tmp_path):
    flags = "--board=xiao_ble", "--emulate", "--imu=lsm6dsox", "--limit=12"
    assert gaitway("bench", folder, *flags, "--out", tmp_path / "run").status == 0
    assert gaitway("compare", tmp_path / "run", "--boards=xiao_ble", "--limit=12").status == 0
    [compared] = json.loads((tmp_path / "run" / "compare.json").read_text())["boards"]
    benched, compared = (each["battery"]["parts_ua"]["compute"] for each in (report_of(tmp_path / "run"), compared))
    assert compared == pytest.approx(benched, rel=0.05)

    data = DataOptions(data=str(folder.parent / "logs"), ranges=folder.parent / "sets.csv", pattern="{subject}.csv")
    sizer = objective_for(load_board("xiao_ble"), data, FitOptions(), "default").sizer
    with_counter = sizer.as_it_is(Shape.of(sizer.base)).figures["days"]
    sizer.counting = None
    assert with_counter < sizer.as_it_is(Shape.of(sizer.base)).figures["days"]


def test_compare_fails_a_board_whose_tracker_differs(folder, monkeypatch):
    track = Device.track
    monkeypatch.setattr(Device, "track", lambda device, **how: (track(device, **how)[0], []))
    outcome = gaitway("compare", folder, "--boards=xiao_ble", "--limit=4")
    assert (outcome.status, "segments or counts differ" in outcome.out) == (1, True)


def test_budgets_and_a_baseline_hold_counts_and_segments(folder, tmp_path):
    run, baseline, test = tmp_path / "run", report_of(folder), dict(np.load(folder / "test_streams.npz"))
    write_files(run, {name: (folder / name).read_bytes() for name in ("model.safetensors", "test.npz")})
    test["counts"][:, -1] += 3
    test["ranges"][1, -1] = test["ranges"][3, -1]
    np.savez(run / "test_streams.npz", **test)
    limits = "--max-count-error=1", "--max-relative-error=0.1", "--min-segment-f1=0.99", "--max-false-per-hour=5"
    assert gaitway("bench", run, "--board=mps2-an386", "--limit=5", *limits).status == 1
    failed = [check["name"] for check in report_of(run)["checks"] if check["failure"]]
    assert failed == ["Segment F1", "The counts' mean error", "The counts' relative error"]
    digest = report_of(run)["tracker"]["digest"]
    write_files(tmp_path, {"other.json": json.dumps(baseline)})
    assert "other recordings or counts" in gaitway("bench", run, "--baseline", tmp_path / "other.json").err
    baseline["tracker"]["digest"] = digest
    write_files(tmp_path, {"same.json": json.dumps(baseline)})
    gaitway("bench", run, "--limit=5", "--baseline", tmp_path / "same.json", "--accuracy-tolerance=0.01")
    assert [failure.partition(" against")[0] for failure in report_of(run)["failures"]] == failed[:2]


def test_predict_writes_segments_that_are_a_ranges_file(folder, tmp_path):
    samples, ranges = workout(NEW)
    write_files(tmp_path, {"logs/=new.csv": log_text(samples)})
    places = "--out", tmp_path / "out.csv", "--segments", tmp_path / "segments.csv"
    assert gaitway("predict", folder, tmp_path / "logs", *places).status == 0
    rows = list(csv.DictReader((tmp_path / "segments.csv").read_text().splitlines()))
    assert list(rows[0]) == ["file", "start", "end", "label", "count"]
    assert (rows[0]["start"], float(rows[-1]["end"])) == ("0.000", len(samples) / RATE)
    sets = [row for row in rows if row["label"] != "rest"]
    assert_the_sets([(row["label"], int(row["count"]) if row["count"] else None) for row in sets])
    times = np.array([(row["start"], row["end"]) for row in sets], float)
    np.testing.assert_allclose(times, np.array([each[:2] for each in ranges]) / RATE, atol=1.5)
    data, options = DataOptions(ranges=tmp_path / "segments.csv"), api.PredictOptions(out=tmp_path / "again.csv")
    again = api.predict(folder, tmp_path / "logs", data, options)
    assert (again.segment_scores["f1"], again.counting["exact"], again.counting["sets"]) == (1, 1, 6)
    assert [each.label for each in again.segments] == [row["label"] for row in rows]


def test_counts_alone_score_a_set_that_was_cut_out(folder, tmp_path):
    samples, ((start, stop, _, count), *_) = workout(NEW)
    write_files(tmp_path, {"set.csv": log_text(samples[start:stop]), "counts.csv": f"set.csv,{count}\n"})
    data, options = DataOptions(counts=tmp_path / "counts.csv"), api.PredictOptions(out=tmp_path / "out.csv")
    counting = api.predict(folder, tmp_path / "set.csv", data, options).counting
    assert (counting["sets"], counting["within_one"]) == (1, 1)


def test_live_lines_carry_the_running_count(folder, capsys):
    samples, ((_, stop, name, count), *_) = workout(NEW)
    rows = [row.split(",") for row in log_text(samples[: stop + 8 * RATE]).splitlines()]
    lines, model = (Line(float(cells[0]), cells, rows[0]) for cells in rows[1:]), Recogniser(folder)
    print_live(model, decide_live(model, lines, "port", DataOptions()))
    shown = [line.split("\t")[-2:] for line in capsys.readouterr().out.splitlines()]
    counts = [int(own) for label, own in shown if label == name]
    assert counts == sorted(counts)
    assert len(set(counts)) > count / 2
    assert abs(counts[-1] - count) <= 1
    assert shown[0] == shown[-1] == ["rest", "0"]


def reference_lines(source, samples, sleep_after, parts):
    detector, tracker, lines = Detector(source.graph, source.detector), Tracker(source.tracker), []
    for stop, part in zip(edges := sorted({*parts, sleep_after, len(samples)}), np.split(samples, edges), strict=False):
        for update in tracker.push(part, detector.push(part)):
            lines += [("now", *update.current), *(("done", *each) for each in update.finished)]
        tracker.skip(1000 * (stop == sleep_after))
    return [" ".join(map(str, line)) for line in (*lines, *(("done", *each) for each in tracker.finish()))]


@pytest.mark.parametrize(("hop", "counts"), [(None, True), (5, True), (100, True), (3, False)])
def test_the_c_equals_the_reference(folder, tmp_path, hop, counts):
    """A short hop on noise keeps the paths apart for so long that decisions are forced."""
    run, random = RunFolder(folder), np.random.default_rng(hop or 0)
    source = with_detector(run.source(), run.saved_model(), hop)
    source = source if counts else replace(source, counter=None, tracking=type(source.tracking)())
    write_files(tmp_path, write_package(source, ISAS["scalar"]).files)
    checked = ["-pedantic", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    feeder = Path(__file__).parent / "support" / "feed_tracker.c"
    subprocess.run(["cc", *C_FLAGS, "-O0", *checked, "-I.", feeder, *tmp_path.glob("*.c")], cwd=tmp_path, check=True)
    clean = quantize_samples(source.signal, source.graph.input.q, workout(NEW)[0][:3000])
    odd = [random.integers(-128, 128, (500, 3)), np.tile([[127] * 3, [-128] * 3], (100, 1)), random.permutation(clean)]
    pieces = [clean[at : at + 30] for at in random.integers(2900, size=40)]
    samples = np.concatenate([clean, *odd, *pieces, clean[:777]]).astype(np.int8)

    def feed(own, *arguments):
        command = [tmp_path / "a.out", *map(str, arguments)]
        return (
            subprocess.run(command, input=own.tobytes(), capture_output=True, check=True).stdout.decode().splitlines()
        )

    expected = reference_lines(source, samples, 2222, random.integers(len(samples), size=30).tolist())
    assert feed(samples, 2222) == expected
    assert {line.split()[1] for line in expected} == {"-1", "0", "1", "2", "3"}
    untaken = [line for line in feed(samples, 2222, "untaken") if line.startswith("now")]
    assert untaken == [line for line in expected if line.startswith("now")]
    assert feed(samples[: source.signal.window - 1], 0) == []


def test_training_conditions_the_signal_as_the_tracker_does(folder):
    source, samples = RunFolder(folder).source(), workout(NEW)[0][:2000].astype(np.float32)
    counting, quant = source.tracking.counting, source.graph.input.q
    settings = replace(source.tracker.counter, stride=1)
    integers = Counter(settings)._conditioned(quantize_samples(source.signal, quant, samples))
    floats = Pieces(source.signal, quant.scale, counting.weights, 0, None).conditioned(samples)
    assert (settings.graph.input.q.scale, settings.graph.input.q.zero_point) == (INPUT_LIMIT / 128, 0)
    assert np.abs(integers - (floats * 128 / INPUT_LIMIT).clip(-128, 127)).mean() < 1.5 < np.abs(integers).mean() / 5


def test_the_counters_tflite_file_equals_the_reference(folder):
    counter = RunFolder(folder).source().counter
    inputs = quantize_inputs(counter.graph, counter.calibration)
    expected = run_int8(counter.graph, inputs)
    assert len(np.unique(expected)) > 10
    np.testing.assert_array_equal(run_tflm((folder / "counter.tflite").read_bytes(), inputs), expected)
    assert all((folder / name).exists() for name in ("counter.onnx", "counter.int8.onnx"))


def test_a_build_that_does_not_call_the_tracker_has_none_of_it(folder, tmp_path):
    main = "int start(void) { static model_detector_t d; model_decision_t e; return model_detector_compute(&d, &e); }"
    write_files(tmp_path, {"main.c": f'#include "model.h"\n{main}\n'})
    every = sorted((folder / "c").glob("*.c"))

    def size(units):
        link = ["-nostdlib", "-lgcc", "-Wl,--gc-sections,--entry=start", f"-I{folder / 'c'}"]
        subprocess.run(
            ["arm-none-eabi-gcc", *load_board().core.flags, *C_FLAGS, "main.c", *units, *link], cwd=tmp_path, check=True
        )
        return footprint((tmp_path / "a.out").read_bytes())

    assert size(every) == size([unit for unit in every if not re.search("tracker|counter", unit.name)])


def test_the_exported_firmware_counts_behind_the_imu_and_times_its_sleep(folder, tmp_path):
    how = {"sets": 3, "rest_s": (25, 30)}
    samples, ranges = workout(NEW, **how)
    export = api.export(folder, "cmake", tmp_path / "export")
    wearable = Wearable(firmware_for(export), PARTS["lsm6dsox"](replaying(samples, RATE), 1.0))
    lines = wearable.run(len(samples) / RATE)
    finished = [re.fullmatch(r"finished: (\w+), ([\d.]+) s(?:, count (\d+))?", line) for line in lines]
    segments = [(match[1], float(match[2]), match[3] and int(match[3])) for match in finished if match]
    assert_the_sets([(name, count) for name, _, count in segments if name != "rest"], **how)
    assert wearable.part.asleep_s > 30
    assert segments[2][1] == pytest.approx((ranges[1][0] - ranges[0][1]) / RATE, abs=2)
    assert any(line.startswith("so far: curl") for line in lines)


def test_the_app_shows_each_set_and_the_totals(folder, tmp_path):
    write_files(tmp_path, {"log.csv": log_text(workout(NEW)[0])})
    options = api.PredictOptions(out=tmp_path / "out.csv")
    segments = api.predict(folder, tmp_path / "log.csv", None, options).segments
    totals = [f"{name}{sum(each.count for each in segments if each.label == name)}" for name in ("curl", "jump")]
    app, last = api.export(folder, "web", tmp_path / "app"), segments[-4]
    with chromium() as browser, static_site(app) as url, Phone(browser, url) as phone:
        phone.replay(tmp_path / "log.csv")
        expect(phone["#totals li"]).to_have_text(totals)
        expect(phone["#segments li"].last).to_have_text(f"jump{last.count} in {last.end - last.start:.1f} s")


def test_going_on_without_counts_keeps_the_counter(folder, tmp_path):
    flags = write_workouts(tmp_path, [6, 7])
    rows = (tmp_path / "sets.csv").read_text().splitlines()
    (tmp_path / "sets.csv").write_text("".join(row.rpartition(",")[0] + "\n" for row in rows))
    more = "--pattern={subject}.csv", "--test-subjects=7", "--set=epochs=1", "--from", folder, "--out", tmp_path / "run"
    assert (outcome := gaitway("train", *flags, *more)).status == 0, outcome.err
    before, after = (RunFolder(each).saved_model() for each in (folder, tmp_path / "run"))
    assert after.counter.to_bytes() == before.counter.to_bytes()
    assert after.detection.tracking.counting == before.detection.tracking.counting
