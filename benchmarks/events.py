"""The detector's figures: events found and false triggers, unknown motion, and what the detector costs.

Decisions come from the reference, which the C equals. Sizes are from the build for the Cortex-M4, and instructions are
counted in its emulator.

With --validation the test people are left alone: each quarter of the others stands in for them.
"""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import typer
from arguments import Changes
from tables import print_markdown

from gaitway.compile.c.isa.catalog import ISAS
from gaitway.compile.c.package import write_c
from gaitway.compile.c.signal import quantize_samples
from gaitway.compile.detector.settings import DetectorSettings, detector_settings
from gaitway.compile.detector.source import streaming_hop
from gaitway.compile.detector.twin import UNKNOWN, detect
from gaitway.compile.graph import Graph
from gaitway.compile.sources import from_saved
from gaitway.core.model_file import SavedModel, load_model
from gaitway.deploy.events.scoring import Rule, run_streams, score_events
from gaitway.deploy.events.tuning import tune_detector
from gaitway.firmware_bridge.build import build_firmware, detector_file, sizes_only
from gaitway.firmware_bridge.device import Device
from gaitway.firmware_bridge.launch import launch
from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import Dataset
from gaitway.ingest.event_windows import event_streams
from gaitway.ingest.options import DataOptions
from gaitway.ingest.sets.hapt import TRANSITIONS
from gaitway.ingest.splits.split import Split, folds, split_people
from gaitway.profiles.board import load_board
from gaitway.train.event_settings import suit_events
from gaitway.train.fit import fit
from gaitway.train.recipe import DEFAULT_RECIPE, Recipe, load_recipe

BOARD = load_board("mps2-an386")
HOPS = 12  # whose instructions are averaged
# To the agent this is a model whose input is one hop of samples, and whose output is a decision.
HOP_HEADER = """#include "inner.h"
#define MODEL_INPUT_SIZE (INNER_DETECTOR_HOP * INNER_CHANNELS)
#define MODEL_OUTPUT_SIZE 3
#define MODEL_HASH INNER_DETECTOR_HASH
#define MODEL_KERNELS INNER_KERNELS
#define MODEL_ARENA_SIZE INNER_ARENA_SIZE
#define model_arena_used() INNER_ARENA_SIZE
int8_t *model_input(void);
const int8_t *model_run(void);
"""
HOP_SOURCE = """#include "model.h"
static inner_detector_t detector;
static int8_t samples[MODEL_INPUT_SIZE], result[MODEL_OUTPUT_SIZE], ready;
int8_t *model_input(void) { return samples; }
const int8_t *model_run(void)
{
    inner_decision_t decision = {0, 0, 0};
    if (!ready)
        inner_detector_init(&detector);
    ready = 1;
    for (int i = 0; i < MODEL_INPUT_SIZE; i += INNER_CHANNELS)
        inner_detector_push_int8(&detector, samples + i, &decision);
    result[0] = (int8_t)decision.state, result[1] = (int8_t)decision.event, result[2] = (int8_t)decision.confidence;
    return result;
}
"""
app = typer.Typer(help=__doc__)


def trained(dataset: Dataset, split: Split, recipe: Recipe, seed: int) -> SavedModel:
    return tune_detector(fit(dataset, split, recipe, seed, watch=lambda _: None)[0], dataset, split)


def compiled(model: SavedModel) -> tuple[Graph, DetectorSettings]:
    source = from_saved(model, ISAS[BOARD.core.kernels])
    return source.graph, detector_settings(source.graph, model.signal, model.detection, source.calibration)


def splits(dataset: Dataset, split: Split, validation: bool) -> list[Split]:
    if not validation:
        return [split]
    others = replace(dataset, recordings=tuple(r for r in dataset.recordings if r.subject not in split.test))
    return [split_people(others, fold.validation) for fold in folds(dataset, split, 4)]


@app.command()
def found(
    data: str = "hapt-transitions",
    source: Path | None = None,
    events: str = ",".join(TRANSITIONS),
    seeds: int = 3,
    validation: bool = False,
    changes: Changes = None,
    out: Path = Path("runs/events"),
) -> None:
    """Events found and false triggers in whole streams. The models are kept in `out`."""
    whole, official = load_data(DataOptions(data=data, source=source, events=tuple(events.split(","))))
    out.mkdir(parents=True, exist_ok=True)
    rows, rates = [], []
    for seed in range(seeds):
        for number, split in enumerate(splits(whole, official, validation)):
            started = time.monotonic()
            dataset, recipe = suit_events(whole, split, load_recipe("events", changes or ()))
            model = trained(dataset, split, recipe, seed)
            seconds = round(time.monotonic() - started)
            (out / f"{dataset.name}-{seed}-{number}.safetensors").write_bytes(model.to_bytes())
            graph, settings = compiled(model)
            runs = run_streams(graph, model.signal, settings, event_streams(dataset, split.test).streams)
            tally = score_events(runs, Rule.of(model.signal, settings)).overall
            low, high = tally.false_per_hour_interval
            rates.append((tally.recall, tally.false_per_hour))
            counts = f"{tally.found} of {tally.total}", f"{tally.false} in {tally.hours:.2f} h"
            rate = f"{tally.false_per_hour:.2f} ({low:.2f} to {high:.2f})"
            rows.append([seed, *counts, rate, f"{tally.delay_s or 0:.2f}", f"{tally.unknown:.2%}", seconds])
    print_markdown(["seed", "found", "false", "an hour", "delay, s", "unknown", "training, s"], rows)
    print("Mean: {:.1%} found, {:.2f} false an hour.".format(*np.mean(rates, 0)))


@app.command()
def unknown(
    data: str = "demo", source: Path | None = None, seeds: int = 3, validation: bool = False, changes: Changes = None
) -> None:
    """Each class is left out of training in turn. The share of decisions that are unknown, for it and for the rest."""
    whole, official = load_data(DataOptions(data=data, source=source))
    shares = []
    for left_out in range(len(whole.classes)):
        kept = tuple(replace(r, label=r.label - (r.label > left_out)) for r in whole.recordings if r.label != left_out)
        classes = whole.classes[:left_out] + whole.classes[left_out + 1 :]
        dataset, own = replace(whole, classes=classes, recordings=kept, streams=()), []
        for seed in range(seeds):
            for split in splits(whole, official, validation):
                model = trained(dataset, split, load_recipe(DEFAULT_RECIPE, changes or ()), seed)
                graph, settings = compiled(model)
                flags: dict[bool, list[bool]] = {True: [], False: []}
                for recording in (r for r in whole.recordings if r.subject in split.test and r.label >= 0):
                    samples = quantize_samples(model.signal, graph.input.q, recording.samples)
                    flags[recording.label == left_out] += list(detect(graph, settings, samples).state == UNKNOWN)
                own.append([np.mean(flags[True]), np.mean(flags[False])])
        shares.append(np.mean(own, 0))
    rows = zip((*whole.classes, "mean"), (*shares, np.mean(shares, 0)), strict=True)
    print_markdown(["left out", "its own", "the others'"], [[name, *(f"{s:.1%}" for s in own)] for name, own in rows])


def as_one_model(files: dict[str, str]) -> dict[str, str]:
    """Under another name, the detector's file is built and sized as part of the model."""
    renamed = {name.replace(detector_file("inner"), "hops.c"): text for name, text in files.items()}
    return renamed | {"model.h": HOP_HEADER, "model.c": HOP_SOURCE}


@app.command()
def cost(files: list[Path]) -> None:
    """What the detector adds to each saved model. Instructions are for one hop of int8 samples and its decision."""
    rows = []
    for file in files:
        model = load_model(file)
        signal, (graph, settings), isa = model.signal, compiled(model), ISAS[BOARD.core.kernels]
        hop = streaming_hop(graph, settings)
        recorded = quantize_samples(signal, graph.input.q, np.concatenate(model.calibration))
        hops = recorded[: (settings.span + HOPS) * settings.hop].reshape(-1, settings.hop, settings.channels)
        plain = write_c(graph, isa, signal=signal, hop=hop)
        with launch(BOARD, build_firmware(BOARD, plain.files), "semihosting") as link:
            device = Device(link, plain.hash)
            if hop:
                device.reset_stream()
            windows = (recorded[start * settings.hop :][: signal.window] for start in range(len(hops)))
            alone = [device.push(samples) for samples in hops] if hop else [device.run(window) for window in windows]
        package = write_c(graph, isa, "inner", signal, hop, settings)
        firmware = build_firmware(BOARD, as_one_model(package.files))
        with launch(BOARD, firmware, "semihosting") as link:
            device = Device(link, package.detector_hash)
            together = [device.run(samples) for samples in hops]
        twin = detect(graph, settings, hops)
        expected = np.column_stack([twin.state, twin.event, twin.confidence]).astype(np.int8)
        np.testing.assert_array_equal([result.scores for result in together[-HOPS:]], expected[-HOPS:])
        before, after = (
            round(np.mean([result.ticks for result in own[-HOPS:]]) / device.ticks_per_instruction)
            for own in (alone, together)
        )
        own = sizes_only(BOARD, plain.files, "model").model
        added = sizes_only(BOARD, package.files, "inner").detector.flash
        ram = firmware.model.ram - hops[0].size + max(result.stack_bytes for result in together)
        rows.append([file.name, own.flash, added, ram, before, f"{after - before:,} ({after / before - 1:.1%})"])
    print_markdown(["model", "flash", "detector's", "RAM of both", "instructions", "detector's"], rows)


if __name__ == "__main__":
    app()
