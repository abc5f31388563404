"""Recipes, splits, augmentation and the saved model."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support.models import quick_fit, waves

from gaitway.core.errors import InputError
from gaitway.core.model_file import load_model
from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import cut_windows
from gaitway.ingest.options import DataOptions
from gaitway.train.batches import Batches
from gaitway.train.recipe import RECIPES, Augment, load_recipe


def test_a_seed_repeats_exactly():
    first, again, other = (quick_fit("epochs=2", "dropout=0.3", seed=seed)[0].to_bytes() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("refit", "unseen"), [("true", {"5"}), ("false", {"5"}), ("false", {"2", "5"})])
def test_held_out_people_leave_no_trace(refit, unseen):
    data = waves()
    changed = tuple(
        replace(r, samples=r.samples * 7 + 3, label=0) if r.subject in unseen else r for r in data.recordings
    )
    a, b = (
        quick_fit("epochs=2", f"refit={refit}", dataset=each)[0] for each in (data, replace(data, recordings=changed))
    )
    if "2" in unseen:  # a validation person's fingerprints are kept, so that no later test scores those samples
        b = replace(b, learnt=a.learnt)
    assert replace(a, training={}).to_bytes() == replace(b, training={}).to_bytes()


def test_the_demo_holds_out_people_8_to_10():
    dataset, split = load_data(DataOptions(channels=("wz", "ax")))
    assert split.test == ("8", "9", "10")
    assert sorted(split.train + split.validation) == list("1234567")
    assert [(channel.name, channel.unit) for channel in dataset.channels] == [("wz", "rad/s"), ("ax", "g")]


def test_a_rotation_keeps_lengths_and_changes_directions():
    data = waves()
    signal = quick_fit("epochs=1")[0].signal.model_copy(
        update={"mean": (0.0,) * 3, "deviation": (1.0,) * 3, "limit": None}
    )
    windows = cut_windows(data, ["1"])
    turned, plain = (
        next(iter(Batches(windows, signal, Augment(rotation_degrees=degrees), 8, 0, torch.device("cpu"))))[0]
        for degrees in (20, 0)
    )
    torch.testing.assert_close(turned.norm(dim=2), plain.norm(dim=2))
    assert (turned - plain).abs().mean() > 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("training.epoch=3", "Did you mean 'training.epochs'"),
        ("epochs", "KEY=VALUE"),
        ("epochs=0", "training.epochs"),
        ("widths=8,8", "3 values for 2 widths"),
        ("learning_rate=nan", "learning_rate"),
    ],
)
def test_a_wrong_setting_is_named(change, message):
    with pytest.raises(InputError, match=message):
        load_recipe("cnn", [change])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_as_windows_saves_it(encoding, tmp_path):
    (tmp_path / "mine.toml").write_text((RECIPES / "cnn.toml").read_text(), encoding, newline="\r\n")
    assert load_recipe(str(tmp_path / "mine.toml")) == load_recipe("cnn")


def test_a_misspelt_key_in_a_file_is_named(tmp_path):
    (tmp_path / "mine.toml").write_text("[network]\nwidhts = [8]\n")
    with pytest.raises(InputError, match=r"network\.widhts.*Did you mean 'widths'"):
        load_recipe(str(tmp_path / "mine.toml"))


def test_a_saved_model_opens_whole(tmp_path):
    model = quick_fit("epochs=1", "o=2", "experts=2")[0]
    (tmp_path / "model").write_bytes(model.to_bytes())
    opened = load_model(tmp_path / "model")
    assert (opened.signal, opened.layers) == (model.signal, model.layers)
    np.testing.assert_equal(opened.weights, model.weights)
    (tmp_path / "model").write_bytes(model.to_bytes().replace(b'format\\":1', b'format\\":9'))
    with pytest.raises(InputError, match="Upgrade"):
        load_model(tmp_path / "model")
