"""The general solver's kernel, against the model and the iteration that it stands for."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import Phase, given, settings

import classical
import unfold
from classical.general import compiled, solving
from classical.general.circuits import circuit_of, interpolation
from classical.general.families import OnBoard
from evaluation.code import with_code
from evaluation.methods import built_in
from milac import (
    AntennaArray,
    Board,
    ClassB,
    Doherty,
    FiniteQ,
    MeasuredAmplifier,
    Problem,
    System,
    Varactor,
    dipole_coupling,
)
from tests.helpers import hard_channels, over_a_band, problems, rayleigh, shaken_model
from tests.milac.test_boards import with_all_errors

pytestmark = pytest.mark.filterwarnings("ignore::milac.RatingWarning")
model = cache(lambda: shaken_model().at_depth("general", 12).at_depth("boards", 12))
H, WIDE = rayleigh(2, 3, 6, (8, 25)), over_a_band(2, 3, 3, 6, (8, 25))
RATED, SMALL, S = Varactor(max_volts=0.2), ClassB(peak_dbm=15), dipole_coupling(6)
BOARD = Board.crossbar(3, 6, pitch_mm=3)
DRIVE = np.geomspace(0.01, 3, 30)
TURNING = MeasuredAmplifier.from_table(
    20 * np.log10(DRIVE),
    15 + 20 * np.log10(np.tanh(DRIVE)),
    30 * np.tanh(DRIVE),
    efficiency=ClassB(),
)


class _Conjugating(AntennaArray):
    def channels(self, H, frequencies_hz):
        return H.conj()


ACCEPTED = {
    "class B": Problem(H, amplifier=SMALL),
    "measured, with AM-PM": Problem(H, amplifier=TURNING),
    "class B, priorities, coupling and etas": Problem(
        H[:, None],
        amplifier=SMALL,
        priorities=[[1, 2, 4], [3, 1, 1]],
        coupling=S,
        weight=[0, 0.5, 1],
    ),
    "class B, as many users as antennas": Problem(rayleigh(2, 9, 9, (0, 25)), amplifier=SMALL),
    "class B, many antennas": Problem(rayleigh(4, 3, 20, (-10, 25)), amplifier=SMALL),
    "class B, an array that conjugates": Problem(H, amplifier=SMALL, coupling=_Conjugating()),
    "Doherty on a stem": Problem(
        H, System(topology="stem"), amplifier=Doherty(peak_dbm=20, isolator_db=0.5), coupling=S
    ),
    "amplifiers, band, demands": Problem(WIDE, amplifier=SMALL, min_rates=1, priorities=[1, 2, 4]),
    "rating": Problem(H, parts=RATED),
    "rating, minimum rates": Problem(H, parts=Varactor(max_volts=0.5), min_rates=0.5),
    "coupled, full, for SE": Problem(H, System(power_dbm=10), wiring="full", coupling=S, weight=1),
    "coupled, control bits": Problem(H, wiring="star", coupling=S, control_bits=5),
    "crossbar": Problem(H, board=BOARD),
    "crosstalk": Problem(H, board=with_all_errors(BOARD)),
    "crossbar of one stream": Problem(H[:, :1], board=Board.crossbar(1, 6, 3)),
    "crossbar of nine streams": Problem(
        rayleigh(1, 9, 10, (8, 25)), board=Board.crossbar(9, 10, 3)
    ),
    "lossless": Problem(H, board=Board.crossbar(3, 6, 3, loss_db_per_m=0), parts=Varactor(ohms=0)),
    "built crossbar with all": Problem(
        WIDE[:1, :2], board=BOARD.as_built().with_parts(RATED), amplifier=SMALL, min_rates=0.1
    ),
}


class _Leaky(Varactor):
    def admittance(self, capacitance, frequency_hz):
        return super().admittance(capacitance, frequency_hz) + 2e-3


class _Thirsty(ClassB):
    def draw(self, input_w):
        return 2 * super().draw(input_w)


REFUSED = {
    "own part": Problem(H, parts=_Leaky()),
    "own amplifier": Problem(H, amplifier=_Thirsty(peak_dbm=15)),
    "finite Q": Problem(H, parts=FiniteQ(), coupling=S),
    "coupled crossbar": Problem(H, board=BOARD, coupling=S),
    "digital": Problem(H, amplifier=SMALL, architecture="digital"),
    "covariance": Problem(H, error_covariance=np.broadcast_to(np.eye(6), (2, 3, 6, 6))),
}


@pytest.fixture
def searches(monkeypatch):
    """The number of frequencies of each call's circuit."""
    seen, search = [], compiled.search_each

    def counted(circuit, *rest):
        seen.append(circuit.weights.shape[1])
        search(circuit, *rest)

    monkeypatch.setattr(compiled, "search_each", counted)
    return seen


@pytest.mark.parametrize("name", ACCEPTED)
def test_it_is_the_twin_of_the_iteration_on_the_model(name, searches, monkeypatch):
    found, calls = model().solve(ACCEPTED[name]), len(searches)
    monkeypatch.setattr(compiled, "ACCEPTED", frozenset())
    eager = model().solve(ACCEPTED[name])
    assert len(searches) == calls > 0
    np.testing.assert_array_equal(found.meets_floor, eager.meets_floor)
    np.testing.assert_array_equal(found.iterations, eager.iterations)
    np.testing.assert_allclose(found.ee, eager.ee, rtol=1e-6)
    np.testing.assert_allclose(found.rates, eager.rates, atol=1e-4)


@pytest.mark.parametrize(
    "name", ["crossbar", "crosstalk", "crossbar of nine streams", "built crossbar with all"]
)
def test_a_boards_starts_are_those_of_its_opener(name, monkeypatch):
    """For learned, plain and scattered kinds, and with a stream that is off."""
    problem, iteration = ACCEPTED[name].checked, model().boards.iteration
    family, (users, antennas) = iteration.family_of(problem), problem.H.shape[-2:]
    beams, p = (
        torch.tensor(rayleigh(6, antennas, users)),
        0.1 + torch.rand(6, users, generator=torch.Generator().manual_seed(0)).double(),
    )
    p[::2, 1] = 1e-12
    eager = OnBoard(family.network, iteration.opener).of_beams(beams, p, torch.arange(6))
    family = family.for_kernel(circuit_of(family.network))
    monkeypatch.delattr("classical.boards.starts.sensitivities")  # which the kernel replaces
    with torch.no_grad():
        found = family.of_beams(beams, p, torch.arange(6))
    np.testing.assert_allclose(found.x, eager.x.detach(), atol=1e-9)
    np.testing.assert_allclose(found.scales, eager.scales, rtol=1e-8)


@pytest.mark.parametrize("name", REFUSED)
def test_it_leaves_other_hardware_to_the_model(name, searches):
    assert model().variant(layers=1).solve(REFUSED[name]).ee.all()
    assert not searches


def test_a_hook_or_plain_starts_switch_it_off(searches):
    hooked, seen = shaken_model(layers=1), []
    hooked.amplifiers.policy.register_forward_hook(lambda *_: seen.append(1))
    hooked.solve(problem := Problem(H[:1, :1, :1], amplifier=SMALL))
    classical.solve(problem, fast=False)
    assert seen and not searches


@pytest.mark.parametrize(
    ("problem", "code"),
    [(ACCEPTED["crossbar"], "PyTorch and compiled"), (REFUSED["coupled crossbar"], "PyTorch")],
)
def test_a_report_says_which_code_ran(problem, code):
    method = built_in(model())["unfolded"]._replace(problem=lambda *_: problem)
    assert with_code(method, H, System()).code == code


@pytest.mark.parametrize("name", ["class B", "crossbar"])
def test_threads_and_batches_change_nothing(name):
    problem = ACCEPTED[name]
    one, two = (model().solve(problem, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.W, two.W)
    alone = model().solve(Problem(H[1], board=problem.board, amplifier=problem.amplifier))
    np.testing.assert_allclose(alone.ee, one.ee[1], rtol=1e-9)


def test_amplifiers_on_one_subcarrier_reduce_to_the_users_span(monkeypatch):
    shapes, search = [], compiled.search_each
    monkeypatch.setattr(compiled, "search_each", lambda *a: shapes.append(a[3].shape) or search(*a))
    problem = Problem(
        rayleigh(2, 3, 9, (8, 25)), amplifier=SMALL, priorities=[[1, 2, 4], [3, 1, 1]]
    )
    whole = model().solve(problem, threads=1)
    assert set(shapes) == {(2, 1, 3, 6)}
    monkeypatch.setattr(solving, "ENTRIES", 1)
    np.testing.assert_allclose(model().solve(problem, threads=1).ee, whole.ee, rtol=1e-9)
    assert shapes[-1] == (1, 1, 3, 6)
    traced = model()(replace(problem, H=torch.tensor(problem.H)))
    np.testing.assert_allclose(traced.W.detach(), whole.W, atol=1e-4 * abs(whole.W).max())


def test_an_earlier_design_competes_behind_amplifiers():
    problem, brief = ACCEPTED["class B"], model().at_depth("amplifiers", 1)
    best = classical.solve(problem)
    assert (brief.solve(problem).ee < 0.999 * best.ee).any()
    assert (brief.solve(problem, start=best).ee > 0.999 * best.ee).all()


def test_identical_users_behind_amplifiers_take_any_gain():
    assert_sound(1e12 * hard_channels()["all users identical"][None], System())


def test_the_interpolation_is_exact_for_a_cubic():
    hertz = np.linspace(3.4e9, 3.6e9, 16)
    nodes, weights = interpolation(hertz, 4)
    cubic = np.polynomial.Polynomial([1, -2, 3, 4], domain=hertz[[0, -1]])
    np.testing.assert_allclose(weights @ cubic(nodes), cubic(hertz), atol=1e-12)


@pytest.mark.parametrize("bandwidth_hz", [2e8, 2e9])
def test_a_few_frequencies_keep_the_ee_and_the_limits(bandwidth_hz, searches, monkeypatch):
    wide, system = over_a_band(6, 8, 2, 6, (15, 25)), System(bandwidth_hz=bandwidth_hz)
    board = Board.crossbar(2, 6, pitch_mm=3).with_parts(Varactor(max_volts=0.55))
    found = unfold.load().solve(problem := Problem(wide, system, board=board))
    assert (4 in searches) == (bandwidth_hz < 1e9) and 8 in searches
    assert found.peak_volts.max() <= 0.55
    monkeypatch.setattr(compiled, "LEAST_LAYERS", np.inf)
    assert found.ee.mean() > 0.99 * unfold.load().solve(problem).ee.mean()


def assert_sound(H, system):
    for hardware in (
        {"amplifier": SMALL},
        {"parts": RATED},
        {"board": Board.crossbar(*H.shape[1:])},
    ):
        design = model().solve(problem := Problem(H, system, **hardware))
        np.testing.assert_allclose(problem.score(design).ee, design.ee, rtol=1e-9, equal_nan=False)
        assert (system.alpha * design.p.sum(-1) <= system.budget_w * (1 + 1e-6)).all()
        assert "parts" not in hardware or design.peak_volts.max() <= RATED.max_volts


@settings(max_examples=8, phases=[Phase.generate])
@given(problems())
def test_any_design_keeps_its_limits(problem):
    assert_sound(*problem)


@pytest.mark.parametrize("name", hard_channels())
def test_hard_channels_keep_their_limits(name):
    assert_sound(hard_channels()[name][None], System())
