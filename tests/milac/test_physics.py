import dataclasses

import numpy as np
import pytest
import torch
from hypothesis import given

import milac
from milac import System
from tests.helpers import problems, rayleigh


def test_the_noise_is_the_papers():
    assert System().noise_dbm == pytest.approx(-89)


def test_the_system_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        System().power_dbm = 20


@pytest.mark.parametrize(
    ("bits", "beta"), [(1, 0.3634), (4, 0.009497), (5, 0.002499), (6, 6.642e-4), (12, 1.6217e-7)]
)
def test_distortion_factor(bits, beta):
    assert System(dac_bits=bits).beta == pytest.approx(beta, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dac_bits", 0),
        ("dac_bits", 2.5),
        ("dac_bits", True),
        ("power_dbm", float("nan")),
        ("power_dbm", float("inf")),
        ("power_dbm", "30"),
        ("pa_efficiency", 0),
        ("pa_efficiency", 27),
        ("drive_w", -1),
        ("bandwidth_hz", None),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        System(**{name: value})


def test_numpy_scalars_are_settings_too():
    assert System(power_dbm=np.array(20.0), dac_bits=np.int64(3)) == System(
        power_dbm=20, dac_bits=3
    )


@pytest.mark.parametrize(
    ("architecture", "columns"),
    [
        ("digital", (2.514, 0, 0)),
        ("milac", (0.157, 0, 0.082)),
        ("hybrid-fc", (0.157, 5.530, 0)),
        ("hybrid-sc", (0.157, 1.382, 0)),
    ],
)
def test_static_power_is_the_papers_table(architecture, columns):
    static = milac.static_power(System(), 4, 64, architecture)
    assert tuple(round(watts, 3) for watts in static[:3]) == columns
    assert static.common == 0.0225


@given(problems())
def test_sinr_follows_the_distortion_covariance(problem):
    (H, _), system = problem
    W = rayleigh(1, *H.shape, gains_db=(-20, 0))[0].T
    covariance = system.alpha * system.beta * W @ W.conj().T
    for k, row in enumerate(H):
        powers = system.alpha**2 * abs(row @ W) ** 2
        rest = np.delete(powers, k).sum() + (row @ covariance @ row.conj()).real + 1
        assert milac.sinr(H @ W, system.alpha)[k] == pytest.approx(powers[k] / rest, rel=1e-8)


def test_one_user_scores_in_closed_form_in_numpy_and_torch():
    system = System(ideal_dacs=True)
    arrays = np.array([[3.0 + 0j, 4.0]]), np.array([[0.6 + 0j], [0.8]]) * 0.2, np.array([0.04])
    total_w = 0.04 / 0.27 + 0.0225 + 0.0316 + 2 * (1.5e-5 * 16 + 9e-4 * 4) + 6 * 35e-6
    for convert in (np.asarray, torch.tensor):
        design = milac.score(*map(convert, arrays), system)
        assert float(design.se) == pytest.approx(1)
        assert float(design.ee) == pytest.approx(1e8 / total_w)


def test_feasibility_needs_a_contraction_and_the_budget():
    p, orthogonal, parallel = np.array([0.25, 0.25]), np.eye(3, 2) / 2, np.eye(3)[:, [0, 0]] / 2
    W = np.stack([orthogonal, parallel, 1.001 * orthogonal, np.nan * orthogonal])
    assert milac.is_feasible(W, np.stack([p] * 4), System()).tolist() == [True, False, False, False]
    assert not milac.is_feasible(orthogonal, p, System(power_dbm=26))
