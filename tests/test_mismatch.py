"""Elements whose own impedance is not 50 ohms: no passive array radiates more than it is fed."""

import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

import classical
import milac
import unfold
from milac import System, Uplink, Varactor
from milac.architectures import seen_channels
from milac.circuit.lossy import lossy_mapping
from tests.helpers import rayleigh

SYSTEM, H, EYE = System(dac_bits=6), rayleigh(2, 2, 6, (10, 25)), np.eye(6)
model = cache(unfold.load)


def scattering(z):
    return np.linalg.solve(z + EYE, z - EYE)


def resistance(S):
    return np.linalg.solve(EYE - S, EYE + S).real


# Dipoles behind ideal transformers and series reactances, which change no pattern.
DIPOLES, TURNS = milac.dipole_coupling(6, 0.3), np.array([0.5, 0.7, 1.0, 1.4, 2.0, 0.8])
Z_DIPOLES = np.linalg.solve(EYE - DIPOLES, EYE + DIPOLES)
S = scattering(TURNS[:, None] * Z_DIPOLES * TURNS + 1j * np.diag(np.linspace(-0.5, 0.8, 6)))


@cache
def tuned():
    return model().variant(layers=4).tune(H, SYSTEM, coupling=S)


@pytest.mark.parametrize("g", [-0.316, 0.316, 0.6j, -0.9999, 0.9999, np.linspace(-0.8, 0.7j, 6)])
def test_uncoupled_elements_cost_a_milac_nothing_and_the_others_their_reflection(g):
    for architecture, gain in (("milac", 1), ("digital", 1 - abs(g) ** 2)):
        seen = seen_channels(EYE, g * EYE, architecture)
        np.testing.assert_allclose(abs(seen) ** 2, gain * EYE, atol=1e-9)


@pytest.mark.parametrize("largest", [0.1, 0.9, 0.99999])
@pytest.mark.parametrize("seed", range(5))
def test_any_passive_array_radiates_what_it_accepts(seed, largest):
    """The patterns of elements of unit gain overlap as Re Z does, scaled to a unit diagonal."""
    array = rayleigh(1, 6, 6, (0, 0), seed)[0]
    array = largest * (array + array.T) / np.linalg.norm(array + array.T, 2)
    own = np.sqrt(resistance(array).diagonal())
    overlap = resistance(array) / own / own[:, None]
    for architecture, accepted in (("milac", EYE), ("hybrid-fc", EYE - array.conj().T @ array)):
        M = seen_channels(EYE, array, architecture)
        np.testing.assert_allclose(M.conj().T @ overlap @ M, accepted, atol=1e-7)


def test_the_solvers_gain_nothing_from_a_mismatch():
    g = -0.316
    for solve, gain in ((model().solve, 1), (classical.digital, 1 - g**2)):
        np.testing.assert_allclose(solve(H, coupling=g * EYE).ee, solve(H * gain**0.5).ee, 1e-5)


def test_a_milac_matches_through_transformers():
    behind, plain = (model().solve(H, coupling=array) for array in (S, DIPOLES))
    np.testing.assert_allclose(behind.ee, plain.ee, rtol=1e-5)


def test_the_stock_dipoles_are_not_rescaled():
    np.testing.assert_array_equal(seen_channels(EYE, DIPOLES, "digital"), EYE - DIPOLES)


@pytest.mark.parametrize("topology", ["full", "stem"])
def test_the_built_network_gives_the_designs_ee(topology, scorer):
    system = System(topology=topology)
    design = model().solve(H, system, coupling=S)
    B, parts = milac.susceptance(design, topology), milac.power.admittance_count(2, 6, topology)
    ee = scorer.score_coupled(H * TURNS, 1j * B, design.p, parts, S)[0]
    np.testing.assert_allclose(design.ee / 1e6, ee, rtol=1e-5)
    heard = H @ milac.stream_mapping(B, 2, S) * np.sqrt(design.p)[:, None]
    np.testing.assert_allclose(abs(heard), abs(H @ design.W), atol=1e-4)


def test_the_tuner_agrees_with_the_scorer_on_ee_voltages_and_power(scorer):
    design = tuned()
    admittance = scorer.network_admittance(design.capacitance)
    parts = np.count_nonzero(np.triu(design.capacitance[0]))
    ee = scorer.score_coupled(H * TURNS, admittance, design.p, parts, S, dac_bits=6)[0]
    np.testing.assert_allclose(design.ee / 1e6, ee)
    volts = scorer.peak_volts(design.capacitance, design.p, S, dac_bits=6)
    np.testing.assert_allclose(design.peak_volts, volts)
    flow = milac.power_flow(design, SYSTEM)
    np.testing.assert_allclose(sum(flow), milac.transmit_power(design.p, SYSTEM))


def test_real_parts_send_uncoupled_elements_only_the_power_that_they_accept():
    design, array = tuned(), np.diag(np.linspace(-0.8, 0.7j, 6))
    built = milac.Problem(H, SYSTEM, parts=Varactor(), coupling=array).score(design)
    F = lossy_mapping(design.capacitance, 2, coupling=array)
    radiated = SYSTEM.alpha * ((abs(F) ** 2).sum(1) * design.p).sum(-1)
    np.testing.assert_allclose(radiated, milac.power_flow(built, SYSTEM).radiated)


@pytest.mark.parametrize("name", ["milac", "digital", "tuned"])
def test_the_link_measures_the_designs_sinr(name):
    solve = {"milac": model().solve, "digital": classical.digital}.get(name)
    design = solve(H, SYSTEM, coupling=S) if solve else tuned()
    measured = milac.simulate(design, SYSTEM, 20_000)
    np.testing.assert_allclose(np.log2(1 + measured.sinr), np.log2(1 + design.sinr), atol=0.15)


def test_pilots_gain_nothing_from_a_mismatch():
    probes = np.broadcast_to(EYE[:, :2], (2, 6, 2))
    np.testing.assert_allclose(Uplink(H, coupling=-0.5 * EYE)(probes), Uplink(H)(probes))


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_prints_the_designs_f(tmp_path):
    design = tuned()[0]
    (tmp_path / "bench.cir").write_text(milac.spice_netlist(design, SYSTEM))
    command = ["ngspice", "-n", "-b", "bench.cir"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    pairs = np.array(re.findall(r"i\(vantenna\d+\) = (\S+),(\S+)", printed), float)
    np.testing.assert_allclose(pairs.view(complex).reshape(2, -1).T, design.analog, atol=1e-6)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.diag([0, 0, 1.0, 0, 0, 0]), "port 3 reflects all that it is fed, as an open"),
        (np.diag([0, -1.0, 0, 0, 0, 0]), "port 2 reflects all that it is fed"),
        (EYE[::-1], "not passive with loss"),  # ports joined by wires, so I - S is singular
        (0.9 * np.roll(EYE, 1, 0), "not reciprocal"),  # a circulator
    ],
)
def test_an_array_that_cannot_radiate_is_refused(array, message):
    with pytest.raises(ValueError, match=message):
        classical.digital(H, coupling=array)


def test_too_many_coupled_antennas_are_refused_before_any_matrix_is_built():
    message = "16,384 coupled antennas are above the limit of 4,096"
    with pytest.raises(ValueError, match=message):
        milac.dipole_coupling(16_384)
    with pytest.raises(ValueError, match=message):
        classical.digital(np.ones((2, 16_384)), coupling=np.broadcast_to(0.0, (16_384, 16_384)))
