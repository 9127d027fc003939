"""Coupled antennas, through every solver, the synthesis, the link, SPICE and the sounder."""

import re
import shutil
import subprocess
from functools import cache, partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings, strategies

import classical
import milac
import unfold
from data import ChannelSettings, open_channels
from milac import System, Uplink, Varactor
from milac.architectures import rescored, seen_channels
from milac.power import admittance_count
from tests.helpers import on_references, over_a_band, rayleigh

SYSTEM, S, H = System(), milac.dipole_coupling(8, 0.3), rayleigh(2, 3, 8, (10, 25))
model = cache(unfold.load)


def few_layers(*arguments, **options):
    return model().variant(layers=4).tune(*arguments, **options)


def test_dipoles_have_the_textbooks_mutual_impedance():
    """Side by side at half a wavelength, it is -12.5 - j29.9 ohms."""
    pair = milac.dipole_coupling(2)
    Z = np.linalg.solve(np.eye(2) - pair, np.eye(2) + pair)
    np.testing.assert_allclose(Z[0] * [1, 73.13 / 0.95], [1, -12.5 - 29.9j], atol=0.05)
    assert milac.dipole_coupling(1) == 0


@settings(max_examples=10)
@given(strategies.integers(1, 3), strategies.integers(0, 4), strategies.integers(0, 999))
@pytest.mark.parametrize("topology", ["full", "stem"])
def test_an_ideal_design_gives_its_own_ee_once_it_is_built(topology, scorer, users, spare, seed):
    antennas, system = 2 * users + spare, System(topology=topology)
    channels, any_array = (
        rayleigh(2, users, antennas, seed=seed),
        rayleigh(1, antennas, antennas, (0, 0), seed)[0],
    )
    any_array = 0.8 * (any_array + any_array.T) / np.linalg.norm(any_array + any_array.T, 2)
    design = model().solve(channels, system, coupling=any_array)
    B, parts = milac.susceptance(design, topology), admittance_count(users, antennas, topology)
    # The scorers are for elements whose own resistance is 50 ohms.
    own = np.linalg.solve(np.eye(antennas) - any_array, np.eye(antennas) + any_array).diagonal()
    ee = scorer.score_coupled(channels * np.sqrt(own.real), 1j * B, design.p, parts, any_array)[0]
    np.testing.assert_allclose(design.ee / 1e6, ee, rtol=1e-5)
    assert (np.count_nonzero(np.triu(B), (1, 2)) <= parts).all()


def test_a_milac_matches_to_the_array_and_the_others_do_not():
    values, vectors = np.linalg.eigh(np.eye(8) - S.conj().T @ S)
    unmatched = H @ (np.eye(8) - S)
    matched = unmatched @ (vectors / np.sqrt(values) @ vectors.conj().T)
    for solve, seen in ((classical.best_known, matched), (classical.digital, unmatched)):
        np.testing.assert_allclose(solve(H, coupling=S).ee, solve(seen).ee, rtol=1e-6)


SOLVERS = {
    "unfolded": lambda *given, **named: model().solve(*given, **named),
    "dinkelbach": classical.dinkelbach,
    "digital": classical.digital,
    "hybrid": partial(classical.hybrid, kind="sc"),
    "digital-milac": partial(
        classical.digital_milac, limits=classical.Limits(rounds=1, iterations=5)
    ),
    "tuner": few_layers,
}


@pytest.mark.parametrize("channels", [H, over_a_band(2, 2)], ids=["one", "band"])
@pytest.mark.parametrize("name", SOLVERS)
def test_each_design_is_feasible_rescores_and_survives_the_link(name, channels):
    system = System(dac_bits=6)
    design = SOLVERS[name](channels, system, coupling=S)
    np.testing.assert_array_equal(design.H, channels)
    assert all(holds.all() for holds in design.architecture.verdicts(design, system).values())
    np.testing.assert_allclose(rescored(design, channels, system).ee, design.ee)
    measured = milac.simulate(design, system, 20_000)
    np.testing.assert_allclose(np.log2(1 + measured.sinr), np.log2(1 + design.sinr), atol=0.15)
    if channels.ndim == 3:
        part = Varactor() if name == "tuner" else None
        unaware = SOLVERS[name](channels, system)
        isolated, behind = (
            milac.Problem(channels, system, parts=part, coupling=each).score(unaware)
            for each in (0 * S, S)
        )
        np.testing.assert_allclose(isolated.ee, unaware.ee, 1e-6)
        assert behind.ee.mean() < 0.99 * design.ee.mean()


@pytest.mark.parametrize("name", ["unfolded", "digital", "tuner"])
def test_one_channel_and_a_list_of_etas_keep_their_shapes(name):
    design = SOLVERS[name](H[0], weight=[0, 1], coupling=S)
    assert (design.W.shape, design.H.shape, design.coupling.shape) == ((2, 8, 3), (2, 3, 8), (8, 8))


@pytest.mark.parametrize("parts", [None, Varactor(), Varactor(max_volts=0.1)])
def test_the_layers_stay_differentiable(parts):
    channels, few = torch.tensor(H, requires_grad=True), model().variant(layers=1 if parts else 4)
    design, few.solves_again = few(channels, parts=parts, coupling=S), False
    design.ee.sum().backward()
    assert channels.grad.isfinite().all() and channels.grad.any()
    compiled = few.tune(H, parts=parts, coupling=S) if parts else few.solve(H, coupling=S)
    np.testing.assert_allclose(design.ee.detach(), compiled.ee, rtol=1e-3)


def test_the_tuner_agrees_with_the_scorer_and_loses_no_power(scorer):
    design = few_layers(H, coupling=S)
    admittance, parts = (
        scorer.network_admittance(design.capacitance),
        np.triu(design.capacitance[0]).astype(bool).sum(),
    )
    np.testing.assert_allclose(
        design.ee / 1e6, scorer.score_coupled(H, admittance, design.p, parts, S)[0]
    )
    np.testing.assert_allclose(
        design.peak_volts, scorer.peak_volts(design.capacitance, design.p, S)
    )
    np.testing.assert_allclose(
        sum(milac.power_flow(design)), milac.transmit_power(design.p, SYSTEM)
    )


@pytest.mark.slow
@on_references("coupling", "default", "strong", sources=["shared"])
@pytest.mark.parametrize(("is_unfolded", "share"), [(False, 0.995), (True, 0.985)])
def test_the_references_are_reached(case, is_unfolded, share):
    tune, array = model().tune if is_unfolded else classical.tune, case.scorer.dipole_scattering(64)
    np.testing.assert_allclose(milac.dipole_coupling(64), array, atol=1e-12)
    assert tune(case.H, coupling=array).ee.mean() / 1e6 >= share * case.stored["ee_coupled"].mean()
    limited = tune(case.H, parts=Varactor(max_volts=(limit := float(case.stored["max_volts"]))))
    assert case.scored(limited).mean() >= share * case.stored["ee_limited"].mean()
    assert case.scorer.peak_volts(limited.capacitance, limited.p).max() <= limit


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_gives_the_currents_and_the_parts_voltages(tmp_path):
    design = few_layers(H[0], coupling=S)
    (tmp_path / "bench.cir").write_text(milac.spice_netlist(design, part_voltages=True))
    printed = subprocess.run(
        ["ngspice", "-n", "-b", "bench.cir"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    ).stdout

    def columns(name):
        pairs = np.array(re.findall(rf"{name} = (\S+),(\S+)", printed), float)
        return pairs.view(complex).reshape(3, -1).T

    np.testing.assert_allclose(columns(r"i\(vantenna\d+\)"), design.analog, atol=1e-6)
    peaks = np.sqrt(2 * 50 * SYSTEM.alpha * abs(columns(r"part_\d+_\d+")) ** 2 @ design.p)
    np.testing.assert_allclose([row["peak_volts"] for row in milac.part_rows(design)], peaks, 1e-5)


def test_a_sounder_hears_and_designs_through_the_array():
    channels = open_channels(ChannelSettings(gain="physical")).draw(60)
    array, sounder = milac.dipole_coupling(64), unfold.load_sounder(gain="physical")
    design = sounder.solve(Uplink(channels, coupling=array), 60, coupling=array)
    errors = np.linalg.norm(design.H - channels, axis=-1) / np.linalg.norm(channels, axis=-1)
    assert np.median(errors) < 0.2
    perfect = model().solve(channels, coupling=array)
    assert 0.97 < rescored(design, channels, SYSTEM).ee.mean() / perfect.ee.mean() < 1


@pytest.mark.parametrize("name", ["unfolded", "digital", "tuner"])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(8), "not passive"),
        (np.triu(S), "not reciprocal"),
        (S[:7, :7], "8 x 8 numbers"),
        (S * np.nan, "NaN"),
        ("dipoles", "scattering matrix"),
    ],
)
def test_a_wrong_matrix_is_refused(name, matrix, message):
    with pytest.raises(ValueError, match=message):
        SOLVERS[name](H, coupling=matrix)


@pytest.mark.parametrize("solver", ["digital", classical.dinkelbach], ids=["digital", "milac"])
def test_boundaries_and_targets_are_those_of_the_channel_that_is_seen(solver):
    channels, array = rayleigh(2, 2, 4, (15, 25)), milac.dipole_coupling(4, 0.25)
    seen = seen_channels(channels, array, "milac" if callable(solver) else solver)
    for call in (
        lambda H, **more: classical.boundary(H, None, solver, [0, 0.5, 1], **more),
        lambda H, **more: classical.most_efficient(H, None, 9.0, solver, **more).design,
    ):
        design = call(channels, coupling=array)
        np.testing.assert_allclose(design.ee, call(seen).ee, rtol=1e-4)
        assert design.coupling is not None


def test_changing_a_designs_coupling_leaves_its_problem_alone():
    problem = milac.Problem(rayleigh(1, 2, 4), coupling=milac.dipole_coupling(4))
    (first := unfold.load().solve(problem)).coupling[:] = 0
    np.testing.assert_array_equal(unfold.load().solve(problem).ee, first.ee)
