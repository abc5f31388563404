"""inspect, predict and record."""

import json
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .machine import AsJson
from .options import LogsGroup, RunFolder, SourceGroup, names

if TYPE_CHECKING:
    from ..deploy.recordings.predict import Predicted
    from ..deploy.recordings.recogniser import Recogniser

Plot = Annotated[Path | None, typer.Option(help="The picture to write: .svg, .png or .pdf.")]
Baud = Annotated[int, typer.Option(help="Of --port.", min=1)]
Seconds = Annotated[
    float | None, typer.Option(help="How long to listen to --port. By default, until Ctrl-C.", min=0.001)
]


def inspect(
    path: Annotated[str, typer.Argument(help="A file, a folder, an archive, or a data set's name.")],
    *,
    as_json: AsJson = False,
    plot: Plot = None,
    suspects: Annotated[
        bool, typer.Option("--suspects", help="List the labels that a model trained on other people firmly disputes.")
    ] = False,
    data: SourceGroup,
) -> None:
    """Show what is read from some data: rows, rate, channels, units, gaps, classes and people."""
    from ..core.console import printable, warn
    from ..deploy.recordings.inspect import describe_rows, inspect_data, suspect_summary, suspect_table
    from ..deploy.report.terminal import print_table

    facts = inspect_data(data.options(data=path), plot, suspects)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        print_table([], describe_rows(facts), left=2)
        if suspects:
            print(f"\n{printable(suspect_summary(facts))}\n")
        if facts.get("suspects"):
            print_table(*suspect_table(facts), left=5)
        warn(facts["warnings"])


def predict(
    folder: RunFolder,
    recording: Annotated[
        Path | None, typer.Argument(help="A log, or a folder of them. Leave it out for --port.")
    ] = None,
    *,
    out: Annotated[
        Path | None, typer.Option(help="The CSV file to write. By default, in the run's predictions/.")
    ] = None,
    plot: Plot = None,
    smooth: Annotated[int, typer.Option(help="Average over about this many windows, as model_smooth does.", min=1)] = 1,
    port: Annotated[str | None, typer.Option(help="Classify the samples that a board prints on this port.")] = None,
    baud: Baud = 115_200,
    seconds: Seconds = None,
    tolerance_s: Annotated[float, typer.Option(help="How long after its end an event can still be found.")] = 3.0,
    data: LogsGroup,
) -> None:
    """Run the detector over new recordings, and score it on their labels; or over a board's live samples."""
    from ..core.errors import InputError
    from ..deploy.recordings.recogniser import Recogniser

    if bool(recording) == bool(port):
        raise InputError("Give a recording, or a board's serial port with --port, but not both.")
    model = Recogniser(folder)
    if recording:
        from ..deploy.recordings.predict import PredictOptions, predict_recordings

        options = PredictOptions(out=out, plot=plot, smooth=smooth, tolerance_s=tolerance_s)
        _print_predicted(model, predict_recordings(model, recording, data.options(), options))
    elif port:
        from ..deploy.recordings.listen import sample_lines
        from ..deploy.recordings.live import decide_live, print_live

        with suppress(KeyboardInterrupt):
            lines = sample_lines(port, baud, seconds)
            print_live(model.signal.classes, decide_live(model, lines, port, data.options(), smooth))


def _print_predicted(model: "Recogniser", predicted: "Predicted") -> None:
    from ..deploy.report import event_rows
    from ..deploy.report.terminal import print_table
    from ..deploy.report.words import percent

    classes, events, states = model.signal.classes, predicted.events, predicted.recordings
    every = [prediction for _, own in predicted.by_stream for prediction in own]
    if by_class := events.get("by_class"):
        print_table(*event_rows.tallies("Event", by_class))
    elif model.detector.events:
        fired = Counter(prediction.event for prediction in every)
        print_table(["Event", "Triggers"], [[classes[label], f"{fired[label]:,}"] for label in model.detector.events])
    else:
        counts = Counter(prediction.label for prediction in every).most_common()
        print_table(
            ["Activity", "Windows", "Share"], [[classes[c], f"{n:,}", f"{n / len(every):.0%}"] for c, n in counts]
        )
    right = [["Right", f"{percent(states['right'])} of the decisions within one label"]] * (states["right"] is not None)
    print()
    print_table([], [*event_rows.headline(events), *right, ["Unknown", percent(states["unknown"])]], left=2)


def record(
    *,
    port: Annotated[
        str, typer.Option(help="A serial port or a pyserial URL, on which a board prints one sample a line.")
    ],
    label: Annotated[str, typer.Option(help="The activity that is being done.")],
    subject: Annotated[str | None, typer.Option(help="Who is doing it.")] = None,
    out: Annotated[Path, typer.Option(help="A folder for a new CSV file, or that file.")] = Path("recordings"),
    seconds: Seconds = None,
    baud: Baud = 115_200,
    columns: Annotated[str | None, typer.Option(help="A title for each value, such as ax(g),ay(g),az(g).")] = None,
    rate: Annotated[
        float | None, typer.Option(help="In Hz, if the board prints no time. Else it is measured.", min=0.001)
    ] = None,
) -> None:
    """Save a labelled recording from a board."""
    from ..deploy.recordings import listen

    listen.record(port, label, subject, out, seconds=seconds, baud=baud, columns=names(columns), rate=rate)
