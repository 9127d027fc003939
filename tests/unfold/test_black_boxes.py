import json
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given, strategies

import classical
import evaluate
import milac
import train
import unfold
from classical.reduced.problem import beamformer, gram_root, milac_objective
from data import ChannelSettings, open_channels
from milac import System
from tests.helpers import hard_channels, problems, rayleigh, run_main
from unfold.black_boxes.settings import ModelSettings
from unfold.black_boxes.solver import BlackBox
from unfold.black_boxes.storage import stored_form
from unfold.storage import SHIPPED
from unfold.training.black_box import BlackBoxTask

both = pytest.mark.parametrize("name", ["mlp", "gnn"])
shipped = cache(unfold.load_black_box)
SMALL = ("--width", 16, "--depth", 2, "--batch-size", 32, "--train-samples", 256)
SMALL += ("--validation-samples", 8, "--mixture", "fixed")


def shaken(name, seed):
    box, generator = BlackBox(ModelSettings(model=name, width=8), 4), torch.Generator()
    for parameter in box.parameters():
        parameter.data.normal_(generator=generator.manual_seed(seed))
    return box


@both
@given(problems(most_users=4), strategies.integers(0, 99))
def test_any_weights_give_a_feasible_design(name, problem, seed):
    H, system = problem
    for box in (shipped(name), shaken(name, seed)):
        design = box.solve(H, system)
        assert milac.is_feasible(design.W, design.p, system).all()


@both
@pytest.mark.parametrize("kind", hard_channels())
@pytest.mark.parametrize("scale", [1, 1e9])
def test_a_hard_channel_gets_a_feasible_design(name, kind, scale):
    design = shipped(name).solve(scale * hard_channels()[kind])
    assert milac.is_feasible(design.W, design.p, System()).all()
    assert np.isfinite(design.ee).all()


@given(problems(most_users=9), strategies.randoms())
def test_the_gnn_follows_the_users_order_and_ignores_their_phases(problem, random):
    H, system = problem
    order = random.sample(range(H.shape[1]), H.shape[1])
    turns = np.exp(1j * np.array([random.uniform(0, 6) for _ in order]))
    plain = shipped("gnn").solve(H, system)
    moved = shipped("gnn").solve(H[:, order] * turns[:, None], system)
    np.testing.assert_allclose(moved.W * turns, plain.W[..., order], atol=1e-3 * abs(plain.W).max())


@both
@pytest.mark.parametrize("users", [1, 3, 4])
def test_solve_gives_the_design_that_training_sees(name, users):
    H, system = torch.from_numpy(rayleigh(users=users)), System(dac_bits=6)
    G = gram_root(H)
    W = beamformer(H, G, shipped(name)(G, milac_objective(H, system))).detach()
    tolerance = {"rtol": 0, "atol": 1e-4 * float(W.abs().max())}
    torch.testing.assert_close(shipped(name).solve(H, system).W, W, **tolerance)
    np.testing.assert_allclose(shipped(name).solve(H[2].numpy(), system).W, W[2], **tolerance)


@both
def test_the_shipped_weights_are_small_and_near_the_best_known_ee(name):
    H = open_channels(ChannelSettings(gain="physical")).draw(64)
    assert shipped(name).solve(H).ee.mean() > 0.98 * classical.best_known(H).ee.mean()
    assert SHIPPED.with_name(f"{name}.pt").stat().st_size < 1.5e6


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"up to 4 users.*train\.py.*--users 5"):
        shipped("mlp").solve(rayleigh(users=5))
    with pytest.raises(ValueError, match="not finite"):
        shipped("gnn").solve(rayleigh() * np.nan)
    with pytest.raises(ValueError, match="narrowband"):
        shipped("gnn").solve(rayleigh()[None])


def test_other_files_are_refused(tmp_path):
    torch.save(stored_form(shipped("gnn")) | {"format_version": 2}, tmp_path / "newer.pt")
    (tmp_path / "cut.pt").write_bytes(SHIPPED.with_name("gnn.pt").read_bytes()[:-99])
    causes = {"newer.pt": "format", "cut.pt": "damaged", "no": "not exist", SHIPPED: "no black box"}
    for file, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            unfold.load_black_box(tmp_path / file)


@pytest.mark.slow
@both
def test_training_learns_and_resumes_exactly(name, tmp_path, monkeypatch):
    flags = (*SMALL, "--model", name, "--steps", 30, "--validate-every", 10, "--out")
    assert run_main(train, *flags, tmp_path / "whole") == 0
    box, H = unfold.load_black_box(tmp_path / "whole"), open_channels().draw(64)
    assert box.solve(H).ee.mean() > 1.05 * BlackBox(box.settings, 4).solve(H).ee.mean()
    assert any((tmp_path / "whole" / "tensorboard").iterdir())
    assert run_main(train, *flags, tmp_path / "whole") != 0

    def interrupt(task, *_):
        if task.global_step == 15:
            raise RuntimeError("power cut")

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="power cut"):
        patch.setattr(BlackBoxTask, "on_train_batch_start", interrupt)
        run_main(train, *flags, tmp_path / "cut")
    assert run_main(train, *flags, tmp_path / "cut", "--resume") == 0
    np.testing.assert_array_equal(
        unfold.load_black_box(tmp_path / "cut").solve(H).W, box.solve(H).W
    )


@pytest.mark.parametrize(
    "flags", [("--min-rates", 1), ("--band", 4), ("--layers", 3), ("--loss", "supervised")], ids=str
)
def test_training_refuses_other_problems_by_name(flags, tmp_path, capsys):
    assert run_main(train, "--model", "gnn", *flags, "--out", tmp_path) != 0
    assert f"{flags[0]} does not combine with --model gnn" in capsys.readouterr().err


def test_the_race_runs_the_given_weights(tmp_path):
    torch.save(stored_form(own := shaken("gnn", 0)), tmp_path / "own.pt")
    flags = ("--methods", "mlp,gnn", "--gnn-checkpoint", tmp_path / "own.pt", "--samples", 6)
    assert run_main(evaluate, *flags, "--out", tmp_path / "race") == 0
    summary = json.loads((tmp_path / "race" / "summary.json").read_text())
    assert {"mlp", "gnn"} <= set(summary["methods"])
    for name, box in (("mlp", shipped("mlp")), ("gnn", own)):
        stored = np.load(tmp_path / "race" / "designs" / f"{name}.npz")
        np.testing.assert_allclose(stored["p"], box.solve(open_channels().draw(6)).p, rtol=1e-5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--users", 5), "up to 4 users"),
        (("--min-rates", 1), "mlp takes no min_rates"),
        (("--band", 4), "--band"),
        (("--parts", "varactor"), "does not take --parts"),
        (("--gnn-checkpoint", "gnn"), "only with gnn in --methods"),
        (("--mlp-checkpoint", "gnn"), "holds the model gnn"),
    ],
    ids=str,
)
def test_the_race_refuses_before_it_writes(flags, cause, tmp_path, capsys):
    assert run_main(evaluate, "--methods", "mlp", *flags, "--out", tmp_path / "race") != 0
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "race").exists()
