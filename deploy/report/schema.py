"""The keys of report.json. The comment on each key is its entry in docs/reference/report.md.

A report is a plain JSON object, and a figure that is not known is `null`. Shares and scores run from 0 to 1. Intervals
are at 95%, and are given as their two ends.

A key that is marked optional is missing where it does not apply, and in reports from before it existed. The other keys
are in every report, even that of a run which failed before it had any figures. Such a report gives its cause in
`rig_error`.
"""

import json
from pathlib import Path
from typing import Any, Literal, NotRequired

from pydantic import ConfigDict, NonNegativeFloat, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from ...core.errors import InputError, first_line
from ...core.files import MIB, decode, read_bytes
from ...core.migrations import upgraded_report

FORMAT = 1
Figure = NonNegativeFloat | None  # None where it is not known


class BoardEntry(TypedDict):
    name: str | None  # The board's name. It is null only if a failed run's folder has lost its board.
    core: str | None  # The processor core.
    clock_hz: int | None  # The core's clock, as the board's profile gives it.
    kind: str | None  # `hardware`, `emulated`, `host` or `phone`.
    flash_bytes: NotRequired[int | None]  # The flash that firmware can use.
    ram_bytes: NotRequired[int | None]  # The RAM that firmware can use.
    verified: NotRequired[str]  # How far Gaitway's support for this board has been verified.
    emulator: NotRequired[str | None]  # The emulator that ran the model, if one did.
    sizes_only: NotRequired[bool]  # Whether nothing ran, because no emulator has this core.


class ModelEntry(TypedDict):
    params: int | None  # The number of learned parameters, before BatchNorm is folded.
    largest_layer_params: int | None  # The parameters of the largest layer.
    macs: int | None  # The multiply-accumulates of the compiled graph for one window.
    classes: list[str]  # The class names, in the order of the model's outputs.
    source: NotRequired[str | None]  # The file that the model was compiled from.
    # The input that the model expects, with the keys of `signal` in model.safetensors.
    signal: NotRequired[dict[str, Any] | None]
    lego: NotRequired[list[dict[str, Any]]]  # The form that each Lego layer was given.
    onnx: NotRequired[dict[str, float | None]]  # The checks of the ONNX files: `float_error` and `int8_agreement`.
    runtime: NotRequired[str]  # `gaitway` for the generated C, or `tflm` for TFLite Micro.
    kernels: NotRequired[str]  # The instruction set of the kernels that ran.
    optimize: NotRequired[str]  # The value of `--optimize`.
    computed_macs: NotRequired[int]  # The MACs that are left once constant and unread channels are folded away.


class Headline(TypedDict):
    accuracy: Figure  # The share of windows that got the correct class.
    macro_f1: Figure  # The mean of the classes' F1 scores.
    weighted_f1: Figure  # The same mean, weighted by each class's number of windows.


Interval = list[float]  # its two ends, at 95%
ClassScore = TypedDict(
    "ClassScore",
    {
        "class": str,  # The class's name.
        "precision": float,  # The share of the windows given this class that truly have it.
        "recall": float,  # The share of this class's windows that were recognised.
        "f1": float,  # The harmonic mean of precision and recall.
        "windows": int,  # The number of test windows of this class.
        "interval": NotRequired[Interval | None],  # The interval of the recall.
    },
)
Commonest = TypedDict(
    "Commonest",
    {
        "class": str,  # The class with the most test windows.
        "accuracy": float,  # The accuracy of always answering that class.
        "macro_f1": float,  # The macro F1 of always answering that class.
    },
)


class PersonScore(TypedDict):
    person: str  # The person's id.
    accuracy: float  # The accuracy on this person's windows.
    windows: int  # The number of this person's test windows.
    interval: NotRequired[Interval]  # The interval of the accuracy.


class Details(TypedDict, total=False):
    confusion: list[list[int]]  # The confusion matrix, with a row for each true class.
    by_class: list[ClassScore]  # The scores of each class.
    by_person: list[PersonScore]  # The accuracy for each test person.
    commonest: Commonest  # The score of a model that always answers the commonest class.
    interval: Interval | None  # The interval of the int8 model's accuracy.
    right: str  # A 1 or a 0 for each window, by whether it was correct. A later run's paired test uses it.


class Scores(Details):
    # The int8 model's scores. They come from the device's own outputs, and from the integer reference for windows that
    # `--limit` left out. After a test in folds they are the scores of the folds' int8 models in the integer reference,
    # and the device only verifies that the shipped model equals its reference.
    device: Headline
    float: Headline  # The scores of the float graph, as onnxruntime runs it.


class Accuracy(Scores):
    windows: int  # The number of windows that the device ran.
    mismatched_windows: int | None  # How many of those gave other outputs than the integer reference.
    origin: NotRequired[str]  # Where the test windows came from.
    digest: NotRequired[str]  # A hash of the test windows.
    scored: NotRequired[int]  # The number of windows behind the scores.
    scored_by: NotRequired[str]  # What computed the answers that were scored.
    sample: NotRequired[Scores]  # With `--limit`, the scores of just the windows that the device ran.
    holds_for: NotRequired[Literal["new people", "these people", "unknown"]]  # Whom the scores apply to.
    folds: NotRequired[int]  # The number of models that were scored instead of the shipped one.
    learnt: NotRequired[int]  # The windows that were not scored, because the model was trained on them.


class Latency(TypedDict):
    # The mean number of instructions, counted in QEMU. A loop of known length gives the timer's ticks for each
    # instruction.
    instructions: Figure
    cycles: Figure  # The cycles, which are measured on a board and modelled in an emulator.
    # The time in milliseconds. On a board, a phone or the host it is the median that the device measured after three
    # warm-up runs. In an emulator it is an estimate: the timing model's cycles divided by the clock. For a core that
    # the timing model does not cover, it is the middle of `ms_range`.
    ms: Figure
    source: str | None  # `measured` or `estimated`.
    flash_share: NotRequired[Figure]  # The share of the modelled cycles that is spent waiting for flash.
    instructions_max: NotRequired[Figure]  # The most instructions that any one run took.
    instructions_source: NotRequired[str | None]  # `counted`, if the instructions are known.
    # The fastest and the slowest time. For an estimate, this is the timing model's error. Without that model, it comes
    # from a range of cycles for each instruction, plus the cost of flash.
    ms_range: NotRequired[list[NonNegativeFloat] | None]
    # The `min`, `median`, `p99` and `max` of measured times.
    ms_spread: NotRequired[dict[str, NonNegativeFloat] | None]
    basis: NotRequired[str | None]  # How the time was found, in words.


class Memory(TypedDict):
    # The model's flash: every section of the objects built from c/, whether or not you call it. The detector's flash is
    # given separately. With `--runtime tflm`, it is all of the firmware except the test agent. A host build on a Mac
    # gives no sizes.
    flash_bytes: Figure
    # The static RAM of those objects, plus the most stack that was used on the device. With `--runtime tflm`, only the
    # used part of the arena counts.
    ram_bytes: Figure
    arena_bytes: Figure  # The size of the arena, which is the model's working memory.
    stack_bytes: Figure  # The most stack that the model used.
    firmware_flash_bytes: Figure  # The flash of the whole test firmware.
    firmware_ram_bytes: Figure  # The RAM of the whole test firmware.
    source: NotRequired[str]  # `built`, or `estimated` if the sizes come from a build for another core.
    # Each buffer in the arena: its `name`, `offset` and `size`, and the `first` and `last` step that need it.
    arena: NotRequired[list[dict[str, int | str]]]


class LinkEntry(TypedDict):
    retries: int | None  # How many requests had to be sent again.
    kind: NotRequired[str | None]  # The kind of link to the device.


class Layer(TypedDict):
    name: str  # The step's name. One step may join several layers.
    kernel: str  # The kernel that computes it.
    output_shape: list[int]  # The shape of its output.
    macs: int  # Its multiply-accumulates.
    params: int  # Its parameters.
    constant_bytes: int  # The flash that its weights and tables take.
    ram_bytes: int  # The RAM that is in use while it runs.
    snr_db: float | None  # The signal-to-noise ratio of its int8 output against the float one, in decibels.
    instructions: Figure  # Its instructions, as in `latency`.
    ms: Figure  # Its time, as in `latency`.
    share: Figure  # Its share of the model's time.
    cycles: NotRequired[Figure]  # Its cycles, as in `latency`.
    flash_share: NotRequired[Figure]  # The share of its modelled cycles that is spent waiting for flash.


class StreamEntry(TypedDict):
    hop: int  # The number of samples in one push.
    window: int  # The number of samples in a window.
    ring_bytes: int  # The RAM that keeps earlier results between pushes.
    streamed: list[str]  # The layers that compute only their new time steps.
    recomputed_from: str | None  # The first layer that is computed in full at each push.
    reason: str | None  # Why that layer cannot stream.
    benched: bool  # Whether the bench ran pushes. If so, `latency` is that of one push.
    results: NotRequired[int]  # The number of pushes that gave a result.
    window_latency: NotRequired[Latency]  # The latency of a whole window, for comparison.
    speedup: NotRequired[float | None]  # How many times faster a push is than a whole window.


class Tally(TypedDict):
    total: int | None  # The number of labelled events.
    found: int | None  # How many of them the detector found.
    recall: Figure  # The share of them that it found.
    false: int | None  # The number of false triggers.
    hours: Figure  # The length of the recordings.
    false_per_hour: Figure  # The false triggers per hour.
    false_per_hour_interval: list[float] | None  # The interval of that rate.
    delay_s: Figure  # The mean time from an event's start to its trigger.
    max_delay_s: Figure  # The longest such time.
    unknown: Figure  # The share of decisions whose state is unknown.


class CurvePoint(TypedDict):
    threshold: float  # A trigger threshold that was tried.
    recall: Figure  # The share of events found at that threshold.
    false_per_hour: Figure  # The false triggers per hour at that threshold.


TrueEvent = TypedDict(
    "TrueEvent",
    {
        "class": str,  # The event's class.
        "start_s": float,  # Its start.
        "end_s": float,  # Its end.
        "delay_s": float | None,  # The time until its trigger, or null if it was missed.
    },
)
Trigger = TypedDict(
    "Trigger",
    {
        "class": str,  # The class that fired.
        "time_s": float,  # When it fired.
        "confidence": int,  # The detector's confidence, from 0 to 255.
        "false": bool,  # Whether it matches no labelled event.
    },
)


class Stretch(TypedDict):
    name: str  # The recording's name.
    person: str  # Who was recorded.
    start_s: float  # The start of this stretch of the recording.
    end_s: float  # Its end.


class Timeline(Stretch):
    events: list[TrueEvent]  # The labelled events.
    triggers: list[Trigger]  # The detector's triggers.
    unknown: list[list[float]]  # The start and end of each stretch in which the state was unknown.


class Events(Tally, total=False):
    recall_interval: Interval | None  # The interval of the recall.
    tolerance_s: float  # The value of `--tolerance-s`.
    digest: str  # A hash of the recordings that were scored.
    by_class: dict[str, Tally]  # The same figures for each event class.
    by_person: dict[str, Tally]  # The same figures for each person.
    curve: list[CurvePoint]  # How recall and false triggers change with the threshold.
    timeline: list[Timeline]  # The events and triggers of the recordings, in time.


class StateShares(TypedDict):
    decisions: int  # The number of decisions.
    unknown: Figure  # The share of them whose state is unknown.
    right: Figure  # The accuracy. It counts only the decisions whose window has a single label.


class Recordings(StateShares):
    hours: Figure  # The length of the recordings.
    right_interval: NotRequired[Interval | None]  # The interval of the accuracy.
    by_class: dict[str, StateShares]  # The same figures for each class.
    by_person: dict[str, StateShares]  # The same figures for each person.


class Detector(TypedDict):
    hash: str  # A hash of the model's and the detector's code.
    hop: int  # The number of samples between decisions.
    streams: bool  # Whether the detector uses streaming.
    flash_bytes: Figure  # The detector's own flash, without the model's.
    ram_bytes: Figure  # The detector's own RAM, without the model's.
    stack_bytes: Figure  # The most stack that a decision used.
    latency: Latency  # The time of one decision.
    device_decisions: int  # The number of decisions that the device made.
    mismatched_decisions: int | None  # How many of them differ from the reference implementation's.
    recordings: Recordings | None  # The scores of the detector's state on whole test recordings.
    thresholds: dict[str, float]  # The trigger threshold of each event class.
    tuning: dict[str, Any] | None  # How the thresholds were tuned.
    note: str | None  # A remark on the test recordings, if they need one.


class Through(TypedDict, total=False):
    """The test recordings' scores, for one of the ways in which they reach the detector."""

    awake: float  # The share of the time for which the IMU was awake.
    accuracy: Figure  # The accuracy on windows.
    decisions: Figure  # The accuracy of the detector's state.
    segment_f1: Figure  # The F1 score of the segments.
    count_error: Figure  # The mean error of a set's count.
    relative_error: Figure  # The mean error of a count as a share of the true count.
    recall: Figure  # For an event model, the share of events found.
    false_per_hour: Figure  # For an event model, the false triggers per hour.
    delay_s: Figure  # For an event model, the mean delay of a trigger.


class FrontendEntry(TypedDict):
    hash: str  # A hash of the code of the model, the detector and the front end.
    flash_bytes: Figure  # The front end's own flash.
    ram_bytes: Figure  # The front end's own RAM.
    frame_instructions: int | None  # The instructions for one frame, which is one reading of all axes.
    device_frames: int  # The number of frames that the device was sent.
    device_decisions: int  # The number of decisions that it made from them.
    mismatched_batches: int | None  # The batches of frames whose results differ from the reference implementation's.


class ImuEntry(TypedDict):
    name: str  # The IMU's name.
    assumed: bool  # Whether Gaitway assumed a typical IMU, because none was named.
    parts: int  # How many such IMUs the model's channels need.
    mode: str  # The IMU's power mode.
    rate_hz: float  # Its sample rate.
    accel_range_g: int  # The accelerometer's range.
    gyro_range_dps: int | None  # The gyroscope's range, or null if the gyroscope is off.
    watermark: int  # The number of frames that the FIFO collects for one batch.
    wake_rate_hz: Figure  # The IMU's rate while it waits for motion.
    axes: str | None  # Its mounting, as `--axes` gives it.
    delay_s: Figure  # The longest that a reading waits in the FIFO and the filter.
    frontend: NotRequired[FrontendEntry]  # The cost and the test of the front end, which turns raw counts into samples.
    # The scores on the recordings as they are (`direct`), through the front end (`front_end`), with the IMU's clock off
    # (`slow_clock`, `fast_clock`), and with the IMU asleep whenever it may be (`sleeping`).
    scores: NotRequired[dict[str, Through]]
    clipped: NotRequired[float]  # The share of samples that exceed the IMU's range.


class BatteryEntry(TypedDict):
    average_ua: float  # The average current in microamps.
    average_ua_range: list[float]  # Its lowest and highest estimate.
    days: float  # The battery life.
    days_range: list[float]  # Its shortest and longest estimate.
    parts_ua: dict[str, float]  # The average current by cause: `sensor`, `bus`, `waking`, `compute` and `sleep`.
    awake: float  # The share of the time for which the IMU is awake.
    day_hours: Figure  # The length of the `--day` recordings from which that share was found.
    run_ua: float  # The chip's current while it runs.
    sleep_ua: float  # The chip's current while it sleeps.
    sensor_ua: float  # The sensor's average current.
    sensor_given: bool  # Whether that came from `--sensor-ua`.
    battery_mah: float  # The battery's capacity.
    source: str  # Always `estimated`.


class Score(TypedDict):
    accuracy: float  # The share of windows that got the correct class.
    macro_f1: float  # The mean of the classes' F1 scores.


class Disturbed(TypedDict):
    windows: int  # The number of windows that were disturbed.
    # The scores on those windows `as_recorded`, with the sensor `tilted`, `turned` or `upside_down`, and with a wrong
    # `gain` or `rate`.
    scores: dict[str, Score]


class WorstPerson(TypedDict):
    person: str  # The test person with the lowest accuracy.
    accuracy: float  # That person's accuracy.


class Classical(Score):
    method: str  # The classical method, in words.
    interval: NotRequired[Interval]  # The interval of its accuracy.
    worst_person: WorstPerson  # Its worst test person.
    disturbed: Disturbed  # Its scores with a disturbed sensor.


class Robustness(TypedDict):
    figure: Literal["accuracy", "macro_f1"]  # The score by which the model and the baseline are compared.
    orientation: dict[str, Any] | None  # The orientation that was `chosen`, what it was chosen `by`, and the `reason`.
    baseline: Classical | None  # The scores of a classical model that was trained on the same windows.
    worst_person: PersonScore | None  # The test person for whom the model is least accurate.
    disturbed: Disturbed | None  # The model's scores with a disturbed sensor.
    warnings: list[str]  # A sentence for each weakness that these figures show.


class Taught(TypedDict):
    person: str  # The person's id.
    examples: int  # The number of windows that were taught.
    windows: int  # The number of later windows that were scored.
    before: float  # The accuracy of the model alone.
    after: float  # The accuracy with the learner.


class Teaching(TypedDict):
    hash: str  # A hash of the model's and the learner's code.
    spare_classes: int  # The number of new classes that there is room for.
    calibrated: bool  # Whether the learner had calibration windows.
    built_in: dict[str, int] | None  # The number of examples of each class that `teach` built in.
    examples: int | None  # The windows of each class that the bench taught.
    before: Figure  # The accuracy of the model alone, as a mean over people.
    after: Figure  # The accuracy with the learner, as a mean over people.
    interval: NotRequired[Interval | None]  # The interval of `after`.
    by_person: list[Taught]  # The figures for each person.
    flash_bytes: Figure  # The learner's code and tables. `memory.flash_bytes` includes them.
    ram_bytes: Figure  # The size of the learner's struct.
    stack_bytes: Figure  # The most stack that the learner and the model used together.
    learn: Latency  # The time to learn one window, including the model's run.
    recognise: Latency  # The time to recognise one window, including the model's run.
    device_windows: int  # How many of the scored windows the device answered.
    device_steps: int  # The number of steps that were compared with the reference implementation.
    mismatched_steps: int | None  # How many of them differed.


class CheckRow(TypedDict):
    name: str  # What was checked.
    value: float | None  # The figure that was found.
    limit: float  # The limit that it must meet.
    unit: str  # The unit of both.
    origin: str  # Where the limit comes from.
    failure: str | None  # A sentence if the check failed, and otherwise null.


class Reproduce(TypedDict):
    versions: dict[str, str | None]  # The versions of Gaitway, Python and the main libraries.
    choices: dict[str, Any]  # The options that the model was compiled with.
    model_hash: str  # A hash of the model's code.
    sha256: dict[str, str]  # The hashes of the run folder's main files.


class Verdict(TypedDict):
    passed: bool  # Whether the run passed every check.
    failures: list[str]  # A sentence for each failure.
    checks: NotRequired[list[CheckRow]]  # Every check that was made.
    # What no check looked at, out of `accuracy`, `latency` and `exactness`. An event model has `event recall` and
    # `false triggers` instead of `accuracy`.
    unchecked: NotRequired[list[str]]


@with_config(ConfigDict(allow_inf_nan=False))
class Quantising(TypedDict):
    """The figures are for the bench's windows, and are null if those were random."""

    agreement: Figure  # The share of windows for which the int8 and the float model give the same class.
    error: Figure  # The relative error of the int8 outputs against the float ones.
    accuracy_loss: float | None  # The float model's accuracy minus the int8 model's.
    layer: str | None  # The layer that causes most of a harmful error.
    warning: str | None  # A sentence, if quantising harms the model.
    treatment: str | None  # What was done to reduce the error, in words.
    # The figures on the calibration windows: `plain` before any fix and `final` after, with the fixes that were applied
    # (`cures`) and the layers that got 16 bits (`wide_layers`).
    calibration: dict[str, Any]


class Change(TypedDict):
    """One figure of two models, on the same test."""

    name: str  # The figure's name.
    each: float  # How much one window, event or false trigger changes the figure.
    before: float  # The earlier model's figure.
    after: Figure  # This model's figure.
    chance: float  # The largest difference that chance explains.
    verdict: Literal["better", "worse", "within chance", "not known"]  # How this model compares.


class Comparison(TypedDict):
    against: str  # Which earlier model it is compared with.
    paired: bool  # Whether the earlier model's answer to each window is known.
    changes: list[Change]  # Each figure of the two models.


class SegmentScores(TypedDict):
    total: int  # The number of labelled ranges.
    found: int  # How many of them a segment matches.
    false: int  # The number of segments that match none.
    f1: Figure  # The F1 score of those matches.
    boundary_error_s: Figure  # The median error of the found segments' ends, where the label changes.
    duration_error: Figure  # The mean share by which the found segments are too long or too short.


TimedSegment = TypedDict(
    "TimedSegment",
    {
        "class": str,  # The segment's class.
        "start_s": float,  # Its start.
        "end_s": float,  # Its end.
        "count": int | None,  # Its repetitions or steps, if it is counted.
    },
)


class SegmentTimeline(Stretch):
    truth: list[TimedSegment]  # The labelled ranges.
    segments: list[TimedSegment]  # The tracker's segments.


class Segments(SegmentScores):
    by_class: dict[str, SegmentScores]  # The same figures for each class.
    timeline: list[SegmentTimeline]  # The labelled ranges and the segments, in time.


class CountScores(TypedDict):
    sets: int  # The number of sets with a known count.
    mean_error: Figure  # The mean absolute error of a set's count.
    exact: Figure  # The share of sets that were counted exactly.
    within_one: Figure  # The share of sets that were counted to within one.
    relative_error: Figure  # The mean error as a share of the true count.


class Counting(CountScores):
    within_one_interval: list[float] | None  # The interval of `within_one`.
    false: int  # The number of repetitions that were counted during rest.
    rest_hours: float  # The length of that rest.
    false_per_hour: Figure  # The false repetitions per hour of rest.
    found: Figure  # The share of sets that one segment of their class matches.
    found_within_one: Figure  # The share of those sets that this segment counts to within one.
    commonest_count: int | None  # The most common true count.
    commonest: CountScores  # The scores of always guessing that count.
    unusual: CountScores  # The scores on the sets whose true count is more than one away from it.
    by_class: dict[str, CountScores]  # The scores for each class.
    pairs: list[list[int]]  # Rows of a true count, the tracker's count, and the number of such sets.


class TrackerEntry(TypedDict):
    hash: str  # A hash of the code, up to and including the tracker.
    digest: str | None  # A hash of the recordings that it was scored on, with their labels and counts.
    flash_bytes: int | None  # The flash of the tracker and the counter, without the model and the detector.
    ram_bytes: int | None  # The RAM of the tracker and the counter.
    instructions: int | None  # The mean number of instructions for one decision.
    device_updates: int  # The number of updates that the device ran.
    mismatched_updates: int | None  # How many of them differ from the reference implementation's.


class Figures(TypedDict):
    """The figures that are checked against budgets and baselines."""

    accuracy: Accuracy  # The scores on the test windows.
    latency: Latency  # The time of one result.
    memory: Memory  # The flash and RAM of the model and of the test firmware.
    stream: NotRequired[StreamEntry | None]  # How the model streams, if it was compiled with `--stream-hop`.
    events: NotRequired[Events]  # For an event model, its scores on whole recordings.
    robustness: NotRequired[Robustness | None]  # How a trained model may fare with a new wearer.
    quantising: NotRequired[Quantising | None]  # What int8 costs an imported float model.
    comparison: NotRequired[Comparison | None]  # The comparison with the model of `--baseline` or `--from`.
    imu: NotRequired[ImuEntry | None]  # The IMU's settings, and the scores through it.
    battery: NotRequired[BatteryEntry | None]  # The estimated battery life.
    # The cost and the test of the tracker, which turns decisions into segments.
    tracker: NotRequired[TrackerEntry | None]
    segments: NotRequired[Segments | None]  # How well the segments match the labelled ranges.
    counting: NotRequired[Counting | None]  # How well repetitions or steps are counted.


class Report(Verdict, Figures):
    """The content of report.json, as a dict. docs/reference/report.md describes each key."""

    format: int  # The version of this format, which is 1.
    board: BoardEntry  # The board that the model was built for.
    model: ModelEntry  # The model's size, input and classes.
    link: LinkEntry  # The link between the computer and the device.
    layers: list[Layer]  # The cost of each step of the model.
    rig_error: NotRequired[str | None]  # Why the run could not finish, if a tool, the link or the device failed.
    # What the device says of itself, such as its `clock_hz`. A phone gives its model, its thermal state before and
    # after, and the test firmware's peak memory.
    device: NotRequired[dict[str, Any] | None]
    detector: NotRequired[Detector | None]  # The cost and the test of the detector, which turns samples into decisions.
    teaching: NotRequired[Teaching | None]  # For a teachable model, the learner's cost and benefit.
    routing: NotRequired[list[dict[str, Any]]]  # How each CondConv layer weights its experts.
    # The mean `cosines` between the features of the `classes`, on up to 600 windows. They are `centred` for an FCCL
    # head.
    similarity: NotRequired[dict[str, Any] | None]
    # How the model was trained: its `recipe`, `seed`, `split`, labelled and unlabelled `windows`, learning `curve`,
    # `warnings` and `memory`. `fvcore_macs` is fvcore's count of the multiply-accumulates.
    training: NotRequired[dict[str, Any] | None]
    # For `deploy --model`: the model's `file`, the `data` and its `credit`, the `split`, and `warnings` about how the
    # model is fed.
    imported: NotRequired[dict[str, Any] | None]
    reproduce: NotRequired[Reproduce]  # The versions, options and hashes that identify this run.
    # Advice in whole sentences, the most useful first. It is empty after a `rig_error`.
    next_steps: NotRequired[list[str]]


def read_report(path: Path) -> Report:
    try:
        values = json.loads(decode(read_bytes(path, 64 * MIB)))
        if isinstance(values, dict) and isinstance(values.get("format"), int) and values["format"] > FORMAT:
            raise InputError(f"{path} is a report of a newer release. Upgrade Gaitway.")
        TypeAdapter(Report).validate_python(values, strict=True)
    except (ValueError, RecursionError) as error:
        cause = first_line(error)
        if isinstance(error, ValidationError):
            fault = error.errors()[0]
            cause = f"{'.'.join(map(str, fault['loc'])) or 'it'}: {fault['msg'].lower()}"
        raise InputError(
            f"{path} is not a valid report.json ({cause}). Give one that `gaitway bench` wrote."
        ) from error
    return upgraded_report(values)
