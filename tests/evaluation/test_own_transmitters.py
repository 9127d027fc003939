"""A user's function brings its own architecture, and is held to its rules."""

import csv
import re

import numpy as np
import pytest
import scipy.io

import classical
import evaluate
import milac
import unfold
from tests.helpers import ROOT, run_main

MORE = """
import classical
from dataclasses import replace

def boastful(H, system):
    design = classical.digital(H, system)
    return replace(design, ee=9 * design.ee)

def phased(H, system):
    return classical.hybrid(H, system)

def lossless_later(H, system):
    analog, baseband = LOSSY.factors(lossy(H, system))
    analog[2:] /= GAIN
    return LOSSY.score(H, analog, baseband, system)

def spare_chains(H, system):
    analog, baseband = LOSSY.factors(lossy(H, system))
    return LOSSY.score(H, np.tile(analog, 2), np.tile(baseband, (2, 1)), system)

def fickle(H, system):
    return lossy(H, system) if len(H) > 1 else MODEL.solve(H, system)
"""


@pytest.fixture
def race(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.01)
    page = (ROOT / "docs/own-model.md").read_text()
    (tmp_path / "own.py").write_text(re.search(r"# lossy.py\n(.*?)```", page, re.S)[1] + MORE)
    small = "--samples 3 --antennas 8 --users 2 --gain physical --reference none --out out"
    return lambda flags: run_main(evaluate, *f"{small} --methods {flags}".split())


def ee_of(path, method):
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == method]
    return np.array([1e6 * float(row["ee_mbit_per_j"]) for row in rows])


def test_each_design_is_scored_by_its_own_architecture(race, tmp_path):
    assert race("own.py:lossy,own.py:boastful,own.py:phased --design-format mat") == 0
    H, results = np.load("out/designs/lossy.npz")["H"], tmp_path / "out/results.csv"
    np.testing.assert_allclose(ee_of(results, "lossy"), unfold.load().solve(10**-0.05 * H).ee)
    np.testing.assert_allclose(ee_of(results, "boastful"), classical.digital(H).ee)
    np.testing.assert_allclose(ee_of(results, "phased"), classical.hybrid(H).ee)
    assert scipy.io.loadmat("out/designs/lossy.mat")["analog"].shape == (8, 2, 3)


def test_a_swept_estimation_error_is_scored_on_the_truth(race, tmp_path):
    assert race("own.py:lossy --estimation-error-db -5 --sweep estimation_error_db=-5") == 0
    stored = np.load("out/designs/lossy.npz")
    expected = milac.score(stored["H"], stored["W"], stored["p"], milac.System()).ee
    swept = tmp_path / "out/sweeps/sweep_estimation_error_db.csv"
    np.testing.assert_allclose(ee_of(swept, "lossy"), expected)
    assert (expected < unfold.load().solve(10**-0.05 * stored["H"]).ee).all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("own.py:lossless_later", "channel 2: it breaks the rule 'the network loses 1 dB'"),
        ("own.py:spare_chains", "the 2 chains of lossy-milac"),
        ("own.py:fickle", "milac and then lossy-milac"),
        ("unfolded,own.py:lossy --export-circuit", "--export-circuit knows"),
        ("own.py:boastful --export-circuit", "needs a MiLAC method"),
        ("own.py:lossy --admittance-bits 3", "--admittance-bits knows"),
        ("own.py:lossy --sweep admittance_bits=3", "--admittance-bits knows"),
        ("own.py:lossy --target-se 3", "--target-se needs one of"),
    ],
)
def test_what_cannot_be_scored_is_refused_by_name(race, tmp_path, capsys, flags, message):
    assert race(flags) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out/results.csv").exists()
