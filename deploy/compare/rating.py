"""One row of a comparison: a board's report, and what follows from it.

compare.json has `format` (1), the `budget`, `runs`, `boards` and `npus`. Each entry of `runs` has its `run` folder, its
`smallest` and its `longest_lasting` board, and the `npus` that it fits. Each entry of `boards` is a report, with these
further keys:

- `run` is the model's folder. `fits` is the verdict, or null if that is unknown. `real` says whether the board is
  hardware or a phone.
- `decision` has the `kind` of a decision (`window`, `push` or `detector`) and its `latency`.
- `left` has the `flash_bytes` and `ram_bytes` that are left. They are negative if memory is lacking.
- `streaming` has the `hop`, `latency`, `flash_bytes`, `ram_bytes` and `fits` of the build that streams, and
  `recomputed_from` with its `reason`.
- `real_time` has the `period_ms` between decisions, the `share` of it that a decision takes, `share_range`,
  `streaming_share`, whether the board `keeps_up`, and the `source`.
- `energy` has the `microjoules` of a decision, `microjoules_range`, `source` and `basis`.
- `measured_in` lists the reports from hardware that were used.

Each entry of `npus` has its `run`, the `npu`'s profile, `fits` and `failures`. `vela` is Vela's version, and its
estimates are `clock_hz`, `cycles`, `ms`, `flash_bytes` and `ram_bytes`. `npu_parts` counts the pieces that run on the
NPU, and `cpu_operators` counts the other operators by kind.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...compile.graph_file import GRAPH_FILE
from ...compile.reference import run_int8
from ...core.errors import RigError
from ...core.files import file_digest
from ...profiles.board import Board
from ...profiles.budget import Budget, Check
from ...profiles.power import Battery, energy, has_currents
from ..device.choose_windows import load_test_set
from ..device.detection import DetectorProof
from ..device.windows import TestSet
from ..events.scoring import run_streams
from ..recordings.day import read_day
from ..report.assemble import failure_report, full_report
from ..report.baseline import baseline_board, check_comparable
from ..report.battery import battery_entry
from ..report.checks import MISMATCHES, WRONG_DECISIONS, WRONG_LESSONS, WRONG_UPDATES, limit_rows, verdict
from ..report.events import recordings_entry
from ..report.findings import Findings
from ..report.hardware import Measured, subject
from ..report.imu import setup_entry
from ..report.next_steps import next_steps
from ..report.schema import BatteryEntry, CheckRow, Events, Recordings, Report
from ..sensing.supply import Day
from ..stages.emulated_core import on_board
from .cores import Count, Entrant

Row = dict[str, Any]
_UNRATED: Row = {
    "left": {"flash_bytes": None, "ram_bytes": None},
    "streaming": None,
    "decision": None,
    "real_time": None,
    "energy": None,
    "measured_in": [],
}


class Rater:
    def __init__(self, budget: Budget, measured: Sequence[Measured], battery: Battery | None = None) -> None:
        self.budget, self.measured, self.battery = budget, measured, battery or Battery()
        self.baseline_of = baseline_board(budget)
        self._scores: dict[tuple[Entrant, str], tuple[TestSet, Row]] = {}
        self._days: dict[Entrant, Day | None] = {}
        self._detected: dict[tuple[Entrant, str], tuple[Events, Recordings]] = {}

    def row(self, entrant: Entrant, board: Board, count: Count | RigError) -> Row:
        which = {"run": entrant.name, "real": board.kind in ("hardware", "phone")}
        if isinstance(count, RigError):
            return {**which, "fits": False, **failure_report(board, str(count)), **_UNRATED}
        budget = self.budget if board.name == self.baseline_of else self.budget.model_copy(update={"baseline": None})
        findings = replace(on_board(count.windowed, board, Budget()), day=self._day(entrant, count.windowed))
        every, scores = self._whole_set(entrant, findings)
        check_comparable(budget, board, replace(findings, test=every).subject())
        report = full_report(findings)
        accuracy: Any = report["accuracy"]
        accuracy |= scores
        if findings.streams and (detector := report["detector"]):
            report["events"], detector["recordings"] = self._whole_recordings(entrant, findings)
        if budget.baseline:
            whole = replace(findings, every=every, budget=budget)
            report["comparison"] = whole.comparison(report["accuracy"], report["events"])
        room = Budget(max_flash=budget.max_flash, max_ram=budget.max_ram, min_accuracy=0)
        pushed = full_report(on_board(count.streamed, board, room)) if count.streamed else None
        streaming = _streaming(pushed) if pushed else None
        measured_in = self._take_measured(report, streaming, board)
        exactness = [c for each in (report, pushed) if each for c in each["checks"] if c["name"] == MISMATCHES]
        decisions = [c for c in report["checks"] if c["name"] in (WRONG_DECISIONS, WRONG_LESSONS, WRONG_UPDATES)]
        decision = _decision(entrant, report, streaming, findings.has_events)
        load, time = _real_time(entrant, decision, streaming), decision["latency"]
        report["battery"] = self._battery(entrant, findings, report, decision, load["period_ms"]) if load else None
        checks = _limits(board, budget, report, [] if measured_in else findings.refusals, decision)
        worst = sorted(exactness, key=lambda check: check["value"] or 0)[-1:]
        judged: Any = {**report, **verdict([*checks, *worst, *decisions], findings.has_events)}
        row: Row = judged | {"next_steps": next_steps(judged)}
        row |= {"streaming": streaming, "measured_in": measured_in, "left": _left(checks)}
        row |= {"decision": decision, "real_time": load, "energy": energy(board, time)}
        return {**which, "fits": _fits(row), **row}

    def _day(self, entrant: Entrant, findings: Findings) -> Day | None:
        if entrant not in self._days:
            self._days[entrant] = read_day(self.battery.day, findings.signal)
        return self._days[entrant]

    def _battery(
        self, entrant: Entrant, findings: Findings, report: Report, decision: Row, period_ms: float
    ) -> BatteryEntry | None:
        """For the comparison's own hop and rate, and by measured times if there are any."""
        board, detector = findings.compiled.choices.board, report.get("detector")
        if not (entrant.rate_hz and has_currents(board)):
            return None
        sensing, frontend = findings.sensing(entrant.rate_hz, period_ms)
        report["imu"] = setup_entry(sensing, frontend)
        own = detector["latency"] if detector and decision["kind"] != "push" else None
        own = own if own and own["source"] == decision["latency"]["source"] else None
        return battery_entry(findings, own or decision["latency"], bool(own), period_ms, sensing, self.battery)

    def _whole_set(self, entrant: Entrant, findings: Findings) -> tuple[TestSet, Row]:
        """A core runs a few windows only. They prove it equal to the integer reference, which then scores them all."""
        key = entrant, file_digest(findings.compiled.folder / GRAPH_FILE)
        if key not in self._scores:
            orders = findings.compiled.model.orders
            every = load_test_set(entrant.folder, findings.graph, findings.signal, entrant.windows, None, orders)
            scores = (
                {} if every.labels is None else findings.windows.score(every, run_int8(findings.graph, every.inputs))
            )
            self._scores[key] = every, scores | {"digest": every.digest()}
        return self._scores[key]

    def _whole_recordings(self, entrant: Entrant, findings: Findings) -> tuple[Events, Recordings]:
        """The same for the detector and its reference implementation."""
        key, model = (entrant, file_digest(findings.compiled.folder / GRAPH_FILE)), findings.compiled.model
        assert findings.streams and model.signal and model.detector
        if key not in self._detected:
            runs = run_streams(model.graph, model.signal, model.detector, findings.streams.streams)
            whole = replace(findings, proof=DetectorProof(runs), budget=self.budget)
            self._detected[key] = whole.events(), recordings_entry(model, whole.runs)
        return self._detected[key]

    def _take_measured(self, report: Report, streaming: Row | None, board: Board) -> list[str]:
        """Puts measured figures in place of the estimates, and returns the files that they came from."""
        own = [each for each in self.measured if each.subject == subject(report)]
        if not own:
            return []
        window = ([each for each in own if each.hop is None] or own)[-1]
        row: Any = report
        row["latency"] |= window.window_latency.model_dump(mode="json")
        row["memory"] |= {} if window.hop else window.memory.model_dump(exclude_none=True)
        row["board"] |= {"kind": board.kind, "emulator": None, "sizes_only": False}
        row["layers"] = [layer | dict.fromkeys(("ms", "cycles", "flash_share")) for layer in row["layers"]]
        pushes = [each for each in own if streaming and each.hop == streaming["hop"]][-1:]
        if streaming and pushes:
            streaming["latency"] |= pushes[0].latency.model_dump(mode="json")
        detector = row.get("detector")
        decisions = [each for each in own if detector and each.detector_hash == detector["hash"]][-1:]
        if decisions and (latency := decisions[0].decision_latency):
            detector["latency"] |= latency.model_dump(mode="json")
        return list(dict.fromkeys(each.file for each in (window, *pushes, *decisions)))


def _decision(entrant: Entrant, report: Report, streaming: Row | None, has_events: bool) -> Row:
    """What the product does for each result: it runs its event detector, or pushes a hop, or runs a whole window."""
    detector, window = report.get("detector"), report["latency"]
    if has_events and detector and detector["hop"] == entrant.hop and detector["latency"]["ms"] is not None:
        return {"kind": "detector", "latency": detector["latency"]}
    push = streaming["latency"] if entrant.streams and streaming and streaming["fits"] else None
    if push and push["ms"] is not None and window["ms"] is not None and push["ms"] < window["ms"]:
        return {"kind": "push", "latency": push}
    return {"kind": "window", "latency": window}


def _limits(board: Board, budget: Budget, report: Report, refusals: Sequence[Check], decision: Row) -> list[CheckRow]:
    """Unlike a bench, it knows the speed of a firmware that does not fit, and so holds that to the budget too."""
    checks = [row for each in ((), refusals) for row in limit_rows(board, budget, report, each, decision["latency"])]
    return list({check["name"]: check for check in checks}.values())


def _fits(row: Row) -> bool | None:
    """None if it fails only checks whose figure is not known."""
    known = [check for check in row["checks"] if check["failure"] and check["value"] is not None]
    return row["passed"] or (False if known else None)


def _streaming(report: Report) -> Row:
    plan: Row = {**(report["stream"] or {})}
    memory: Row = {**report["memory"]}
    return {
        **{key: plan[key] for key in ("hop", "streamed", "recomputed_from", "reason")},
        **{key: memory[key] for key in ("flash_bytes", "ram_bytes")},
        "latency": report["latency"],
        "fits": report["passed"],
    }


def _left(checks: list[CheckRow]) -> Row:
    """Below 0 by as much as is lacking."""
    room = {check["name"]: check["limit"] - check["value"] for check in checks if check["value"] is not None}
    return {"flash_bytes": room.get("Firmware flash"), "ram_bytes": room.get("Firmware RAM")}


def _real_time(entrant: Entrant, decision: Row, streaming: Row | None) -> Row | None:
    """The share of the processor that one decision for each hop takes."""
    latency = decision["latency"]
    if not (entrant.hop and entrant.rate_hz and latency["ms_range"]):
        return None
    period, push = 1000 * entrant.hop / entrant.rate_hz, streaming and streaming["latency"]["ms"]
    return {
        "hop": entrant.hop,
        "period_ms": period,
        "share": latency["ms"] / period,
        "share_range": [ms / period for ms in latency["ms_range"]],
        "streaming_share": push and push / period,
        "keeps_up": latency["ms_range"][1] <= period,
        "source": latency["source"],
    }


def smallest(rows: Sequence[Row]) -> str | None:
    """Of the boards that fit: a real one if there is any, and one that keeps up. Then by RAM, flash and clock."""

    def rank(row: Row) -> tuple[float, ...]:
        slow = bool(row["real_time"]) and not row["real_time"]["keeps_up"]
        sizes = (row["board"][key] or math.inf for key in ("ram_bytes", "flash_bytes", "clock_hz"))
        return not row.get("real"), slow, row["latency"]["ms"] is None, *sizes

    fitting = [row for row in rows if row["fits"]]
    return min(fitting, key=rank)["board"]["name"] if fitting else None


def longest_lasting(rows: Sequence[Row]) -> str | None:
    """Of the real boards that fit and keep up, by the short end of their range of days."""
    rated = [row for row in rows if row["fits"] and row["real"] and row["battery"] and row["real_time"]["keeps_up"]]
    return max(rated, key=lambda row: row["battery"]["days_range"][0])["board"]["name"] if rated else None
