"""What a bench found on the device, and the scores that follow from that."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from ...compile.frontend.settings import FrontendSettings
from ...compile.graph import Graph
from ...compile.imported_file import ImportedModel
from ...core.files import file_digest
from ...core.migrations import comparable_scores
from ...core.model_file import MODEL_FILE, SavedModel
from ...core.signal import Signal
from ...core.tracking import Counting
from ...firmware_bridge.build import Firmware
from ...firmware_bridge.options import DeviceOptions
from ...profiles.board import Board
from ...profiles.budget import Budget, Check
from ...profiles.imu import NO_IMU
from ...profiles.power import Battery, Sensing, has_currents
from ..device.choose_windows import fold_of
from ..device.detection import DetectorProof
from ..device.frontend import FrontendProof
from ..device.measurement import Measurement
from ..device.scorer import Scorer
from ..device.teaching import TeachingProof
from ..device.tracking import TrackerProof
from ..device.windows import TestSet
from ..device.workload import Part, Workload
from ..events.scoring import Detected
from ..events.streams_file import ScoredStreams
from ..folder.compiled import Compiled
from ..folder.run_folder import EARLIER_FOLDER, HASHED_FILES, TEST_FILE, RunFolder
from ..sensing.supply import Day, sensing_of
from ..tracking.matching import Tracked
from . import schema, scores
from .baseline import Subject, is_of_earlier, load_baseline
from .comparison import Side, comparison
from .events import events_entry, no_events
from .timing import latency
from .window_scores import WindowScores


@dataclass
class Findings:
    compiled: Compiled
    graph: Graph
    test: TestSet  # the windows that the device is sent
    budget: Budget
    options: DeviceOptions
    target: Board | None  # what ran the model; None if only its sizes are known
    firmware: Firmware
    stream: bool = False
    found: Measurement | None = None
    refusals: list[Check] = field(default_factory=list)  # the checks that kept the firmware from being flashed
    every: TestSet | None = None  # all the windows that are scored, if those that were sent are drawn from more
    streams: ScoredStreams | None = None  # the test people's whole recordings
    proof: DetectorProof | None = None  # what the detector made of them
    workload: Workload | None = None  # for the timing model
    teaching: TeachingProof | None = None
    frontend: FrontendProof | None = None
    tracking: TrackerProof | None = None
    battery: Battery = field(default_factory=Battery)
    day: Day | None = None
    planned_counting: Counting | None = None  # of a model that is sized before its counter is trained

    @property
    def signal(self) -> Signal | None:
        return self.compiled.model.signal

    @property
    def classes(self) -> list[str]:
        return list(self.signal.classes) if self.signal else list(map(str, range(max(self.graph.output.size, 2))))

    @property
    def counter_stride(self) -> int | None:
        """The model's samples for each of the counter's. None if the model does not count."""
        tracker = self.compiled.model.tracker
        counter = (tracker and tracker.counter) or self.planned_counting
        return counter.stride if counter else None

    def subject(self) -> Subject:
        every = self.every or self.test
        counts = every.counts(len(self.classes)), self.test.counts(len(self.classes))
        streams = self.streams.digest() if self.streams else None
        before = self.compiled.folder / EARLIER_FOLDER / MODEL_FILE
        earlier = file_digest(before) if every.is_own and before.is_file() else None
        test_file = self.hashes().get(TEST_FILE)
        return Subject(self.classes, every.digest(), every.origin, test_file, counts, streams, earlier)

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer.of(self.folder, self.compiled.model, self.compiled.choices, self.folder.lesson())

    @cached_property
    def windows(self) -> WindowScores:
        every = self.every or self.test
        return WindowScores(self.compiled, self.scorer, self.classes, self.test, every, self.found, self.teaching)

    def sensing(self, rate_hz: float, period_ms: float) -> tuple[Sensing, FrontendSettings | None]:
        detection = self.described.detection if self.described else None
        return sensing_of(self.compiled.model, self.compiled.choices, detection, rate_hz, period_ms / 1000, self.day)

    @cached_property
    def own_sensing(self) -> tuple[float, Sensing, FrontendSettings | None] | None:
        """After the time from one decision to the next. None where no IMU is named and no battery can be rated."""
        model, choices = self.compiled.model, self.compiled.choices
        if not (self.signal and self.signal.rate_hz and model.detector):
            return None
        period_ms = 1000 * model.detector.hop / self.signal.rate_hz
        is_wanted = has_currents(choices.board) or model.frontend or choices.imu not in (None, NO_IMU)
        return (period_ms, *self.sensing(self.signal.rate_hz, period_ms)) if is_wanted else None

    @cached_property
    def tracked(self) -> list[Tracked]:
        """A brief trial has none."""
        return self.scorer.track(self.runs) if self.every and self.compiled.model.tracker else []

    @cached_property
    def runs(self) -> list[Detected]:
        """The decisions that are scored. With folds, the device's only prove the shipped model, which learnt these."""
        if not self.proof:
            return []
        return self.scorer.detect([run.stream for run in self.proof.runs]) if self.scorer.folds else self.proof.runs

    def comparison(self, accuracy: schema.Accuracy, events: schema.Events) -> schema.Comparison | None:
        """With the baseline, or else with the model that --from went on from."""
        every, baseline = self.every or self.test, load_baseline(self.budget, self.compiled.choices.board)
        if baseline and not is_of_earlier(baseline, self.subject()):
            before, now = (
                Side(baseline["accuracy"], baseline.get("events")),
                comparable_scores(baseline["accuracy"], accuracy),
            )
            return comparison(str(self.budget.baseline), before, Side(now, events), every)
        if not (self.every and every.is_own and self.saved and (earlier := self.scorer.earlier(self.folder))):
            return None
        assert every.labels is not None and every.subjects is not None
        answers = earlier.answers(replace(every, folds=fold_of(earlier.people, every.subjects)))
        then: schema.Scores = {
            **scores.unknown(),
            **scores.details(every.labels, answers, self.classes, every.subjects),
        }
        then["device"], start = scores.headline(every.labels, answers), self.saved.training["from"]
        runs = earlier.detect([run.stream for run in self.runs]) if self.has_events else []
        before = Side(then, events_entry(self.compiled.model, runs, self.budget.tolerance_s) if runs else None)
        return comparison(start["model"], before, Side(accuracy, events), every, start["test_windows"])

    @property
    def has_events(self) -> bool:
        return bool((detector := self.compiled.model.detector) and detector.events)

    def events(self) -> schema.Events:
        if not (self.has_events and self.streams and self.proof):
            return no_events()
        entry = events_entry(self.compiled.model, self.runs, self.budget.tolerance_s)
        return entry | {"digest": self.streams.digest()}

    @property
    def folder(self) -> RunFolder:
        return RunFolder(self.compiled.folder)

    @property
    def board(self) -> Board:
        """A phone that is itself emulated counts as an emulated board."""
        if self.target and not (self.found and self.found.facts.get("stand_in")):
            return self.target
        return self.compiled.choices.board.model_copy(update={"kind": "emulated"})

    def latency(self, ticks: list[int], part: Part = "window") -> schema.Latency:
        return latency(self.board, ticks, self.found.ticks_per_instruction if self.found else 1, self.workload, part)

    @cached_property
    def described(self) -> SavedModel | ImportedModel | None:
        return self.folder.described()

    @property
    def saved(self) -> SavedModel | None:
        return self.described if isinstance(self.described, SavedModel) else None

    def hashes(self) -> dict[str, str]:
        paths = [self.compiled.folder / name for name in HASHED_FILES]
        return {path.name: file_digest(path) for path in paths if path.exists()}
