from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, strategies

import classical
import milac
import unfold
from milac import System
from milac.circuit.network import assembled, stream_mapping
from milac.circuit.synthesis import turned_baseband
from milac.power import admittance_count
from tests.helpers import hard_channels, problems, rayleigh

STEM = System(topology="stem")


def realised_beams(B, users):
    """F by the paper's equation, after checking that the network is lossless and reciprocal."""
    assert B.dtype == float
    np.testing.assert_array_equal(B, B.swapaxes(-1, -2))
    identity = np.eye(B.shape[-1])
    theta = np.linalg.solve(identity + 50j * B, identity - 50j * B)
    assert abs(theta.conj().swapaxes(-1, -2) @ theta - identity).max() < 1e-8
    return theta[..., users:, :users]


def assert_realises(B, design):
    F = realised_beams(B, design.p.shape[-1])
    on = design.p[..., None, :] > 1e-200
    wanted = design.W / np.sqrt(np.where(on, design.p[..., None, :], 1))
    phases = np.exp(1j * np.angle((F.conj() * wanted).sum(-2, keepdims=True)))
    assert abs((F * phases - wanted) * on).max() < 1e-8


def test_a_series_capacitor_has_its_textbook_scattering_matrix():
    B = assembled(np.array([[0, 0.01], [0.01, 0]]))
    z = 1 / (0.01j * 50)
    np.testing.assert_allclose(milac.scattering_matrix(B), np.array([[z, 2], [2, z]]) / (z + 2))
    assert milac.stream_mapping(B, 1) == pytest.approx(2 / (z + 2))


def test_components_follow_the_papers_admittance_matrix():
    values = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]])
    B = np.array([[6.0, -2, -3], [-2, 11, -5], [-3, -5, 14]])
    np.testing.assert_array_equal(assembled(values), B)
    np.testing.assert_array_equal(milac.components(B), values)


@pytest.mark.parametrize("topology", ["full", "stem"])
@pytest.mark.parametrize("solver", ["dinkelbach", "unfolded"])
def test_reference_designs_come_back_from_their_networks(case, solver, topology):
    solve = classical.dinkelbach if solver == "dinkelbach" else unfold.load().solve
    design = solve(case.H, replace(case.system, topology=topology))
    B, (_, users, antennas) = milac.susceptance(design, topology), case.H.shape
    assert_realises(B, design)
    if topology == "stem":
        assert (np.triu(milac.components(B)) != 0).sum((1, 2)).max() <= users * (2 * antennas + 1)
    else:
        assert abs(50 * B).max() < 20


@given(problems(), strategies.sampled_from(["full", "stem"]))
def test_any_design_comes_back_with_the_ee_that_was_reported(problem, topology):
    H, system = problem[0], replace(problem[1], topology=topology)
    design = unfold.load().solve(H, system)
    B = milac.susceptance(design, topology)
    assert_realises(B, design)
    W = realised_beams(B, H.shape[1]) * np.sqrt(design.p)[:, None]
    np.testing.assert_allclose(milac.score(H, W, design.p, system).ee, design.ee, rtol=1e-6)


@pytest.mark.parametrize("topology", ["full", "stem"])
@pytest.mark.parametrize("name", [*hard_channels(), "identity"])
def test_hard_channels_have_networks(name, topology):
    design = unfold.load().solve(
        hard_channels().get(name, 9 * np.eye(3, 8)), System(topology=topology)
    )
    assert_realises(milac.susceptance(design, topology), design)


def test_a_stem_costs_no_rate_with_spare_antennas():
    H = rayleigh(8, 4, 8, (20, 45))
    design = unfold.load().solve(H, weight=1.0)
    F = design.W / np.sqrt(np.maximum(design.p, 1e-300))[:, None]
    assert np.linalg.norm(F, axis=1)[design.p > 1e-3].min() < 0.99  # some power is reflected
    W = realised_beams(milac.susceptance(design, "stem"), 4) * np.sqrt(design.p)[:, None]
    np.testing.assert_allclose(milac.score(H, W, design.p, System()).se, design.se, rtol=1e-7)


def test_without_spare_antennas_a_stem_needs_its_own_design():
    H = rayleigh(8, 3, 3, (35, 45))
    with pytest.raises(ValueError, match="orthonormal"):
        milac.susceptance(unfold.load().solve(H), "stem")


def test_a_stem_pays_for_its_own_admittances():
    assert (admittance_count(4, 64), admittance_count(4, 64, "stem")) == (2346, 516)
    static = milac.static_power(replace(STEM, stem_drive_w=1e-3), 4, 64)
    assert static.network == pytest.approx(0.516)


def test_torch_in_torch_out():
    B = milac.susceptance(unfold.load()(torch.tensor(rayleigh(1)[0])))
    assert isinstance(B, torch.Tensor)
    assert B.shape == (12, 12)


def test_what_has_no_network_is_refused():
    H = rayleigh(1)[0]
    design = unfold.load().solve(H)
    with pytest.raises(ValueError, match="digital"):
        milac.susceptance(classical.digital(H))
    with pytest.raises(ValueError, match="topology"):
        milac.susceptance(design, "star")
    for bad in (replace(design, W=1.01 * design.W), replace(design, p=0 * design.p)):
        with pytest.raises(ValueError, match="not feasible"):
            milac.susceptance(bad)


@pytest.mark.parametrize("antennas", [3, 8])
@pytest.mark.parametrize("is_coupled", [False, True])
def test_a_stem_over_one_subcarrier_is_built_with_its_idle_streams(antennas, is_coupled):
    H = rayleigh(2, 3, antennas, (10, 20))[:, None] * [[1], [1e-4], [1]]
    S = milac.dipole_coupling(antennas) if is_coupled else None
    design = unfold.load().solve(H, System(topology="stem"), coupling=S)
    assert (design.p[:, 1] < 1e-30).all()
    B = milac.susceptance(design, "stem")
    W = stream_mapping(B, 3, S)[:, None] @ turned_baseband(design, B)
    np.testing.assert_allclose(H @ W, H @ design.W, atol=1e-5)
