"""Options that several commands share, in groups."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..deploy.stages.options import BenchOptions, CompileOptions, ModelOptions, TrainOptions
    from ..firmware_bridge.connect import DeviceOptions
    from ..ingest.catalog import DataOptions
    from ..profiles.budget import Budget


def option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


def names(text: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in (text or "").split(",") if name.strip())


class Link(StrEnum):
    serial = "serial"
    semihosting = "semihosting"


class Protocol(StrEnum):
    person = "person"
    paper = "paper"


class Orientation(StrEnum):
    auto = "auto"
    fixed = "fixed"
    loose = "loose"
    any = "any"


class Runtime(StrEnum):
    gaitway = "gaitway"
    tflm = "tflm"


class Lego(StrEnum):
    auto = "auto"
    shared = "shared"
    merged = "merged"


class Optimize(StrEnum):
    auto = "auto"
    speed = "speed"
    size = "size"
    ram = "ram"


class Bits(StrEnum):
    auto = "auto"
    narrow = "8"
    wide = "16"


class Layout(StrEnum):
    auto = "auto"
    time_first = "time-first"
    channels_first = "channels-first"


FOREIGN = "A model from elsewhere"
OPTIMIZE_HELP = (
    "speed spends RAM to keep weights out of slow flash; ram does not; auto does within the budgets. "
    "size is as ram, and layers share their code to save flash."
)
WITHOUT_FLAG = "without flag"  # a field's value on a command line that lacks its flag, if not its default
NAMED_SETS = "demo, uci-har, hapt, hapt-transitions, wisdm, pamap2, unimib-shar, opportunity, mhealth"
BOARD_HELP = "A name from `gaitway boards`, or your own .toml profile."
BoardName = Annotated[str, typer.Option(help=BOARD_HELP)]
Model = Annotated[Path, typer.Argument(help="A run folder, or a model file from elsewhere.", show_default=False)]
RunFolder = Annotated[Path, typer.Argument(help="A run folder.", show_default=False)]
Calibration = Annotated[Path | None, option(FOREIGN, "Float windows (.npz or .npy) to quantise a float model with.")]
Pattern = Annotated[str | None, option("Data", "Labels and people from paths: {label}/{subject}_*.csv.")]
StreamHop = Annotated[int | None, option("Compiling", "Add model_stream_push, for this many samples a push.", min=1)]


@dataclass
class FileGroup:
    channels: Annotated[str | None, option("Data", "The channels to use, in this order.", metavar="A,B,...")] = None
    columns: Annotated[
        str | None, option("Data", "A title for every column, such as time,ax(g).", metavar="A,B,...")
    ] = None
    units: Annotated[str | None, option("Data", "For channels that state none, such as a*=g,g*=deg/s.")] = None
    rate: Annotated[float | None, option("Data", "Of files that have no clock and state none.", metavar="HZ")] = None
    label_column: Annotated[str | None, option("Data", "If its title does not tell.")] = None
    subject_column: Annotated[str | None, option("Data", "If its title does not tell.")] = None
    time_column: Annotated[str | None, option("Data", "If its title does not tell.")] = None
    _: KW_ONLY
    sensors: Annotated[str | None, option("Data", "The sensors to join, in this order.", metavar="A,B,...")] = None
    ranges: Annotated[Path | None, option("Data", "Labels by time: a CSV of file,start,end,label.")] = None

    def options(self, **more: Any) -> "DataOptions":
        from ..ingest.catalog import DataOptions

        lists = ("channels", "columns", "units", "test_subjects", "validation_subjects", "sensors", "events")
        values: dict[str, Any] = {
            key: names(value) if key in lists else value for key, value in vars(self).items()
        } | more
        return DataOptions(**values)


@dataclass
class LogsGroup(FileGroup):
    pattern: Pattern = None


@dataclass
class SourceGroup(FileGroup):
    source: Annotated[Path | None, option("Data", "A named set's folder or archive, if you have it already.")] = None
    pattern: Pattern = None
    resample: Annotated[float | None, option("Data", "The rate that the model is to have.", metavar="HZ")] = None


@dataclass
class DataGroup(SourceGroup):
    data: Annotated[str, option("Data", f"Your own file, folder or archive, or one of: {NAMED_SETS}.")] = "demo"
    window: Annotated[int | None, option("Data", "Samples in a window.", min=1)] = None
    hop: Annotated[int | None, option("Data", "Samples from one window to the next.", min=1)] = None
    test_subjects: Annotated[str | None, option("Data", "The people to hold out.", metavar="A,B,...")] = None
    validation_subjects: Annotated[
        str | None, option("Data", "The people to choose settings on.", metavar="A,B,...")
    ] = None
    protocol: Annotated[Protocol, option("Data", "Split a named set by person, or as its papers do.")] = Protocol.person
    events: Annotated[str | None, option("Data", "The classes to fire once for, or none.", metavar="A,B,...")] = None
    false_per_hour: Annotated[float | None, option("Data", "What the triggers are tuned to. By default, 2.")] = None
    orientation: Annotated[
        Orientation, option("Data", "Whether the sensor always sits the same way round. `auto` asks the data.")
    ] = Orientation.auto

    def options(self, **more: Any) -> "DataOptions":
        protocol = "paper" if self.protocol is Protocol.paper else None
        return super().options(protocol=protocol, orientation=self.orientation.value, **more)


@dataclass
class RecipeGroup:
    recipe: Annotated[
        str | None, option("Training", "A shipped recipe, or your own .toml file. By default: default, or events.")
    ] = dataclasses.field(default="default", metadata={WITHOUT_FLAG: None})
    changes: Annotated[
        list[str] | None, option("Training", "Change a key of the recipe.", "--set", metavar="KEY=VALUE")
    ] = None
    seed: Annotated[int, option("Training", "The same seed gives the same model.")] = 0

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"changes": self.changes or ()}


@dataclass
class TrainGroup(RecipeGroup):
    labels: Annotated[
        int | None, option("Training", "For experiments: keep this many labels, evenly by class, and hide the rest.")
    ] = None
    start: Annotated[
        Path | None, option("Training", "Go on from this run's model, with more data or new classes.", "--from")
    ] = None

    def options(self) -> "TrainOptions":
        from ..deploy.stages.options import TrainOptions

        return TrainOptions(**self.arguments())


@dataclass(frozen=True)
class ModelGroup:
    model: Annotated[
        Path | None, option(FOREIGN, "Its file, in place of training. --data calibrates and tests it.", metavar="FILE")
    ] = None
    classes: Annotated[
        str | None, option(FOREIGN, "Its outputs, in its order. By default, the data's classes.", metavar="A,B,...")
    ] = None
    mean: Annotated[
        str | None, option(FOREIGN, "It sees (sample - mean) / deviation. One, or one a channel.", metavar="X,Y,...")
    ] = None
    deviation: Annotated[str | None, option(FOREIGN, "See --mean.", "--deviation", "--std", metavar="X,Y,...")] = None
    standardise: Annotated[
        bool, option(FOREIGN, "Take both from the data of the people who are not tested.", "--standardise")
    ] = False
    layout: Annotated[Layout, option(FOREIGN, "Of its input, if the shape does not tell.")] = Layout.auto

    def options(self) -> "ModelOptions | None":
        from ..core.errors import InputError
        from ..deploy.stages.options import ModelOptions

        if not self.model:
            if given := [name for name, value in vars(self).items() if value != getattr(ModelGroup, name)]:
                raise InputError(f"--{given[0]} describes a model from elsewhere. Give that with --model, or drop it.")
            return None
        values: dict[str, Any] = {"standardise": self.standardise, "layout": self.layout.value}
        for name, text in (("mean", self.mean), ("deviation", self.deviation)):
            try:
                values[name] = tuple(map(float, (text or "").strip("[]() ").replace(",", " ").split()))
            except ValueError:
                raise InputError(f"--{name} is '{text}'. Give numbers between commas, such as 0.1,0,9.8.") from None
        return ModelOptions(file=self.model, classes=names(self.classes), **values)


@dataclass(frozen=True)
class ReadingGroup:
    activations: Annotated[
        Bits, option(FOREIGN, "Their bits, in a float model. auto gives 16 to layers that 8 would harm.")
    ] = Bits.auto
    state: Annotated[
        str,
        option(
            FOREIGN,
            "Of a recurrent one: auto (as its file says), keep (from one window to the next), reset (for each window), "
            "or pairs INPUT=OUTPUT,... that carry it.",
        ),
    ] = "auto"

    def arguments(self) -> dict[str, Any]:
        return {"activations": self.activations.value, "state": self.state}


@dataclass
class CompileGroup:
    name: Annotated[str, option("Compiling", "The prefix of the C functions and files.")] = "model"
    stream_hop: StreamHop = None
    lego: Annotated[Lego, option("Compiling", "The form of Lego layers.")] = Lego.auto
    optimize: Annotated[Optimize, option("Compiling", OPTIMIZE_HELP)] = Optimize.auto
    teachable: Annotated[bool, option("Compiling", "Add a learner, which a wearer can teach.", "--teachable")] = False
    spare_classes: Annotated[int, option("Compiling", "New classes that the learner has room for.", min=0)] = 0

    def arguments(self) -> dict[str, Any]:
        return vars(self) | {"lego": self.lego.value, "optimize": self.optimize.value}

    def options(self, calibration: Path | None = None, reading: ReadingGroup | None = None) -> "CompileOptions":
        from ..deploy.stages.options import CompileOptions

        return CompileOptions(calibration=calibration, **self.arguments(), **(reading.arguments() if reading else {}))


@dataclass
class DeviceGroup:
    port: Annotated[
        str | None, option("Device", "A serial port, a USB serial number, a pyserial URL, or an ADB serial.")
    ] = None
    link: Annotated[Link, option("Device", "Semihosting is far faster, and for emulators only.")] = Link.serial
    emulate: Annotated[bool, option("Device", "Run a real board's core in QEMU, against its budget.", "--emulate")] = (
        False
    )
    no_flash: Annotated[bool, option("Device", "Talk to what already runs on the port.", "--no-flash")] = False
    wait: Annotated[float, option("Device", "Seconds to wait for a device that another job holds.", min=0)] = 0
    runtime: Annotated[Runtime, option("Device", "Run our own C, or model.tflite on TFLite Micro.")] = Runtime.gaitway
    tflm_lib: Annotated[Path | None, option("Device", "Your libtensorflow-microlite.a.", envvar="GAITWAY_TFLM_LIB")] = (
        None
    )
    tflm_include: Annotated[
        list[Path] | None, option("Device", "Its source tree, and other header folders.", envvar="GAITWAY_TFLM_INCLUDE")
    ] = None
    tflm_flags: Annotated[str, option("Device", "More compiler flags for tflm/.", envvar="GAITWAY_TFLM_FLAGS")] = ""

    def options(self) -> "DeviceOptions":
        from ..firmware_bridge.connect import DeviceOptions
        from ..firmware_bridge.tflm import TflmLibrary

        library = self.tflm_lib and TflmLibrary(
            self.tflm_lib, (*(self.tflm_include or ()),), (*self.tflm_flags.split(),)
        )
        own: dict[str, Any] = {key: value for key, value in vars(self).items() if not key.startswith("tflm")}
        own |= {"link": self.link.value, "runtime": self.runtime.value, "tflm": library}
        return DeviceOptions(**own)


@dataclass
class BudgetGroup:
    max_flash: Annotated[
        str | None, option("Budget", "For the model's code and weights: bytes, or 48K.", metavar="SIZE")
    ] = None
    max_ram: Annotated[str | None, option("Budget", "For the model's arena and stack.", metavar="SIZE")] = None
    max_latency_ms: Annotated[float | None, option("Budget", "Held against the slow end of an estimate.")] = None
    min_accuracy: Annotated[float | None, option("Budget", "On the device, from 0 to 1.")] = None
    baseline: Annotated[Path | None, option("Budget", "An earlier report.json. A regression from it fails.")] = None
    accuracy_tolerance: Annotated[float, option("Budget", "How far accuracy and F1 may fall below it.")] = 0.005
    latency_tolerance: Annotated[
        float | None, option("Budget", "Its share for latency: 0.02 counted, 0.1 measured.")
    ] = None
    memory_tolerance: Annotated[float, option("Budget", "Its share for flash and RAM.")] = 0.02
    min_f1: Annotated[float | None, option("Budget", "Macro F1, in which rare classes count alike.")] = None
    min_recall: Annotated[float | None, option("Budget", "Of every class, from 0 to 1.")] = None
    recall_tolerance: Annotated[
        float | None, option("Budget", "How far a class's recall may fall. By default, as far as accuracy.")
    ] = None
    min_event_recall: Annotated[float | None, option("Events", "The share of events to find, from 0 to 1.")] = None
    max_false_per_hour: Annotated[float | None, option("Events", "False triggers, on whole recordings.")] = None
    max_delay_s: Annotated[float | None, option("Events", "The mean time from an event's start to its trigger.")] = None
    tolerance_s: Annotated[float, option("Events", "How long after its end an event can still be found.")] = 3.0
    event_tolerance: Annotated[int, option("Events", "Misses, and false triggers, beyond the baseline's.")] = 0
    delay_tolerance: Annotated[float, option("Events", "The share by which delay may exceed the baseline's.")] = 0.1

    def options(self) -> "Budget":
        from ..core.errors import InputError
        from ..core.settings import validate
        from ..profiles.budget import Budget

        try:
            return validate(Budget, vars(self), "Budget")
        except InputError as error:
            key = next(key for key in vars(self) if f"'{key}'" in str(error))
            raise InputError(str(error).replace(f"Budget: '{key}'", "--" + key.replace("_", "-"))) from None


@dataclass
class BenchGroup:
    stream: Annotated[bool, option("Windows", "Push hops through model_stream_push, and time that.", "--stream")] = (
        False
    )
    windows: Annotated[
        Path | None, option("Windows", "An .npz with int8 `inputs`, and `outputs` or `labels` if known.")
    ] = None
    limit: Annotated[
        int | None, option("Windows", "Send only this many. The integer reference scores the rest.", min=1)
    ] = None

    def options(self, device: DeviceGroup, budget: BudgetGroup) -> "BenchOptions":
        from ..deploy.stages.options import BenchOptions

        return BenchOptions(device=device.options(), budget=budget.options(), **vars(self))


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of each dataclass parameter as options of the command."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)}

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        made = {
            name: kind(**{f.name: values.pop(f.name) for f in dataclasses.fields(kind)})
            for name, kind in groups.items()
        }
        command(**values, **made)

    spread = [p for p in parameters if p.name not in groups]
    spread += [p for kind in groups.values() for p in _flags(kind)]
    flat.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in spread])  # type: ignore[attr-defined]
    flat.__annotations__ = {p.name: p.annotation for p in spread}
    return flat


def _flags(group: Any) -> list[inspect.Parameter]:
    parameters = inspect.signature(group).parameters
    return [
        parameters[f.name].replace(default=f.metadata.get(WITHOUT_FLAG, f.default)) for f in dataclasses.fields(group)
    ]
