"""teach."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import NAMED_SETS, DataGroup, RunFolder, names, option

if TYPE_CHECKING:
    from ..deploy.stages.teach import ClassResult


@dataclass
class WearerGroup(DataGroup):
    data: Annotated[str, option("Data", f"The wearer's file, folder or archive, or one of: {NAMED_SETS}.")] = ""
    test_subjects: Annotated[
        str | None, option("Data", "Whose recordings, if the data has several people's.", "--wearer", "--test-subjects")
    ] = None


def teach(
    folder: RunFolder,
    *,
    examples: Annotated[
        int, typer.Option(help="The first windows of each class to teach. The rest score it.", min=1)
    ] = 5,
    forget: Annotated[
        str | None, typer.Option(help="Drop what was taught of these classes, or of all.", metavar="A,B,...")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The run folder to write. By default, the same one.")] = None,
    data: WearerGroup,
) -> None:
    """Adapt a model to one wearer, or add classes, from a few seconds of each. The learner is built into the C."""
    from ..core.errors import InputError
    from ..deploy.stages.teach import TeachOptions, teach_run

    if not (data.data or data.test_subjects or forget):
        raise InputError("Give the wearer's recordings with --data. To try it on the demo data, give --wearer 8.")
    source = replace(data, data=data.data or "demo").options() if data.data or data.test_subjects else None
    classes = teach_run(folder, source, TeachOptions(examples=examples, forget=names(forget)), out=out).classes
    if classes:
        _print_results(classes)


def _print_results(classes: "list[ClassResult]") -> None:
    from ..deploy.report.terminal import print_table
    from ..deploy.report.words import number, percent

    def row(name: str, own: "list[ClassResult]") -> list[str]:
        windows, right = sum(c.windows for c in own), (sum(c.before for c in own), sum(c.after for c in own))
        shares = (percent(count / windows if windows else None) for count in right)
        return [name, number(sum(c.examples for c in own)), number(windows), *shares]

    rows = [row(c.name + " (new)" * c.is_new, [c]) for c in classes]
    print_table(["Class", "Examples", "Later windows", "Right before", "After"], [*rows, row("All", classes)])
