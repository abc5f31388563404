"""A report's figures in words. The terminal, Markdown and HTML all show these."""

from typing import Any

from . import event_rows, quantising, robustness, teaching_rows
from .schema import Accuracy, CheckRow, Report
from .words import MISSING, Table, milliseconds, number, percent, size, time_text

_QUALITIES = ("accuracy", "event recall", "false triggers")
_UNCHECKED = {
    "accuracy": "whether the model is any good (give --min-accuracy, --min-f1, --min-recall or --baseline)",
    "event recall": "how many events it finds (give --min-event-recall)",
    "false triggers": "how often it fires falsely (give --max-false-per-hour)",
    "latency": "its speed (give --max-latency-ms)",
    "exactness": "its outputs, as it did not run",
}


def title(report: Report) -> str:
    board = report["board"]
    kind = board["kind"]
    if board.get("sizes_only"):
        kind = "estimated sizes only: no emulator has this core"
    elif board.get("emulator") not in (None, board["name"]):
        kind = f"emulated by {board['emulator']}"
    place = f" on {board['name']} ({board['core']}, {kind})" if board["name"] else ""
    if not report["passed"]:
        return f"FAILED{place}"
    doubts = ["quantising harms the model"] * quantising.is_harmed(report)
    if unchecked := [each for each in report.get("unchecked", []) if each in _QUALITIES]:
        verb = "was" if unchecked in (["accuracy"], ["event recall"]) else "were"
        doubts.append(f"{' and '.join(unchecked)} {verb} not checked")
    return f"PASSED{place}" + f", but {', and '.join(doubts)}" * bool(doubts)


def holds_accuracy(report: Report) -> bool:
    return not set(report.get("unchecked", [])) & set(_QUALITIES) and not quantising.is_harmed(report)


def scope(report: Report) -> list[str]:
    """What the verdict covers, and what it does not."""
    checked = ", ".join(dict.fromkeys(map(_topic, report.get("checks", []))))
    missing = [_UNCHECKED[aspect] for aspect in report.get("unchecked", [])]
    return [f"{lead}: {text}." for lead, text in (("Checked", checked), ("Not checked", "; ".join(missing))) if text]


def _topic(check: CheckRow) -> str:
    if check["unit"] == "windows":
        return f"that the device's outputs equal {check['origin'].replace(' or from ', ' and ')}"
    if check["unit"] == "decisions":
        return "that its decisions equal the twin's"
    if check["unit"] == "soundness":
        return "that the model is not plainly broken"
    if check["unit"] == "lessons":
        return "that its learner equals the twin"
    name = check["name"]
    if name.startswith("Event recall of "):
        return "each event's recall against the baseline"
    if name.startswith("Recall of "):
        return "each class's recall" + " against the baseline" * ("baseline" in check["origin"])
    return name if name.startswith("RAM") else name[0].lower() + name[1:]


def _against_chance(accuracy: Accuracy) -> list[list[str]]:
    """What the accuracy is worth."""
    rows = []
    if "sample" in accuracy:
        rest = f"the integer reference the other {accuracy['scored'] - accuracy['windows']:,}"
        rows.append(["Scored on", f"All windows: the device ran a sample of {accuracy['windows']:,}, and {rest}"])
    if always := accuracy.get("commonest"):
        score = f"{percent(always['accuracy'])} (macro F1 {percent(always['macro_f1'])})"
        rows.append(["Commonest class", f"{score}, by always giving {always['class']}"])
        if (accuracy["device"]["accuracy"] or 0) <= always["accuracy"] < 1:
            rows.append(["Warning", "The model is no more accurate than always giving the commonest class."])
    if missed := [row["class"] for row in accuracy.get("by_class", []) if row["windows"] and not row["recall"]]:
        rows.append(["Warning", f"No window of these classes is recognised: {', '.join(missed)}."])
    return rows


def headline(report: Report) -> list[list[str]]:
    """Pairs of a name and its value."""
    accuracy, memory, model = report["accuracy"], report["memory"], report["model"]
    rows = event_rows.headline(report["events"]) if "events" in report else []
    for name, figures in (("Device accuracy", accuracy["device"]), ("Float accuracy", accuracy["float"])):
        if figures["accuracy"] is not None:
            f1 = f"macro F1 {percent(figures['macro_f1'])}, weighted F1 {percent(figures['weighted_f1'])}"
            rows.append([name, f"{percent(figures['accuracy'])} ({f1})"])
    rows += quantising.headline(report) + _against_chance(accuracy) + robustness.headline(report)
    if accuracy["windows"]:
        rows.append(
            [
                "Mismatched windows",
                f"{accuracy['mismatched_windows']:,} of {accuracy['windows']:,} ({accuracy['origin']})",
            ]
        )
    rows += _speed(report)
    limits = {check["name"]: f" of {size(check['limit'])}" for check in report["checks"] if check["unit"] == "bytes"}
    parts = f" (arena {size(memory['arena_bytes'])}, stack {size(memory['stack_bytes'])})"
    for name, value, more in (
        ("Model flash", memory["flash_bytes"], ""),
        ("Model RAM", memory["ram_bytes"], parts),
        ("Firmware flash", memory["firmware_flash_bytes"], ""),
        ("Firmware RAM", memory["firmware_ram_bytes"], ""),
    ):
        if value is not None:
            rows.append([name, size(value) + limits.get(name, "") + more])
    rows += event_rows.detector_rows(report)
    rows += teaching_rows.headline(report)
    largest = f"largest layer {model['largest_layer_params']:,}"
    rows.append(["Model", f"{model['params']:,} parameters ({largest}), {model['macs']:,} MACs"])
    macs = model["macs"] or 0
    if model.get("runtime") == "gaitway" and (folded := macs - model.get("computed_macs", macs)):
        rows.append(["Folded away", f"{folded:,} MACs, of channels that are constant or unread"])
    rows += [[f"Lego {row['layer']}", f"{row['form']} ({row['reason']})"] for row in model["lego"]]
    rows += _training(report["training"]) if report["training"] else []
    rows += _imported(imported) if (imported := report.get("imported")) else []
    rows += [
        [f"Device {key.replace('_', ' ')}", str(value)]
        for key, value in (report["device"] or {}).items()
        if value is not None
    ]
    if report["link"]["retries"]:
        rows.append(["Link retries", number(report["link"]["retries"])])
    return rows


def _speed(report: Report) -> list[list[str]]:
    latency, stream, macs = report["latency"], report["stream"], report["model"]["macs"]
    streamed = stream and stream["benched"]
    rows = []
    if count := latency["instructions"]:
        each = "for each push" if streamed else f"{count / macs:.2f} for each MAC" if macs else "for each window"
        rows.append(["Instructions", f"{count:,}, counted ({each})"])
    if (cycles := latency["cycles"]) and (lost := latency.get("flash_share")) is not None:
        rows.append(["Cycles", f"{cycles:,}, estimated by the timing model ({lost:.0%} lost to flash)"])
    if report["accuracy"]["windows"]:
        rows.append(["Latency", time_text(latency)])
    if stream:
        gain = f", {stream['speedup']:.1f} times less work than a whole run" if streamed and stream["speedup"] else ""
        rows.append(["Streaming", f"hop {stream['hop']}{gain}; rings {size(stream['ring_bytes'])}"])
        if stream["recomputed_from"]:
            rows.append(["Recomputed", f"from {stream['recomputed_from']} on: {stream['reason']}"])
    return rows


def _imported(origin: dict[str, Any]) -> list[list[str]]:
    split = origin["split"]
    rows = [["Split", f"{split['method']}. If the model was trained on the test windows, this flatters it"]]
    if not split["leak"]:
        rows = [
            ["Calibration people", " ".join(split["train"] + split["validation"])],
            ["Test people", f"{' '.join(split['test'])}. If the model was trained on them, this flatters it"],
        ]
    return rows + [["Warning", text] for text in origin["warnings"]]


def _training(training: dict[str, Any]) -> list[list[str]]:
    rows = []
    if (split := training.get("split")) and split.get("leak"):
        rows.append(["Split", f"{split['method']}. It leaks: {split['leak']}"])
    elif split:
        names = {"train": "", "validation": " (trained on too)" * bool(training.get("refit")), "test": ""}
        rows += [
            [f"{part.title()} people", " ".join(split[part]) + more] for part, more in names.items() if split[part]
        ]
    if (windows := training.get("windows")) and (windows["unlabelled"] or windows["labels_kept"]):
        hidden = "; --labels hid the other labels" if windows["labels_kept"] else ""
        rows.append(["Training windows", f"{windows['labelled']:,} labelled, {windows['unlabelled']:,} not{hidden}"])
    rows += [["Warning", text] for text in training.get("warnings", [])[:5]]
    if memory := training.get("memory"):
        own, other = (f"{memory[key]['peak_bytes'] / 2**20:.2f} MiB" for key in ("layer_wise", "backpropagation"))
        rows.append(["Training memory", f"{own} at its peak, against {other} by backpropagation; both measured"])
    return rows


def layers(report: Report, full: bool = True) -> Table:
    source = report["latency"]["source"]
    columns = {
        "Layer": lambda layer: layer["name"],
        "Kernel": lambda layer: layer["kernel"],
        "Output": lambda layer: " x ".join(map(str, layer["output_shape"])),
        "MACs": lambda layer: number(layer["macs"]),
        "Instructions (counted)": lambda layer: number(layer["instructions"]),
        f"Cycles ({source})": lambda layer: number(layer.get("cycles")),
        "Lost to flash": lambda layer: f"{lost:.0%}" if (lost := layer.get("flash_share")) else MISSING,
        f"ms ({source})": lambda layer: milliseconds(layer["ms"]),
        "Share": lambda layer: MISSING if layer["share"] is None else f"{layer['share']:.0%}",
        "Constants B": lambda layer: number(layer["constant_bytes"]),
        "RAM B": lambda layer: number(layer["ram_bytes"]),
        "SNR dB": lambda layer: MISSING if layer["snr_db"] is None else f"{layer['snr_db']:.1f}",
    }
    short = ("Layer", "MACs", "Instructions (counted)", f"Cycles ({source})", "Lost to flash", "Share", "Constants B")
    cells = {name: list(map(text, report["layers"])) for name, text in columns.items() if full or name in short}
    cells = {name: column for name, column in cells.items() if set(column) != {MISSING}}
    return list(cells), [list(row) for row in zip(*cells.values(), strict=True)]


def by_class(report: Report) -> Table:
    rows = report["accuracy"].get("by_class", [])
    cells = [[r["class"], *map(percent, (r["precision"], r["recall"], r["f1"])), number(r["windows"])] for r in rows]
    return ["Class", "Precision", "Recall", "F1", "Windows"], cells


def by_person(report: Report) -> Table:
    rows = report["accuracy"].get("by_person", [])
    return ["Person", "Accuracy", "Windows"], [
        [r["person"], percent(r["accuracy"]), number(r["windows"])] for r in rows
    ]
