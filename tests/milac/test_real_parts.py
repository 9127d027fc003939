import re
import shutil
import subprocess

import numpy as np
import pytest
import skrf
import torch
from hypothesis import given
from hypothesis import strategies as st

import classical
import milac
from milac import FiniteQ, System, Varactor
from milac.architectures import TunedMilac
from milac.circuit.lossy import band_frequencies
from milac.circuit.parts import checked_part
from milac.circuit.wirings import NAMES, checked_wiring, part_count
from tests.helpers import over_a_band, rayleigh

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
STAR = checked_wiring("star", 2, 4)


def random_design(parts, wiring="star", subcarriers=None, seed=0, system=None):
    """K = 2 and N = 4, with controls anywhere in the part's range."""
    system, random = system or System(), np.random.default_rng(seed)
    part, fitted = parts.at(system.carrier_hz), checked_wiring(wiring, 2, 4)
    controls = random.uniform(part.law.lowest, part.law.highest, fitted.shape)
    upper = np.triu(part.capacitance(controls) * fitted)
    capacitance, hertz = upper + np.triu(upper, 1).T, band_frequencies(system, subcarriers or 1)
    F = np.stack([milac.lossy_mapping(capacitance, 2, parts, system, each) for each in hertz])
    D = random.uniform(0, 0.5, (len(F), 2, 1)) * np.eye(2, dtype=complex)
    arrays = (over_a_band(1, len(F), 2, 4)[0], F, D)
    design = TunedMilac.of(part_count(fitted), None).score(
        *(each if subcarriers else each[0] for each in arrays), system, bool(subcarriers)
    )
    design.capacitance = capacitance
    return design


def simulated(netlist, folder):
    """{hertz: F} from ngspice."""
    (folder / "bench.cir").write_text(netlist)
    run = subprocess.run(
        ["ngspice", "-n", "-b", "bench.cir"], cwd=folder, capture_output=True, text=True, check=True
    )
    assert not re.search("error|warning", run.stdout + run.stderr, re.IGNORECASE), run.stderr
    columns = {}
    for block in run.stdout.split(" of F at ")[1:]:
        pairs = re.findall(r"v\(p\d+\) = (\S+),(\S+)", block)
        column = [complex(float(real), float(imaginary)) for real, imaginary in pairs]
        columns.setdefault(float(block.split()[0]), []).append(column)
    return {hertz: np.array(each).T for hertz, each in columns.items()}


@needs_ngspice
@pytest.mark.parametrize(
    ("wiring", "carrier_hz", "parts", "antennas"),
    [
        *((name, hertz, Varactor(), 12) for name in NAMES for hertz in (3.5e9, 28e9)),
        ("star", 3.5e9, Varactor(), 64),
        ("star", 3.5e9, Varactor(ohms=0, series_h=0), 12),
    ],
)
def test_ngspice_gives_our_mapping_across_the_band(wiring, carrier_hz, parts, antennas, tmp_path):
    system = System(carrier_hz=carrier_hz)
    design = classical.tune(rayleigh(1, 4, antennas)[0], system, parts, wiring)
    found = simulated(milac.spice_netlist(design, system, parts), tmp_path)
    half = system.bandwidth_hz / 2
    assert list(found) == [carrier_hz - half, carrier_hz, carrier_hz + half]
    np.testing.assert_allclose(found[carrier_hz], design.analog, rtol=0, atol=1e-6)
    for hertz, F in found.items():
        ours = milac.lossy_mapping(design.capacitance, 4, parts, system, hertz)
        np.testing.assert_allclose(F, ours, rtol=0, atol=1e-6)
    assert abs(found[carrier_hz + half] - design.analog).max() > 1e-4


@needs_ngspice
def test_finite_q_parts_are_exported_at_the_carrier(tmp_path):
    design = classical.tune(rayleigh(1, 3, 8)[0], parts=FiniteQ(q=30))
    netlist = milac.spice_netlist(design, parts=FiniteQ(q=30))
    assert "at the carrier only" in netlist
    ((hertz, F),) = simulated(netlist, tmp_path).items()
    assert hertz == System().carrier_hz
    np.testing.assert_allclose(F, design.analog, rtol=0, atol=1e-6)


@pytest.mark.parametrize("parts", [Varactor(), FiniteQ()])
def test_touchstone_holds_the_edges_the_carrier_and_the_subcarriers(parts, tmp_path):
    design, system = random_design(parts, subcarriers=2), System()
    (tmp_path / "milac.s6p").write_text(milac.band_touchstone(design, parts=parts))
    network = skrf.Network(tmp_path / "milac.s6p")
    offsets = np.linspace(-0.5, 0.5, 5) * system.bandwidth_hz
    np.testing.assert_allclose(network.f, system.carrier_hz + offsets)
    np.testing.assert_allclose(network.s[1::2, 2:, :2], design.analog, atol=1e-9)
    assert network.is_reciprocal()
    assert network.is_passive()
    assert not network.is_lossless()


@pytest.mark.parametrize("parts", [Varactor(), FiniteQ()])
def test_the_list_of_parts_rebuilds_the_network(parts):
    design, Y = random_design(parts), np.zeros((7, 7), complex)
    rows = milac.part_rows(design, parts=parts)
    assert len(rows) == part_count(STAR)
    for row in rows:
        ends = np.eye(7)[row["port"]] - np.eye(7)[row["other_port"]]
        Y += complex(row["conductance_s"], row["susceptance_s"]) * np.outer(ends, ends)
    theta = skrf.network.y2s(Y[None, 1:, 1:])[0]
    np.testing.assert_allclose(theta[2:, :2], design.analog, atol=1e-7)


@given(
    st.builds(Varactor, ohms=st.floats(0.1, 10)) | st.builds(FiniteQ, q=st.floats(5, 500)),
    st.sampled_from(NAMES),
    st.sampled_from([None, 1, 4]),
    st.integers(0, 1000),
    st.integers(1, 8),
)
def test_radiated_reflected_and_lost_power_add_up(parts, wiring, subcarriers, seed, bits):
    system = System(dac_bits=bits)
    design = random_design(parts, wiring, subcarriers, seed, system)
    flow = milac.power_flow(design, system, parts)
    assert min(flow) > 0
    assert sum(flow) == pytest.approx(milac.transmit_power(design.p, system), rel=1e-9)


@pytest.mark.parametrize("wiring", NAMES)
@pytest.mark.parametrize("hertz", [3.45e9, 3.5e9, 3.55e9])
def test_the_mapping_agrees_with_the_scorer(scorer, wiring, hertz):
    capacitance = random_design(Varactor(), wiring).capacitance
    ours = milac.lossy_mapping(capacitance, 2, frequency_hz=hertz)
    np.testing.assert_allclose(ours, scorer.network_mapping(capacitance, 2, hertz), atol=1e-12)


@pytest.mark.parametrize("parts", [Varactor(), FiniteQ()])
def test_the_mapping_is_differentiable(parts):
    picofarads = torch.tensor(random_design(parts).capacitance * 1e12, requires_grad=True)
    scale = torch.tensor(STAR * 1e-12)
    assert torch.autograd.gradcheck(
        lambda values: milac.lossy_mapping(values * scale, 2, parts, None, 3.53e9), picofarads
    )


@pytest.mark.parametrize(
    "export", [milac.spice_netlist, milac.band_touchstone, milac.part_rows, milac.power_flow]
)
def test_a_design_needs_its_own_parts_and_carrier(export):
    design = random_design(Varactor(ohms=2))
    for others in ((System(), Varactor()), (System(carrier_hz=28e9), Varactor(ohms=2))):
        with pytest.raises(ValueError, match="that it was tuned for"):
            export(design, *others)
    design.capacitance = None
    with pytest.raises(ValueError, match="only a design from `tune`"):
        export(design)


def test_a_batch_is_exported_one_design_at_a_time():
    designs = classical.tune(rayleigh(2, 2, 4))
    with pytest.raises(ValueError, match="one design of a batch"):
        milac.spice_netlist(designs)
    assert milac.spice_subcircuit(designs[1]) in milac.spice_netlist(designs[1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Varactor(ohms=-1), "ohms"),
        (lambda: FiniteQ(q=0), "q"),
        (lambda: Varactor(lowest_f=3e-12), "below its highest_f"),
        (lambda: Varactor(highest_f=1e-11), "resonates"),
        (lambda: FiniteQ(carrier_hz=28e9), "the system's carrier"),
        (lambda: "varactor", "must be a milac.Varactor"),
    ],
)
def test_a_bad_part_names_the_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        checked_part(make(), 3.5e9)


@pytest.mark.parametrize(
    ("wiring", "cause"),
    [
        ("ring", "none of full, stem, star"),
        (None, "boolean matrix"),
        (STAR * 0.5, "boolean matrix"),
        (STAR[1:, 1:], r"\[6, 6\]"),
        (np.triu(STAR), "symmetric"),
        (np.eye(6), "no stream to an antenna"),
    ],
)
def test_a_bad_wiring_names_the_cause(wiring, cause):
    with pytest.raises(ValueError, match=cause):
        checked_wiring(wiring, 2, 4)


def test_wiring_files_open_as_users_save_them(tmp_path):
    milac.save_wiring(tmp_path / "own.npz", STAR, 2)
    np.save(tmp_path / "plain.npy", STAR)
    np.savez(tmp_path / "unnamed.npz", STAR.astype(float))
    np.savez_compressed(tmp_path / "named.npz", wiring=STAR.astype(int), note=1)
    for name in ("own.npz", "plain.npy", "unnamed.npz", "named.npz"):
        np.testing.assert_array_equal(checked_wiring(str(tmp_path / name), 2, 4), STAR)


def test_a_bad_wiring_file_names_the_cause(tmp_path):
    milac.save_wiring(tmp_path / "own.npz", STAR, 2)
    np.savez(tmp_path / "two.npz", a=STAR, b=STAR)
    np.savez(tmp_path / "later.npz", wiring=STAR, users=2, format_version=99)
    (tmp_path / "cut.npz").write_bytes((tmp_path / "own.npz").read_bytes()[:100])
    (tmp_path / "text.csv").write_text("1,1\n1,1\n")
    causes = {"own.npz": "is a wiring for K, N", "two.npz": "name the matrix"}
    causes |= {"later.npz": "upgrade", "cut.npz": "damaged", "text.csv": r"\[6, 6\], not \[2, 2\]"}
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            checked_wiring(tmp_path / name, 3, 3)
    with pytest.raises(ValueError, match="boolean matrix"):
        milac.save_wiring(tmp_path / "name.npz", "star", 2)
