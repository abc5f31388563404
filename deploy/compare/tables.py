"""A comparison in words. The terminal, the page and the CSV file show these."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, cast

from ..report import coverage, event_rows, imu_rows, verdict_line
from ..report.schema import Report
from ..report.spreadsheet import as_text, to_csv
from ..report.words import MISSING, Table, milliseconds, percent, with_interval
from . import npu_tables

Row = dict[str, Any]
UNKNOWN = "unknown"
_DECISIONS = {"detector": "one decision of the detector", "push": "one push", "window": "one whole window"}
_CSV = {
    "run": "run",
    "board": "board.name",
    "core": "board.core",
    "clock_hz": "board.clock_hz",
    "fits": "fits",
    "flash_bytes": "memory.flash_bytes",
    "ram_bytes": "memory.ram_bytes",
    "flash_left_bytes": "left.flash_bytes",
    "ram_left_bytes": "left.ram_bytes",
    "memory_source": "memory.source",
    "accuracy": "accuracy.device.accuracy",
    "instructions_counted": "latency.instructions",
    "ms": "latency.ms",
    "ms_low": "latency.ms_range.0",
    "ms_high": "latency.ms_range.1",
    "latency_source": "latency.source",
    "stream_hop": "streaming.hop",
    "stream_ms": "streaming.latency.ms",
    "stream_ms_low": "streaming.latency.ms_range.0",
    "stream_ms_high": "streaming.latency.ms_range.1",
    "stream_latency_source": "streaming.latency.source",
    "processor_share": "real_time.share",
    "stream_processor_share": "real_time.streaming_share",
    "microjoules_estimated": "energy.microjoules",
    "real": "real",
    "cycles": "latency.cycles",
    "flash_share": "latency.flash_share",
    "decision": "decision.kind",
    "decision_ms": "decision.latency.ms",
    "decision_ms_low": "decision.latency.ms_range.0",
    "decision_ms_high": "decision.latency.ms_range.1",
    "decision_latency_source": "decision.latency.source",
    "average_ua_estimated": "battery.average_ua",
    "battery_days_estimated": "battery.days",
    "battery_days_low": "battery.days_range.0",
    "battery_days_high": "battery.days_range.1",
    "accuracy_low": "accuracy.interval.0",
    "accuracy_high": "accuracy.interval.1",
    "accuracy_holds_for": "accuracy.holds_for",
    "imu": "imu.name",
    "imu_assumed": "imu.assumed",
    **{f"{part}_ua_estimated": f"battery.parts_ua.{part}" for part in imu_rows.PARTS},
    "stays_on_cpu": "on_cpu",
}


def find(row: Any, path: str) -> Any:
    """None if any key on the way is None or missing."""
    return reduce(
        lambda value, key: value and (value[int(key)] if key.isdigit() else value.get(key)), path.split("."), row
    )


def as_csv(rows: Sequence[Row]) -> bytes:
    def cell(value: Any) -> Any:
        return as_text(value) if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else value

    rows = [row | {"fits": UNKNOWN} if row["fits"] is None else row for row in rows]
    lines = [[*(find(row, path) for path in _CSV.values()), " ".join(row["failures"])] for row in rows]
    return to_csv([[*_CSV, "failures"], *(list(map(cell, line)) for line in lines)])


def rows_of(result: dict[str, Any], run: str) -> list[Row]:
    """Those that fit come first, then those that may. Real boards lead each group."""
    rows = (row for row in result["boards"] if row["run"] == run)
    return sorted(rows, key=lambda row: ([True, None, False].index(row["fits"]), not row.get("real")))


def state(row: Row) -> str:
    return "not evaluated" if row["rig_error"] else {True: "yes", None: UNKNOWN, False: "NO"}[row["fits"]]


def _time(latency: Row | None, full: bool = True) -> str:
    if not latency or latency["ms"] is None:
        return UNKNOWN if latency else MISSING
    low, high = map(milliseconds, latency["ms_range"])
    text = f"{milliseconds(latency['ms'])} ({low}-{high})" if full else f"{low}-{high}"
    return f"{text} {'measured' if latency['source'] == 'measured' else 'est.'}"


def _left(row: Row, key: str) -> str:
    if (size := row["left"][key]) is None:
        return MISSING
    return f"{size / 1024:,.{0 if abs(size) >= 100 << 10 else 1}f}" + " est." * (row["memory"]["source"] == "estimated")


def _share(row: Row) -> str:
    if not (load := row["real_time"]):
        return MISSING
    share = 100 * load["share"]
    return f"{share:{'.0f' if share >= 10 else '.2g'}}%" + " est." * (load["source"] != "measured")


def _estimate(row: Row, path: str) -> str:
    value = find(row, path)
    return MISSING if value is None else f"{milliseconds(value)} est."


def _days(row: Row) -> str:
    days = find(row, "battery.days_range")
    return "-".join(map(milliseconds, days)) + " est." if days else MISSING


def _imu(row: Row) -> str:
    return f"({imu['name']})" if (imu := row.get("imu")) and imu["assumed"] else imu["name"] if imu else MISSING


def _name(row: Row) -> str:
    return row["board"]["name"] + "*" * (row.get("real") is False)


def _streams(row: Row) -> bool:
    """Whether a push saves enough to be worth a column."""
    push, window = find(row, "streaming.latency.ms"), row["latency"]["ms"]
    saves = push and window and push < 0.9 * window and row["board"]["kind"] != "host"
    return bool(saves) or find(row, "decision.kind") == "push"


def boards(rows: Sequence[Row], full: bool = True) -> Table:
    """A terminal has no room for the core, the middle of each range, or columns that add little."""
    detects = any(find(row, "decision.kind") == "detector" for row in rows)
    second = ("Decision ms", "decision.latency") if detects else ("Streaming ms", "streaming.latency")
    columns: dict[str, Callable[[Row], str]] = {
        "Board": _name,
        "Core": lambda row: row["board"]["core"],
        "Fits": state,
        "Flash left KiB": lambda row: _left(row, "flash_bytes"),
        "RAM left KiB": lambda row: _left(row, "ram_bytes"),
        "Window ms": lambda row: _time(row["latency"], full),
        second[0]: lambda row: _time(find(row, second[1]), full),
        "Processor": _share,
        "Energy uJ": lambda row: _estimate(row, "energy.microjoules"),
        "IMU": _imu,
        "Average uA": lambda row: _estimate(row, "battery.average_ua"),
        "Battery days": _days,
    }
    powered = any(row.get("battery") for row in rows)
    hidden = (
        ["Energy uJ"] if powered and not full else ["IMU", "Average uA", "Battery days"]
    )  # the page has `batteries`
    hidden += [] if full else ["Core", *["Streaming ms"] * (not any(map(_streams, rows)))]
    columns = {name: text for name, text in columns.items() if name not in hidden}
    return list(columns), [[text(row) for text in columns.values()] for row in rows]


def batteries(rows: Sequence[Row]) -> Table:
    """The board that lasts longest comes first."""
    powered = sorted((row for row in rows if row.get("battery")), key=lambda row: -row["battery"]["days_range"][0])
    cells = [
        [
            _name(row),
            state(row),
            _imu(row),
            *(milliseconds(row["battery"]["parts_ua"][part]) for part in imu_rows.PARTS),
            _estimate(row, "battery.average_ua"),
            _days(row),
        ]
        for row in powered
    ]
    return [
        "Board",
        "Fits",
        "IMU",
        *(f"{name} uA" for name in imu_rows.PARTS.values()),
        "Average uA",
        "Battery days",
    ], cells


def matrix(result: dict[str, Any]) -> Table:
    """Models against boards. A cell has the milliseconds for a decision, where the model fits."""
    runs = [each["run"] for each in result["runs"]]
    scored = [_scored(rows_of(result, run)) for run in runs]
    cells: dict[str, list[str]] = {
        "(int8 accuracy)": [_accuracy(row) if row else MISSING for row in scored],
        "(it holds for)": [coverage.holds_for(row) if row else MISSING for row in scored],
    }
    for row in result["boards"]:
        latency = find(row, "decision.latency") or row["latency"]
        cells.setdefault(_name(row), []).append(_time(latency) if row["fits"] and latency["ms"] else state(row))
    for row in result.get("npus", ()):
        cells.setdefault(row["npu"]["name"], []).append(npu_tables.time(row) if row["fits"] else npu_tables.state(row))
    return ["Decision ms on", *runs], [[name, *texts] for name, texts in cells.items()]


def _scored(rows: Sequence[Row]) -> Any:
    """A row whose accuracy is known. It is the same on every board."""
    return next((row for row in rows if row["accuracy"]["device"]["accuracy"] is not None), None)


def _accuracy(row: Row) -> str:
    return with_interval(row["accuracy"]["device"]["accuracy"], row["accuracy"].get("interval"))


def remarks(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """Each reason for a failure or a warning, after the boards that it holds for."""
    names: dict[str, list[str]] = {}
    for row in rows:
        texts = verdict_line.failures(cast(Report, row))
        if row["real_time"] and not row["real_time"]["keeps_up"]:
            texts.append("A decision may take longer than a hop lasts, so it cannot keep up with the sensor.")
        if row["fits"] and row["streaming"] and not row["streaming"]["fits"]:
            texts.append("There is room for whole windows, but not for streaming.")
        for text in texts:
            names.setdefault(text, []).append(row["board"]["name"])
    return [(", ".join(boards), text) for text, boards in names.items()]


def notes(rows: Sequence[Row]) -> list[str]:
    """What the columns mean for this model."""
    texts = ["est. marks an estimate, from the instructions that ran in an emulator and the board's clock and flash."]
    if any(row.get("real") is False for row in rows):
        texts.append("* marks an emulated machine, or this computer.")
    if any("could not run" in (row["latency"].get("basis") or "") for row in rows):
        texts.append("The timing model could not run, so the ranges are wider. `gaitway doctor` names what is missing.")
    if scored := _scored(rows):
        checked, always = max(row["accuracy"]["windows"] for row in rows), scored["accuracy"]["commonest"]
        texts.append(
            f"Int8 accuracy is {_accuracy(scored)} {coverage.for_whom(scored)}. It was tested on "
            f"{coverage.tested_on(scored)}. Each core that ran was checked against the integer reference on {checked} "
            "windows."
        )
        texts += [f"The test has no data of {name}, so that class is untested." for name in coverage.untested(scored)]
        texts.append(f"Always predicting {always['class']}, the commonest class, scores {percent(always['accuracy'])}.")
    if learnt := max(row["accuracy"].get("learnt", 0) for row in rows):
        texts.append(f"The model was trained on {learnt:,} of the given windows, so those were not scored.")
    if events := next((row["events"] for row in rows if (row.get("events") or {}).get("total") is not None), None):
        texts += [f"{name}: {value}." for name, value in event_rows.headline(events)[:2]]
    if all("accuracy" in row.get("unchecked", ["accuracy"]) for row in rows):
        texts.append(
            "Accuracy was not checked: a model that fits may still be inaccurate. Give --min-accuracy, --min-f1 or "
            "--min-recall."
        )
    if kinds := dict.fromkeys(row["decision"]["kind"] for row in rows if find(row, "decision.latency.ms")):
        units = [text for kind, text in _DECISIONS.items() if kind in kinds]
        texts.append(f"A board's latency is the time for {', or else '.join(units)}.")
    if load := next((row["real_time"] for row in rows if row["real_time"]), None):
        texts.append(f"Processor is the CPU load, with one decision every {milliseconds(load['period_ms'])} ms.")
    elif any(row["latency"]["ms"] for row in rows):
        texts.append("For the CPU load and the battery life, give --stream-hop and the sensor's --rate.")
    if battery := next((row["battery"] for row in rows if row.get("battery")), None):
        given = f" The sensor draws the {battery['sensor_ua']:g} uA of --sensor-ua." * battery["sensor_given"]
        texts.append(
            f"Days are on {battery['battery_mah']:g} mAh, with the IMU, its bus, and a chip that sleeps between "
            f"batches. An IMU in brackets is a typical one, since none was named.{given}"
        )
        texts += [imu_rows.motion_text(battery)] * (battery["day_hours"] is None) + [imu_rows.LEFT_OUT]
    if "detector" not in kinds and (plan := next((row["streaming"] for row in rows if row["streaming"]), None)):
        rest = (
            f" It recomputes the layers from {plan['recomputed_from']} on: {plan['reason']}." if plan["reason"] else ""
        )
        texts.append(f"With streaming, each push takes {plan['hop']} new samples.{rest}")
    return texts


def verdict(result: dict[str, Any], run: dict[str, Any]) -> str:
    rows = rows_of(result, run["run"])
    does = "meets the budget on" if result["budget"] else "fits"
    states, by_name = [row["fits"] for row in rows], {row["board"]["name"]: row for row in rows}
    unknown = f", and is unknown on {states.count(None)}" if None in states else ""
    text = f"{run['run']} {does} {states.count(True)} of {len(rows)} boards{unknown}."
    npus = ", ".join(run.get("npus", ()))
    if not rows:
        return f"By Vela's estimate, {run['run']} {does} {npus}." if npus else f"{run['run']} {does} no NPU."
    if name := run["smallest"]:
        text += f" The smallest is {name}{', which is not a real board' * (by_name[name].get('real') is False)}."
    if (name := run.get("longest_lasting")) and states.count(True) > 1:
        text += f" The battery lasts longest on {name}."
    return text + f" By Vela's estimate, it {does} {npus}." * bool(npus)
