"""Each flag of train.py changes what a run writes, or is refused by name."""

import json
import re

import numpy as np
import pytest
import torch

import classical
import train
import unfold
from classical.objective import Objective
from data import ChannelSettings, open_channels
from milac import System
from tests.helpers import run_main
from unfold.settings import TrainingSettings
from unfold.training.band import BandCourse

SMALL = (
    "--users 2 --antennas 4 --gain physical --steps 2 --batch-size 4 --mixture fixed "
    "--train-samples 8 --validation-samples 1"
)
PROBLEMS = {
    "paper": "--layers 2",
    "floors": "--layers 2 --min-rates 0.5",
    "band": "--layers 2 --band 2",
    "digital-milac": "--layers 2 --architecture digital-milac",
    "parts": "--layers 2 --parts varactor",
    "opener": "--layers 2 --parts varactor --start learned",
    "many": "--layers 2 --start learned --users 7 --antennas 8",
    "mlp": "--model mlp --width 4 --depth 1",
}
LAYERED, TUNERS = [*PROBLEMS][:-1], ["parts", "opener"]
# The problems on which a flag has an effect. The others must refuse it.
TAKEN_BY = {
    "--min-rates 2": ["floors", "band", "digital-milac", *TUNERS],
    "--priorities 1,3": ["floors", "band", "digital-milac", *TUNERS],
    "--teacher dinkelbach": ["paper", "floors", "band", "many", "mlp"],
    "--no-tradeoff": LAYERED,
    "--no-keep-best": ["paper"],
    "--start paper": ["paper"],
    "--candidates 2": ["paper"],
    "--hidden 2": ["paper"],
    "--tolerance 0.01": ["paper"],
    "--loss supervised": ["paper"],
    "--control-bits 2": TUNERS,
    "--carrier-hz 3.51e9": TUNERS,
    "--baseband-w 1": ["digital-milac"],
    "--stem-drive-w 1": [],
    "--phase-shifter-w 1": [],
    "--rf-chains 3": [],
}
# These pick another problem, or ask for what is done anyway.
OTHERWISE = {
    *((name, flag) for name in ("paper", "many") for flag in ("--min-rates 2", "--priorities 1,3")),
    ("many", "--start paper"),
    ("opener", "--carrier-hz 3.51e9"),  # the default varactor scales with it
    ("mlp", "--no-tradeoff"),
}
SOLVERS = {
    "best": classical.best_known,
    "dinkelbach": classical.dinkelbach,
    "tune": classical.tune,
    "digital-milac": classical.digital_milac,
}


@pytest.fixture
def trained(tmp_path_factory, monkeypatch, capsys):
    """A tiny run's weights, settings and ground truth, whose solve a quick one stands in for."""
    solvers = set()

    def quickly(requests, *_):
        solvers.update(request[0] for request in requests)
        return [unfold.load().solve(request.H, request.system) for request in requests]

    monkeypatch.setattr("unfold.training.datamodule.solve_cached", quickly)
    monkeypatch.setattr("unfold.training.module.TensorBoardLogger", type(None))  # no figures

    def run(flags):
        solvers.clear()
        out = tmp_path_factory.mktemp("run")
        if run_main(train, *f"{SMALL} {flags}".split(), "--out", out):
            assert not (out / "run.json").exists()
            return capsys.readouterr().err.splitlines()[-1]
        (printed,) = set(re.findall(r"% of '(.*?)'", capsys.readouterr().out))
        assert solvers == {SOLVERS[printed]}
        stored = torch.load(out / "model.pt", weights_only=True)
        assert stored["provenance"]["skipped_steps"] == 0
        last = torch.load(out / "last.ckpt", weights_only=True)["weights"]  # two steps may not pay
        return [each.tolist() for each in last.values()], stored["settings"], printed

    return run


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_flag_has_an_effect_or_is_refused_by_name(problem, trained):
    plain = trained(PROBLEMS[problem])
    assert isinstance(plain, tuple)
    assert trained(PROBLEMS[problem]) == plain
    for flag, problems in TAKEN_BY.items():
        if (problem, flag) in OTHERWISE:
            continue
        others = re.sub(rf"{flag.split()[0]} \S+", "", PROBLEMS[problem])  # a list would grow
        found = trained(f"{others} {flag}")
        if problem in problems:
            assert isinstance(found, tuple), found
            assert found != plain, flag
        else:
            assert flag.split()[0].replace("--no-", "--") in found, flag


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--start paper --candidates 2", "--candidates"),
        ("--topology stem --drive-w 1", "--drive-w"),
        ("--loss supervised --tradeoff", "--tradeoff"),
        ("--model gnn --tradeoff", "--tradeoff"),
        ("--priorities 2,2", "--priorities"),
        ("--band 2 --min-rates 0", "--min-rates"),
        ("--start learned --users 7 --antennas 8 --min-rates 1", "--start"),
        ("--choose-wiring --parts varactor --baseband-w 1", "--baseband-w"),
    ],
)
def test_a_flag_that_another_makes_idle_is_refused(flags, name, trained):
    assert name in trained(flags)


def test_a_run_that_began_with_an_idle_flag_goes_on_with_a_warning(tmp_path, capsys):
    flags = [*f"{SMALL} --layers 2 --no-tradeoff --resume".split(), "--out", tmp_path]
    assert run_main(train, *flags, "--rf-chains", 3) == 2
    assert run_main(train, *flags) == 0
    record = json.loads((tmp_path / "run.json").read_text())
    record["identity"]["rf_chains"] = 3
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert run_main(train, *flags, "--rf-chains", 3) == 0
    assert "warning: --rf-chains has no effect" in capsys.readouterr().err


def band_floors(mixture, **asked):
    """The floors [samples, K] in bit/s/Hz of each table that the band's layers train on."""
    source = open_channels(ChannelSettings(users=2, antennas=4, gain="physical", band=2))
    settings = TrainingSettings(mixture=mixture, train_samples=16 if mixture == "fixed" else 128)
    (course := BandCourse(source, System(), settings, asked)).prepare()
    floors = [Objective.from_table(table).floors.numpy() / np.log(2) for _, table in course.tables]
    return course.tables[0][0].numpy(), floors


def test_a_band_trains_on_the_floors_that_can_be_met():
    H, (floors,) = band_floors("fixed", min_rates=2.0)
    assert set(floors.round(4).flat) == {0, 2}
    assert unfold.load().solve(H, min_rates=floors).meets_floor.all()


def test_the_mixture_has_floors_only_where_they_are_asked_for():
    assert not any(each.any() for each in band_floors("wide")[1])
    assert all(each.any() for each in band_floors("wide", min_rates=1.0)[1])


def test_floors_beyond_every_channel_draw_a_warning():
    with pytest.warns(UserWarning, match="no training channel can meet"):
        band_floors("fixed", min_rates=60.0)
