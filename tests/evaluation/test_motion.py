"""Moving users: their channels, and the experiment."""

import json

import numpy as np
import pytest

import evaluate
from data import ChannelSettings, open_channels
from tests.helpers import rayleigh, run_main

WAVELENGTH_M = 299_792_458 / 3.5e9


@pytest.mark.parametrize("band", [None, 3])
def test_at_rest_or_at_first_they_are_the_draws(band):
    source = open_channels(ChannelSettings(antennas=8, band=band))
    H, (first, later) = source.draw(5, seed=3), source.draw_moving(10, [0, 0.01], 5, seed=3)
    np.testing.assert_array_equal(first, H)
    np.testing.assert_array_equal(source.draw_moving(0, [7], 5, seed=3)[0], H)
    assert abs(later - H).max() > 0.1 * abs(H).max()


def test_a_lone_level_path_turns_once_in_a_wavelength():
    source = open_channels(ChannelSettings(users=1, antennas=1))
    rays = source.rays.matrices
    rays["aoa_el"][:], rays["aoa_az"][:] = 90, 0
    first, later = source.draw_moving(2, [0, WAVELENGTH_M / 20], 400)
    turns = np.angle(later / first) / (2 * np.pi)
    np.testing.assert_allclose([turns.min(), turns.max()], [-0.1, 0.1], atol=1e-3)
    rays["aoa_el"][:] = 0  # from straight above
    np.testing.assert_allclose(*source.draw_moving(2, [0, 1], 5), rtol=1e-5)


@pytest.mark.parametrize(("speed", "times"), [(-1, [0]), (np.nan, [0]), (1, []), (1, [np.inf])])
def test_bad_motion_is_named(speed, times):
    with pytest.raises(ValueError, match="speed|times"):
        open_channels(ChannelSettings()).draw_moving(speed, times)


@pytest.mark.parametrize("more", ["", "--parts varactor --min-rates 0.5 --band 2"])
def test_only_an_unchanged_design_suffers(more, tmp_path, monkeypatch):
    monkeypatch.setattr("evaluation.timing.BUDGET_S", 0.001)
    flags = "--speeds-kmh 0,100 --moving-slots 3 --samples 8 --methods unfolded --reference none"
    flags += f" --antennas 4 --users 3 --gain physical --carrier-phase stored {more}"
    assert run_main(evaluate, *flags.split(), "--out", tmp_path) == 0
    rows = json.loads((tmp_path / "summary.json").read_text())["motion"]
    # Under floors, what suffers is the share of them that hold.
    worth = {
        (row["way"], row["speed_kmh"]): 1 - row["outage"] if more else row["ee_mbit_per_j"]
        for row in rows
    }
    assert worth["unchanged", 0] == pytest.approx(worth["cold", 0])
    assert worth["unchanged", 100] < 0.993 * worth["cold", 100] < 0.995 * worth["warm", 100]
    assert (tmp_path / "figures" / "motion.pdf").is_file()
    anew = {row["speed_kmh"]: row["cold_share"] for row in rows if row["way"] == "warm"}
    # On one subcarrier, the ideal MiLAC's cold call always runs.
    assert anew[0] < anew[100] if more else anew[0] == anew[100] == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--slot-ms 1", "applies only with --speeds-kmh"),
        ("--speeds-kmh 3 --methods dinkelbach", "takes a warm start"),
        ("--speeds-kmh 3 --estimation-error-db -10", "does not combine with --speeds-kmh"),
        ("--speeds-kmh 3 --slots 2", "does not combine"),
        ("--speeds-kmh 3 --channels H.npy", "needs a scenario"),
    ],
)
def test_what_cannot_move_is_refused(flags, cause, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("H.npy", rayleigh(20))
    assert run_main(evaluate, *flags.split(), "--out", "run") == 2
    assert cause in capsys.readouterr().err
