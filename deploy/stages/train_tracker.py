"""Gives a trained model what its tracker needs: the changes of label that training showed, and a counter."""

import math
from dataclasses import replace

import numpy as np

from ...compile.c.isa.scalar import PORTABLE
from ...compile.c.signal import quantize_samples
from ...compile.sources import from_saved, with_detector
from ...compile.tracker.counter import Counter
from ...compile.tracker.settings import GAIN_BITS
from ...core.console import note, warn
from ...core.model_file import SavedModel
from ...core.tracking import Counting, Tracking
from ...ingest.changes import learn_changes
from ...ingest.dataset import Dataset
from ...ingest.splits.split import Split
from ...train.counting.sets import sets_of
from ...train.recipe import Recipe

GAIN_SETS = 300  # the most that the counter's gain is taken from
GAINS = (0.8, 1.25)
LEAST_SETS = 1 / 4  # of those that a counter has learnt from. With fewer new ones, it is kept as it is


def with_tracker(
    model: SavedModel, dataset: Dataset, split: Split, recipe: Recipe, seed: int, earlier: SavedModel | None = None
) -> SavedModel:
    """An `earlier` model's counter is kept, and learns on if the data has enough counts."""
    if not model.detection or dataset.events or model.training["windows"]["labels_kept"]:
        return model
    people, before = split.train + split.validation, earlier.detection if earlier else None
    tracking = learn_changes(dataset, people, before.tracking if before else Tracking())
    counter = (earlier.counter, tracking.counting) if earlier and earlier.counter and tracking.counting else None
    own = dataset.with_streams_of(people)
    if _learns_on(*counter, own) if counter else dataset.counted_labels:
        from ...train.counting.fit import fit_counter  # this loads torch

        step = from_saved(model, PORTABLE).graph.input.q.scale
        network, counting = fit_counter(model, step, own, people, recipe, seed, counter)
        gain = _gain(_tracking(model, tracking, network, counting.model_copy(update={"gain": 1})), own)
        counter = network, counting.model_copy(update={"gain": gain})
    return _tracking(model, tracking, *(counter or (None, None)))


def _learns_on(counter: SavedModel, counting: Counting, dataset: Dataset) -> bool:
    """A counter forgets the classes that it gets no sets of. It gains little from a few sets, and takes their bias."""
    names = {dataset.classes[label] for label in dataset.counted_labels}
    if not names:
        return False
    lacking = ", ".join(name for name in counting.classes if name not in names)
    if not names <= set(counting.classes):
        warning = f"The counter learns a new class without any set of {lacking}, and may count those worse. Add some."
        warn([warning] if lacking else [])
        return True
    sets = len(sets_of(dataset.streams, dataset.counted_labels, counting.stride)[0])
    least = math.ceil(LEAST_SETS * counter.training.get("sets", 0))
    if lacking or sets < least:
        needs = f"counted sets of {lacking} too" if lacking else f"at least {least} counted sets, and has {sets}"
        note(f"The earlier counter is kept as it is. To improve it, training needs {needs}.")
    return not lacking and sets >= least


def _tracking(
    model: SavedModel, tracking: Tracking, counter: SavedModel | None, counting: Counting | None
) -> SavedModel:
    assert model.detection
    tracking = tracking.model_copy(update={"counting": counting})
    return replace(model, counter=counter, detection=model.detection.model_copy(update={"tracking": tracking}))


def _gain(model: SavedModel, dataset: Dataset) -> float:
    """The median of a set's total over what the counter makes of it in int8."""
    source = with_detector(from_saved(model, PORTABLE), model, None)
    assert source.tracker and source.tracker.counter
    sets = [(stream, count) for stream in dataset.streams for count in stream.counts if count.total]
    settings, ratios = source.tracker.counter, []
    for stream, count in sets[:: -(-len(sets) // GAIN_SETS)]:
        counter, samples = Counter(settings), stream.samples[count.start : count.stop]
        steps = counter.push(quantize_samples(model.signal, source.graph.input.q, samples))[1].sum() + counter.flush()
        ratios.append((count.total << GAIN_BITS) / max(steps * settings.gain, 1))
    return round(float(np.clip(np.median(ratios), *GAINS)), 4)
