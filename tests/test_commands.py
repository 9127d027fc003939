"""The two commands, as a new user meets them."""

import subprocess
import sys

import numpy as np
import pytest

import evaluate
import train
from data.sampling import split_indices
from tests.helpers import ROOT, rayleigh, run_main, run_script


@pytest.mark.parametrize("script", ["train.py", "evaluate.py"])
def test_help_imports_nothing_slow(script):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", ROOT / script, "--help"],
        capture_output=True,
        text=True,
    )
    assert "--scenario" in result.stdout
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"torch", "numba", "deepmimo", "matplotlib", "scipy", "cvxpy"}


@pytest.mark.slow
def test_a_fault_is_one_line_and_a_failing_exit(tmp_path):
    np.save(tmp_path / "H.npy", rayleigh() * np.inf)
    result = run_script("evaluate.py", "--channels", tmp_path / "H.npy", "--out", tmp_path / "out")
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert "NaN or infinity" in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("module", "arguments", "message"),
    [
        (evaluate, "--users 9 --antennas 8", "more users than antennas"),
        (evaluate, "--samples 0", "samples must be at least 1"),
        (evaluate, "--samples 9000000 --antennas 1024", "above the limit"),
        (evaluate, "--antennas 1e9", "at most 16,384"),
        (evaluate, "--power-dbm nan", "finite"),
        (evaluate, "--dac-bits four", "plain number"),
        (evaluate, "--methods unfolded,dinklebach", "did you mean dinkelbach"),
        (evaluate, "--methods missing.py:solve", "not a Python file"),
        (evaluate, "--methods hybrid-fc --rf-chains 2", "rf_chains"),
        (evaluate, "--sweep power=1,2", "did you mean power_dbm"),
        (evaluate, "--sweep users=2,70", "more users than antennas"),
        (evaluate, "--sweep users=2.5", "whole number"),
        (evaluate, "--sweep users", "V1,V2"),
        (evaluate, "--sweep users=2 --sweep users=3", "twice"),
        (evaluate, "--frontier --users 20", "at most 16 users"),
        (evaluate, "--paper --admittance-bits 2", "assume perfect"),
        (evaluate, "--methods digital --export-circuit", "MiLAC method"),
        (evaluate, "--link --dac-bits 20", "14 bits"),
        (evaluate, f"--checkpoint {ROOT / 'LICENSE'}", "not a milac-unfold weights file"),
        (evaluate, "--scenario a/b --channels c.npy", "not both"),
        (evaluate, "--colour red", "unrecognized"),
        (train, "--layers 0", "layers must be at least 1"),
        (train, "--config missing.yaml", "does not exist"),
        (train, "--channels missing.npy", "does not exist"),
        (train, "--users 9 --antennas 8", "more users than antennas"),
        (train, "--batch-size 65536 --layers 1000", "above the limit"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    tmp_path, capsys, module, arguments, message
):
    assert run_main(module, *arguments.split(), "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert not (tmp_path / "out").exists()


def test_a_model_is_not_evaluated_on_the_channels_that_it_trained_on(tmp_path):
    H = rayleigh(20, 2, 4)
    np.save(tmp_path / "H.npy", H)
    given = ("--channels", tmp_path / "H.npy")
    assert (
        run_main(
            train,
            *given,
            "--layers",
            2,
            "--steps",
            2,
            "--train-samples",
            256,
            "--out",
            tmp_path / "a",
        )
        == 0
    )
    assert (
        run_main(
            evaluate,
            *given,
            "--methods",
            "unfolded",
            "--checkpoint",
            tmp_path / "a",
            "--out",
            tmp_path / "b",
        )
        == 0
    )
    np.testing.assert_array_equal(
        np.load(tmp_path / "b/designs/unfolded.npz")["H"], H[split_indices(20, "test")]
    )
