"""A part from a table, which is made here of a varactor whose every value is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skrf
import torch

import classical
import milac
import unfold
from milac import Board, MeasuredPart, Problem, System, Varactor
from tests.helpers import over_a_band, rayleigh

pytestmark = pytest.mark.filterwarnings("ignore::milac.RatingWarning")
TRUE, H = Varactor().at(3.5e9), rayleigh(2, 2, 4, (15, 25))
VOLTS, HERTZ = 12 * np.linspace(0, 1, 25) ** 2, np.linspace(3.3e9, 3.7e9, 5)
model = cache(lambda: unfold.load().at_depth("boards", 40))


def farads_at(volts):
    return 0.44e-12 + 1.88e-12 / (1 + volts / 10.13) ** 4.999


def ohms_at(volts, hertz=3.5e9):
    return 1 / TRUE.admittance(farads_at(volts), hertz)


def swept(**fields):
    volts, hertz = (each.ravel() for each in np.meshgrid(VOLTS, HERTZ))
    return MeasuredPart.from_table(volts, ohms_at(volts, hertz), hertz, **fields)


def table(folder, **columns):
    values = np.column_stack([*columns.values()])
    np.savetxt(folder / "part.csv", values, "%.12g", ",", header=",".join(columns), comments="")
    return folder / "part.csv"


def assert_is_true(part, hertz=3.5e9, tolerance=3e-4):
    """At the bias that it gives for each capacitance, in the reflection."""
    farads = (part := part.at(3.5e9)).capacitances()
    found, due = 1 / part.admittance(farads, hertz), ohms_at(part.bias_volts(farads), hertz)
    np.testing.assert_allclose(*((z - 50) / (z + 50) for z in (found, due)), atol=tolerance)
    np.testing.assert_allclose(part.bias_volts(farads[[0, -1]]), [12, 0], atol=1e-9)


@pytest.mark.parametrize("hertz", [3.5e9, 3.3e9, 3.56e9])
def test_it_follows_the_part_between_its_rows(hertz):
    assert_is_true(swept(), hertz, 2e-3)


Z = ohms_at(VOLTS)
S11, SERIES, SHUNT = (Z - 50) / (Z + 50), 100 / (Z + 100), 2 * Z / (2 * Z + 50)
FORMS = {
    "impedance": {"bias_v": VOLTS, "resistance_ohm": Z.real, "reactance_ohm": Z.imag},
    "short names": {"X (Ohm)": Z.imag, "R (Ohm)": Z.real, "Vr (mV)": 1e3 * VOLTS},
    "admittance": {
        "Voltage": VOLTS[::-1],
        "re(Y)": (1 / Z[::-1]).real,
        "im(Y)": (1 / Z[::-1]).imag,
    },
    "reflection": {
        "V": VOLTS,
        "Freq [GHz]": 3.5 + 0 * VOLTS,
        "s11_re": S11.real,
        "s11_im": S11.imag,
    },
    "series": {
        "bias": VOLTS,
        "S21 (dB)": 20 * np.log10(abs(SERIES)),
        "S21 (deg)": np.angle(SERIES, 1),
    },
    "shunt": {"bias": VOLTS, "s21_mag": abs(SHUNT), "s21_phase_rad": np.angle(SHUNT)}
    | {"s11_real": (SHUNT - 1).real, "s11_imag": SHUNT.imag},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_table_gives_the_part(form, tmp_path):
    part = MeasuredPart.from_file(table(tmp_path, **FORMS[form]))
    np.testing.assert_allclose(part.siemens, [1 / Z], 1e-6)
    assert_is_true(part, tolerance=2e-3)


@pytest.mark.parametrize("ports", [1, 2])
def test_a_touchstone_file_for_each_bias(ports, tmp_path):
    media, files = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(HERTZ, unit="Hz"), z0=75), {}
    for n, volts in enumerate(VOLTS):
        network = media.resistor(ohms_at(volts, HERTZ))
        (network if ports == 2 else network ** media.short()).write_touchstone(tmp_path / f"v{n}")
        files[volts] = tmp_path / f"v{n}.s{ports}p"
    np.testing.assert_allclose(MeasuredPart.from_touchstone(files).siemens, swept().siemens, 1e-4)


def test_a_bare_varactor_takes_its_inductor_as_shunt_h():
    bare = 1 / (1 / Z + 1j * TRUE.law.offset)
    assert_is_true(MeasuredPart.from_table(VOLTS, bare, shunt_h=2.5e-9), tolerance=2e-3)
    with pytest.warns(UserWarning, match="never passes zero"):
        MeasuredPart.from_table(VOLTS, bare).at(3.5e9)


def test_noise_and_a_series_resonance_leave_a_part_that_tunes():
    volts = np.append(VOLTS, [13, 14, 15, -0.6, -0.8])
    noisy = 1 / (1 / ohms_at(volts) + 1e-4j * (volts == 14))
    with pytest.warns(UserWarning, match="peaks at 0 V"):
        part = MeasuredPart.from_table(volts, noisy).at(3.5e9)
    assert (np.diff(part.bias_volts(part.capacitances())) < 0).all()
    assert (np.diff(part.admittance(part.capacitances(), 3.5e9).imag) > 0).all()


def test_it_takes_tensors_and_its_levels_are_those_of_a_dac():
    part, x = swept().at(3.5e9), torch.tensor([0.7, 1.1, 4.0], dtype=torch.double)
    hertz = torch.tensor(HERTZ[1:3, None] + 1e7)
    assert torch.autograd.gradcheck(lambda x: part.admittance(x / 1e12, hertz), x.requires_grad_())
    volts = part.bias_volts(part.capacitance(part.levels(3)))
    np.testing.assert_allclose(volts, np.linspace(12, 0, 8), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("channels", [H, over_a_band(1, 2, 2, 4)], ids=["narrow", "band"])
def test_its_bias_voltages_give_the_ee_on_the_true_parts(channels, tmp_path):
    Board.crossbar(2, 4, 3.0, parts=swept()).save(tmp_path / "board.npz")
    board, true = Board.load(tmp_path / "board.npz"), Board.crossbar(2, 4, 3.0)
    design = model().solve(Problem(channels, board=board))
    farads = true.layout.matrix(farads_at(board.bias_volts(design.capacitance)))
    real = Problem(channels, board=true).score(replace(design, capacitance=farads))
    np.testing.assert_allclose(real.ee, design.ee, 2e-3)
    assert real.ee.mean() > 0.97 * model().solve(Problem(channels, board=true)).ee.mean()
    rows = milac.part_rows(design[0])
    assert [row["bias_volts"] for row in rows] == [*board.bias_volts(design.capacitance[0])]


@pytest.mark.slow
def test_it_tunes_without_a_board_and_within_its_rating():
    part = MeasuredPart.from_table(VOLTS, Z, max_volts=0.5)
    design = classical.tune(H, parts=part, control_bits=6)
    assert 0.45 < design.peak_volts.max() <= 0.5
    steps = part.at(3.5e9).bias_volts(design.capacitance[design.capacitance > 0]) / 12 * 63
    np.testing.assert_allclose(steps, steps.round(), atol=1e-3)
    assert design.ee.mean() > 0.7 * classical.tune(H).ee.mean()


def test_a_subclass_is_heeded():
    class Lossier(MeasuredPart):
        def admittance(self, capacitance, frequency_hz):
            return super().admittance(capacitance, frequency_hz) + 1e-3

    boards = (
        Board.crossbar(2, 4, parts=kind.from_table(VOLTS, Z)) for kind in (MeasuredPart, Lossier)
    )
    plain, lossier = (model().at_depth("boards", 5).solve(Problem(H, board=b)).ee for b in boards)
    assert (lossier < 0.98 * plain).all()


def test_it_must_cover_the_band():
    for part, channels, system in (
        (swept(), H, System(carrier_hz=4e9)),
        (swept(), over_a_band(1, 2, 2, 4), System(bandwidth_hz=1e9)),
        (MeasuredPart.from_table(VOLTS, Z), over_a_band(1, 2, 2, 4), System()),
    ):
        with pytest.raises(ValueError, match="the measured part's table covers .* misses the band"):
            Problem(channels, system, parts=part)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resistance_ohm": -Z.real}, "not passive: at .* V its resistance is negative"),
        ({"bias_v": np.append(VOLTS[1:], 12)}, "more than one row for 12 V"),
        ({"frequency_hz": np.where(VOLTS > 1, 3e9, 4e9)}, "no row for 0 V at 3 GHz"),
        ({"frequency": 3.5 + 0 * VOLTS}, "must end in its unit"),
        ({"reactance_ohm": np.where(VOLTS > 0, Z.imag, np.nan)}, "row 1 is not finite"),
        ({"reactance_ohm": None}, "only a half of z"),
        ({"bias_v": None}, "it needs bias_v"),
        ({"vr": VOLTS}, "hold the same quantity"),
        ({"bias_v": np.roll(VOLTS, -5)}, "not monotonic|peaks at"),
        ({"resistance_ohm": 1 + 0 * VOLTS, "reactance_ohm": 0 * VOLTS - 9}, "does not change"),
    ],
)
@pytest.mark.filterwarnings("error:.*peaks at")
def test_a_bad_table_is_refused(changes, message, tmp_path):
    columns = {name: v for name, v in (FORMS["impedance"] | changes).items() if v is not None}
    with pytest.raises((ValueError, UserWarning), match=message):
        MeasuredPart.from_file(table(tmp_path, **columns)).at(3.5e9)
