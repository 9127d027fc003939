import numpy as np
import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import classical
import train
import unfold
from data import open_channels
from milac import System
from tests.helpers import run_main
from unfold.settings import TrainingSettings
from unfold.training import losses
from unfold.training.datamodule import ChannelData

SMALL = ("--layers", 3, "--batch-size", 16, "--train-samples", 128, "--validation-samples", 8)


@pytest.mark.slow
def test_training_lifts_six_layers_from_the_papers_start(tmp_path):
    status = run_main(
        train,
        *("--start", "paper", "--layers", 6, "--mixture", "fixed", "--no-tradeoff"),
        *("--steps", 100, "--validation-samples", 16, "--out", tmp_path),
    )
    assert status == 0
    model, H = unfold.load(tmp_path / "model.pt"), open_channels().draw(200)
    classical_ee = classical.dinkelbach(H).ee.mean()
    assert 0.5 < model.untrained().solve(H).ee.mean() / classical_ee < 0.72
    assert model.solve(H).ee.mean() / classical_ee > 0.95


def test_a_run_keeps_its_settings_and_logs(tmp_path):
    (tmp_path / "given.yaml").write_text(
        "steps: 4\nvalidate-every: 2\nlearning_rate: 1e-2\nseed: 1\n"
    )
    out = tmp_path / "run"
    assert (
        run_main(train, *SMALL, "--config", tmp_path / "given.yaml", "--seed", 7, "--out", out) == 0
    )
    saved = yaml.safe_load((out / "settings.yaml").read_text())
    assert (saved["steps"], saved["learning_rate"], saved["seed"]) == (4, 0.01, 7)
    events = EventAccumulator(str(out / "tensorboard")).Reload()
    expected = {"val/ee_mbit_per_j", "val/se_bit_per_hz", "val/ratio", "val_ee_per_layer/03"}
    assert expected | {"step_sizes_step/01", "train/loss"} <= set(events.Tags()["scalars"])
    assert [event.step for event in events.Scalars("val/ratio")] == [2, 4]
    assert "val/boundary" in events.Tags()["images"]

    assert run_main(train, "--config", out / "settings.yaml", "--out", tmp_path / "again") == 0
    for name in ("model.pt", "last.ckpt"):
        first, again = (unfold.load(each / name) for each in (out, tmp_path / "again"))
        torch.testing.assert_close(first.state_dict(), again.state_dict(), rtol=0, atol=0)


def test_the_supervised_loss_learns_from_cached_ground_truth(tmp_path, empty_cache):
    arguments = (*SMALL, "--loss", "supervised", "--teacher", "dinkelbach", "--start", "paper")
    assert (
        run_main(train, *arguments, "--mixture", "fixed", "--steps", 40, "--out", tmp_path / "a")
        == 0
    )
    found = unfold.load(tmp_path / "a").provenance["validation"]
    assert found["val/ratio"] > found["val/untrained_ratio"] + 0.2
    assert len(list(empty_cache.iterdir())) == 3  # two validation sets and the training set


def test_a_gradient_that_is_not_finite_skips_its_step_and_is_counted(tmp_path, monkeypatch):
    factors, real_loss = iter([1, np.nan, np.inf, 1]), losses.over_layers
    monkeypatch.setattr(losses, "over_layers", lambda run: real_loss(run) * next(factors))
    assert run_main(train, *SMALL, "--steps", 4, "--out", tmp_path) == 0
    assert unfold.load(tmp_path).provenance["skipped_steps"] == 2
    assert unfold.load(tmp_path / "last.ckpt").predictor.scalars.abs().max() > 0


def test_training_never_asks_for_a_test_user(monkeypatch):
    source, asked = open_channels(), set()
    real = type(source).user_channels
    monkeypatch.setattr(
        type(source), "user_channels", lambda self, rows: asked.update(rows) or real(self, rows)
    )
    ChannelData(source, System(), TrainingSettings(train_samples=2048)).course.prepare()
    assert len(asked) > 1000
    assert not asked & set(source.members("test"))


@pytest.mark.parametrize("change", [(), ("--resume", "--seed", 1)])
def test_an_earlier_run_is_left_alone(tmp_path, capsys, change):
    arguments = (*SMALL, "--steps", 1, "--no-tradeoff", "--out", tmp_path)
    assert run_main(train, *arguments) == 0
    before = (tmp_path / "model.pt").read_bytes()
    assert run_main(train, *arguments, *change) == 2
    assert ("seed was 0" if change else "--resume") in capsys.readouterr().err
    assert (tmp_path / "model.pt").read_bytes() == before
