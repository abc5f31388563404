"""Leave-one-person-out."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..compile.outputs import run_onnx
from ..compile.reference import run_int8
from ..compile.sources import from_file
from ..core.errors import InputError
from ..core.files import write_files
from ..train.data.catalog import DataOptions, load_data
from ..train.data.dataset import NOBODY
from ..train.recipe import DEFAULT_RECIPE, load_recipe
from .compiling import TFLITE_FILE, compile_model
from .report.scores import headline
from .stamps import to_json
from .training import train, with_recipe_defaults
from .windows import load_test_set

FIGURES = ("float_accuracy", "int8_accuracy", "int8_macro_f1")


def leave_one_out(
    out: Path,
    data: DataOptions,
    recipe: str = DEFAULT_RECIPE,
    changes: Sequence[str] = (),
    seed: int = 0,
    labels: int | None = None,
) -> dict[str, Any]:
    """Each person gets a run folder, so it resumes. Int8 figures are the integer reference's."""
    dataset, split = load_data(with_recipe_defaults(data, load_recipe(recipe, changes)))
    if split.leak or data.validation_subjects:
        raise InputError(
            "Leaving one person out needs several people's ids, and neither --protocol nor --validation-subjects."
        )
    tested = dataset.scorable_subjects
    people = [p for p in (split.test if data.test_subjects else dataset.subjects) if p in tested - {NOBODY}]
    rows: list[dict[str, Any]] = []
    for number, person in enumerate(people, 1):
        held_out = replace(data, test_subjects=(person,))
        folder = train(Path(out) / f"fold-{number}", held_out, recipe, changes, seed, reuse=True, labels=labels)
        compile_model(folder)
        source = from_file(folder / TFLITE_FILE)
        test = load_test_set(folder, source.graph, source.signal, None, None)
        assert test.labels is not None and test.floats is not None
        exact = headline(test.labels, run_onnx((folder / "model.onnx").read_bytes(), test.floats).argmax(1))
        int8 = headline(test.labels, run_int8(source.graph, test.inputs).argmax(1))
        figures = dict(zip(FIGURES, (exact["accuracy"], int8["accuracy"], int8["macro_f1"]), strict=True))
        rows.append({"person": person, "folder": folder.name, "windows": len(test.labels), **figures})
    result = {
        "people": rows,
        "mean": {key: float(np.mean([row[key] for row in rows])) for key in FIGURES},
        "deviation": {key: float(np.std([row[key] for row in rows], ddof=min(len(rows) - 1, 1))) for key in FIGURES},
    }
    write_files(Path(out), {"cross-validation.json": to_json(result)})
    return result
