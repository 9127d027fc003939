"""`--cells` in both commands."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import torch

import evaluate
import train
import unfold
from classical.objective import Objective
from data import ChannelSettings
from evaluation.cells import cell_methods, left_out
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting
from milac import Problem, System
from tests.helpers import in_cells, rayleigh, run_main
from unfold.calling import Call
from unfold.training.implicit import with_slopes

SMALL = ("--users", 2, "--antennas", 4, "--gain", "physical")
BRIEF = ("--batch-size", 8, "--train-samples", 64, "--validation-samples", 2)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(
    ("module", "flags", "message"),
    [
        (evaluate, "--rounds 1", "--rounds applies only with --cells"),
        (evaluate, "--sweep cells=2,3", "--sweep cells needs --cells"),
        (evaluate, "--cells 3 --parts varactor", "--parts does not combine with --cells"),
        (evaluate, "--cells 3 --schedule", "--schedule does not combine with --cells"),
        (evaluate, "--cells 3 --presence 0.5", "--presence does not combine with --cells"),
        (evaluate, "--cells 3 --topology stem", "--topology does not combine with --cells"),
        (evaluate, "--cells 3 --reference proof", "--reference proof does not combine"),
        (evaluate, "--cells 3 --sweep estimation_error_db=-10", "with --cells"),
        (evaluate, "--cells 3 --methods mrt", "with --cells, --methods takes"),
        (evaluate, "--cells 3 --methods wmmse --min-rates 1", "wmmse does not combine"),
        (evaluate, "--cells 3 --methods wmmse --sweep min_rates=0,1", "with min_rates"),
        (evaluate, "--cells 3 --methods wmmse --amplifier class-b", "with amplifier"),
        (evaluate, "--cells 3 --min-rates 1,2", "each of the 12 users"),
        (evaluate, "--cells 4", "needs 4 base stations"),
        (train, "--cells 1", "nothing to coordinate"),
        (train, "--cells 3 --parts varactor", "--parts does not combine with --cells"),
        (train, "--cells 3 --model gnn", "only the unfolded layers coordinate cells"),
        (train, "--cells 3 --slots 1", "only the unfolded layers coordinate cells"),
        (train, "--cells 3 --topology stem", "stem"),
        (train, "--cells 3 --tradeoff", "one objective"),
    ],
)
def test_a_combination_is_refused_by_name(module, flags, message, tmp_path, capsys):
    assert run_main(module, *flags.split(), "--out", tmp_path / "run") != 0
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()


@pytest.mark.parametrize(("name", "is_kept"), [("priorities", True), ("min_rates", False)])
def test_wmmse_is_a_default_unless_a_file_has_minimum_rates(name, is_kept, tmp_path):
    np.savez(file := tmp_path / "demands.npz", **{name: np.ones((2, 12))})
    asked = EvaluationSettings(demands=str(file), samples=2)
    setting = Setting(ChannelSettings(cells=3), System(), asked)
    assert left_out(cell_methods(unfold.load(), 2), [setting]) == ["wmmse"] * (not is_kept)


def test_the_implicit_slopes_are_near_those_through_the_layers():
    model, H = unfold.load(), torch.tensor(rayleigh(16, 3, 12, (5, 20)))
    call, found = Call(model, System()), []
    for is_implicit in (False, True):
        logs = torch.zeros(2, 16, dtype=torch.double, requires_grad=True)
        plain = Objective.of(System(), 0.2, H)
        objective = replace(plain, static=plain.static * logs[0].exp())
        scaled = H * logs[1, :, None, None].exp()
        design = (
            call.seed(scaled, plain).like(H) if is_implicit else call.narrowband(scaled, objective)
        )
        design = with_slopes(design, scaled, objective) if is_implicit else design
        design.p.sum(-1).log().sum().backward()
        found.append(logs.grad.mean(1))
    np.testing.assert_allclose(*found, rtol=0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::lightning")
def test_a_training_learns_resumes_and_is_compared(tmp_path):
    flags = ("cells", 3, *SMALL, *BRIEF, "--mixture", "fixed", "--layers", 1, "--steps", 40)
    for _ in range(2):
        assert run_main(train, *flags, "--resume", "--out", run := tmp_path / "run") == 0
    model, shipped = unfold.load(run), unfold.load()
    assert len(model.cells) == 1 and model.paper.policy.scalars.equal(shipped.paper.policy.scalars)
    plain, problem = model.variant(), Problem(in_cells(100), cells=3)
    plain.cells = model.untrained().cells
    assert model.solve(problem, rounds=1).ee.mean() > plain.solve(problem, rounds=1).ee.mean()

    flags = ("cells", 3, *SMALL, "--samples", 2, "--rounds", 1, "--checkpoint", f"mine={run}")
    assert (
        run_main(evaluate, *flags, "--design-format", "mat", "--out", out := tmp_path / "out") == 0
    )
    methods = summary(out)["methods"]
    assert {"mine", "unfolded", "untrained", "tuned", "alone", "selfish", "price"} < methods.keys()
    assert (
        methods["alone"]["ratio"] < methods["wmmse"]["ratio"] < methods["classical"]["ratio"] == 1
    )
    stored = np.load(out / "designs" / "unfolded.npz")
    design = shipped.solve(Problem(stored["H"], cells=3), rounds=1)
    np.testing.assert_array_equal(design.W, stored["W"])
    assert methods["unfolded"]["cell_edge_bit_per_hz"] == np.percentile(design.rates, 5)
    rows = [row for row in summary(out)["rounds"] if row["method"] == "unfolded"]
    assert rows[1]["numbers"] == design.exchanged[0]
    assert rows[1]["ee_mbit_per_j"] == pytest.approx(design.ee.mean() / 1e6)
    assert (out / "figures" / "cell_map.pdf").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::lightning")
@pytest.mark.parametrize("more", ["--min-rates 0.5 --priorities 1,2,1,1", "--amplifier class-b"])
def test_both_commands_take_demands_and_amplifiers(more, tmp_path):
    flags = ("--cells", 2, *SMALL, *more.split())
    steps = ("--batch-size", 2, "--train-samples", 22, "--validation-samples", 1, "--steps", 2)
    assert run_main(train, *flags, *steps, "--layers", 1, "--out", run := tmp_path / "run") == 0
    last = torch.load(run / "last.ckpt", weights_only=True)
    assert last["weights"]["cells.policy.decoder"].any() and not last["skipped_steps"]
    others = ("--samples", 2, "--methods", "unfolded", "--reference", "none", "--sweep", "seed=1,2")
    assert run_main(evaluate, *flags, *others, "--out", out := tmp_path / "out") == 0
    found = summary(out)
    assert (
        "peaks_dbm" in found if "amplifier" in more else found["methods"]["unfolded"]["floors_met"]
    )


@pytest.mark.slow
def test_a_file_has_no_map_and_a_model_sweeps_its_cells(tmp_path):
    np.save(file := tmp_path / "H.npy", H := in_cells())
    brief = ("--methods", "unfolded", "--reference", "none")
    assert run_main(evaluate, "cells", 3, "--channels", file, *brief, "--out", tmp_path / "a") == 0
    with (tmp_path / "a" / "results.csv").open() as rows:
        ee = [float(row["ee_mbit_per_j"]) for row in csv.DictReader(rows)]
    np.testing.assert_allclose(ee, unfold.load().solve(Problem(H, cells=3)).ee / 1e6)
    assert "there is no map" in (tmp_path / "a" / "report.html").read_text()
    flags = ("--channel-model", "rayleigh", "--samples", 2, "--sweep", "cells=1,7")
    assert run_main(evaluate, "--cells", 2, *flags, *brief, "--out", tmp_path / "b") == 0
    few, many = summary(tmp_path / "b")["sweeps"]["sweep_cells"]
    assert many["se_bit_per_hz"] > 3 * few["se_bit_per_hz"]
