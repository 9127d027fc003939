"""A `Problem` with a user's stages: its scores, its solvers and their routes."""

from dataclasses import FrozenInstanceError, replace
from functools import cache

import numpy as np
import pytest
import torch

import classical
import milac
import unfold
from benchmarks import general
from classical.objective import Objective
from classical.vector.lanes import LANES
from milac import Problem, System, Varactor, dipole_coupling
from milac.architectures import rescored
from milac.circuit import layout
from milac.circuit.lossy import band_frequencies
from tests.helpers import assert_is_buildable, hard_channels, in_cells, over_a_band, rayleigh

pytestmark = pytest.mark.filterwarnings("ignore::milac.RatingWarning")
H, BAND, SYSTEM = rayleigh(2, 2, 5, (15, 30)), over_a_band(2, 3, 2, 5, (15, 30)), System()
S, model = dipole_coupling(5, 0.3), cache(unfold.load)
SOLVERS = {"classical": classical.solve, "unfolded": lambda problem: model().solve(problem)}
each_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
slow = pytest.mark.slow


class Root(milac.Amplifier):
    def draw(self, input_w):
        return np.sqrt(0.5 * input_w)


class Soft(milac.Amplifier):
    def gain(self, input_w):
        return 1 / (1 + input_w / 0.05)

    def distortion(self, input_w):
        return 0.2 * input_w**2 / (0.05 + input_w)


class Same(milac.Amplifier):
    pass


class Leaky(Varactor):
    def admittance(self, capacitance, frequency_hz):
        return super().admittance(capacitance, frequency_hz) + 2e-3


class Fair(milac.Utility):
    def value(self, rates, total_w, priorities):
        return (rates + 1e-9).log().mean(-1).exp() / total_w


class Backhaul(milac.PowerModel):
    def total(self, amplifiers_w, static_w, se):
        return amplifiers_w + static_w + 0.01 * se**2


class OneDead(milac.AntennaArray):
    def channels(self, H, frequencies_hz):
        return H * torch.arange(H.shape[-1]).clamp(max=1)


def covariance(channels):
    """Each user's error lies mostly along one direction."""
    along = rayleigh(len(channels), 2, 5, (12, 12), seed=3)
    return along[..., None] * along[..., None, :].conj() + 0.5 * np.eye(5)


def independent_ee(
    design, channels, amplifier=None, parts=None, coupling=None, error_covariance=None
):
    """A MiLAC's, by nodal analysis and a sum over the users. It shares no code with the model."""
    a, wide, found = SYSTEM.alpha, channels.reshape(len(channels), -1, 2, 5), []
    for n, own in enumerate(wide):
        D = np.diag(design.p[n] ** 0.5) if design.baseband is None else design.baseband[n]
        p, rate = (abs(D) ** 2).sum(-1).reshape(-1, 2), 0
        for m, hertz in enumerate(band_frequencies(SYSTEM, len(own))):
            if parts:
                C = design.capacitance[n]
                y = 50 * parts.at(3.5e9).admittance(np.where(C == 0, 1e-12, C), hertz) * (C != 0)
                loads = np.eye(7, dtype=complex)
                if coupling is not None:
                    loads[2:, 2:] = np.linalg.solve(np.eye(5) + coupling, np.eye(5) - coupling)
                nodes = loads + np.where(np.eye(7) > 0, y.sum(-1, keepdims=True), -y)
                F = loads[2:, 2:] @ (2 * np.linalg.inv(nodes))[2:, :2]
            else:
                F = design.W[n] / design.p[n] ** 0.5 if design.analog is None else design.analog[n]
            for k in range(2):
                gains, W = abs(own[m, k] @ F) ** 2, F * p[m] ** 0.5
                noise = 1 + a**2 * (gains * p[m])[1 - k] + a * (1 - a) * gains @ p.mean(0)
                if error_covariance is not None:
                    noise += a * np.trace(W.conj().T @ error_covariance[n, k] @ W).real
                rate += np.log2(1 + a**2 * gains[k] * p[m, k] / noise) / len(own)
        drawn = np.sqrt(0.5 * a * p.mean(0)) if amplifier else a * p.mean(0) / 0.27
        static = milac.static_power(SYSTEM, 2, 5, design.architecture).total
        found.append(1e8 * rate / (drawn.sum() + static))
    return np.array(found)


class TracedRoot(milac.Amplifier):
    def draw(self, input_w):
        return (0.5 * input_w) ** 0.5


def test_an_amplifier_in_numpy_serves_wherever_numpy_designs_are_scored():
    def watts(amplifier):
        design = Problem(H, amplifier=amplifier).score(plain := classical.mrt(H))
        cells = Problem(in_cells(1, 2, 2, 5)[0], cells=2, amplifier=amplifier)
        link = milac.simulate(design[0], SYSTEM, 200)
        scored = rescored(design, H, SYSTEM), cells.score(plain)
        return np.hstack([*(each.total_power for each in scored), link.amplifiers_w])

    np.testing.assert_allclose(watts(Root()), watts(TracedRoot()), rtol=1e-12)


CHANGES = {
    "amplifier": {"amplifier": Root()},
    "part": {"parts": Leaky()},
    "error": {"error_covariance": covariance(H)},
}
CHANGES["all"] = {name: value for own in CHANGES.values() for name, value in own.items()}
WITH = {
    "alone": (H, {}),
    "floors and coupling": (H, {"min_rates": 0.5, "coupling": S}),
    "band, floors and coupling": (BAND, {"min_rates": 0.5, "coupling": S}),
}


@each_solver
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("more", [n if n == "alone" else pytest.param(n, marks=slow) for n in WITH])
def test_a_change_is_scored_right_and_beats_the_design_that_ignores_it(solve, change, more):
    (channels, asked), own = WITH[more], CHANGES[change]
    problem = Problem(channels, **own, **asked)
    design, hardware = solve(problem), own | {"coupling": asked.get("coupling")}
    stock = Problem(channels, wiring="star" if "parts" in own else None, **asked)
    unaware = problem.score(solve(stock))
    for each in (design, unaware):
        np.testing.assert_allclose(each.ee, independent_ee(each, channels, **hardware), 1e-8)
    np.testing.assert_allclose(problem.score(design).ee, design.ee, 1e-8)
    assert design.route == "general" and design.meets_floor.all()
    is_rival = unaware.meets_floor.all(-1)
    assert (design.ee > unaware.ee)[is_rival].all() and (is_rival.any() or change != "amplifier")
    assert_is_buildable(design, SYSTEM)


STOCK = {
    "milac": (H, {}),
    "stem": (H, {"system": System(topology="stem")}),
    "band": (BAND, {"priorities": [1, 3]}),
    "coupled": (H, {"coupling": S, "min_rates": 2.0}),
    "se": (H, {"weight": 1.0}),
    "digital": (H, {"architecture": "digital", "coupling": S}),
    "digital-milac": (BAND, {"architecture": "digital-milac"}),
    "hybrid-fc": (H, {"architecture": "hybrid-fc"}),
    "hybrid-sc": (BAND, {"architecture": "hybrid-sc", "system": System(shifter_loss_db=3)}),
    "star": (H, {"wiring": "star", "control_bits": 5}),
    "rated": (BAND, {"parts": Varactor(max_volts=0.55), "coupling": S}),
}


@pytest.mark.parametrize(
    "name", [n if n != "rated" else pytest.param(n, marks=slow) for n in STOCK]
)
def test_the_model_and_the_general_solver_agree_with_the_fast_ones(name):
    channels, asked = STOCK[name]
    fast, problem = (
        classical.solve(stock := Problem(channels, **asked)),
        replace(stock, amplifier=Same()),
    )
    scored, design = problem.score(fast), classical.solve(problem)
    assert design.route == "general" and (fast.route == "general") == (name == "rated")
    for field, value in fast.arrays().items():
        if field in scored.arrays():
            np.testing.assert_allclose(getattr(scored, field), value, 1e-7, 1e-9, err_msg=field)
    score = "priority_se" if name == "se" else "priority_ee"
    assert (getattr(design, score) > 0.985 * getattr(fast, score)).all()
    assert (design.meets_floor == fast.meets_floor).all() and design.W.shape == fast.W.shape
    assert_is_buildable(design, stock.system)
    assert name != "rated" or design.peak_volts.max() <= 0.55


def test_a_nonlinear_amplifier_follows_bussgangs_model_and_keeps_the_floors():
    design = classical.solve(problem := Problem(H, amplifier=Soft(), min_rates=1.5))
    a, p, heard = SYSTEM.alpha, design.p, abs(H @ design.W) ** 2 / design.p[:, None]
    linear, distortion = Soft().gain(a * p) ** 2 * a * p, Soft().distortion(a * p)
    signal = a * linear * heard.diagonal(0, 1, 2)
    noise = 1 + (heard @ (linear + distortion)[..., None])[..., 0] - signal
    np.testing.assert_allclose(design.sinr, signal / noise)
    assert design.meets_floor.all()
    free = replace(problem, min_rates=None)
    assert (classical.solve(free).ee > free.score(classical.best_known(H)).ee).all()


def test_a_digital_array_beams_the_distortion_of_one_stream():
    system, h = System(ideal_dacs=True), H[:1, :1]
    design = Problem(h, system, amplifier=Soft()).score(stock := classical.digital(h, system))
    w, input_w = stock.W[0, :, 0], abs(stock.W[0, :, 0]) ** 2
    distortion = abs(h[0, 0] @ (Soft().distortion(input_w) ** 0.5 * w / abs(w))) ** 2
    signal = abs(h[0, 0] @ (Soft().gain(input_w) * w)) ** 2
    np.testing.assert_allclose(design.sinr[0, 0], signal / (1 + distortion))


@each_solver
@pytest.mark.parametrize(
    "hardware", [{}, {"wiring": "star"}, {"architecture": "digital-milac"}], ids=str
)
def test_a_utility_serves_any_transmitter(solve, hardware):
    channels = H * [[1], [0.05]]
    fair, stock = (solve(Problem(channels, **hardware, utility=each)) for each in (Fair(), None))
    worth = [each.rates.prod(-1) ** 0.5 / each.total_power for each in (fair, stock)]
    assert (worth[0] > 1.05 * worth[1]).all()


class Proportional(Objective):
    def utility(self, rates, total_power):
        return (rates + 1e-9).log().mean(-1).exp() / total_power

    def total_power(self, p_sum):
        return super().total_power(p_sum) + 0.1


def proportional():
    twin = model().variant()
    twin.objective = Proportional
    return twin


@pytest.mark.parametrize(
    ("call", "options"), [("tune", {}), ("solve", {"architecture": "digital-milac"})], ids=str
)
def test_so_does_a_models_objective(call, options):
    channels = H * [[1], [0.05]]
    fair, stock = (getattr(each, call)(channels, **options) for each in (proportional(), model()))
    drawn = Problem(channels, wiring="star" if call == "tune" else None).score(fair).total_power
    np.testing.assert_allclose(fair.total_power, drawn + 0.1)
    worth = fair.rates.prod(-1) ** 0.5 / fair.total_power
    assert (worth > 1.05 * stock.rates.prod(-1) ** 0.5 / (stock.total_power + 0.1)).all()
    assert fair.route == "general"


@pytest.mark.parametrize("tune", [classical.tune, lambda *a, **k: model().tune(*a, **k)])
def test_a_rating_changes_only_the_channels_on_which_it_binds(tune):
    free = tune(H)
    lower, higher = peaks = np.sort(free.peak_volts.max((1, 2)))
    design, binds = (
        tune(H, parts=Varactor(max_volts=peaks.mean())),
        free.peak_volts.max((1, 2)) > lower,
    )
    np.testing.assert_array_equal(design.W[~binds], free.W[~binds])
    assert design.peak_volts.max() <= peaks.mean() < higher and binds.sum() == 1
    np.testing.assert_allclose(design.ee, independent_ee(design, H, parts=Varactor()), 1e-8)


def test_a_rating_that_binds_at_the_se_end_moves_the_design_between_the_ends():
    etas, tune = [0.0, 0.1, 1.0], model().tune
    peaks = (free := tune(H, weight=etas)).peak_volts.max((0, 2, 3))
    assert peaks[2] > 1.5 * peaks[1]
    rated = Varactor(max_volts=1.01 * peaks[1])
    between = tune(H, parts=rated, weight=0.1)
    np.testing.assert_allclose(between.ee, tune(H, parts=rated, weight=etas).ee[:, 1])
    assert not np.allclose(between.ee, free.ee[:, 1], 1e-9)


@pytest.mark.parametrize("name", ["amplifier", "all"])
def test_a_start_is_one_more_start_of_the_general_layers(name):
    problem, short = Problem(H, **CHANGES[name]), model().at_depth("general", 1)
    best = classical.solve(problem)
    warm = short.solve(problem, start=best)
    assert (warm.ee >= best.ee * (1 - 1e-4)).all() and (warm.ee > short.solve(problem).ee).all()


@pytest.mark.parametrize(
    "hardware", [{"coupling": S}, {"parts": Varactor(max_volts=0.3)}, {"parts": Leaky()}], ids=str
)
def test_the_general_layers_trust_their_own_tuning(hardware):
    start = model().tune(H, **hardware)
    warm = model().tune(H, **hardware, start=start)
    assert (warm.drift > 0).all() and (warm.ee >= start.ee * (1 - 1e-6)).all()
    assert not model().tune(H, **hardware, start=model().tune(H, System(power_dbm=5))).drift.any()


def test_a_new_model_has_the_shipped_depth_of_general_layers():
    assert len(unfold.UnfoldedSolver().general) == len(unfold.load().general)


def test_a_power_model_sets_the_power():
    design = classical.solve(problem := Problem(H, power_model=Backhaul()))
    plain = milac.score(H, design.W, design.p, SYSTEM)
    np.testing.assert_allclose(design.total_power, plain.total_power + 0.01 * plain.se**2)
    assert (design.ee > 1.01 * problem.score(classical.best_known(H)).ee).all()


@each_solver
def test_an_array_only_changes_the_channel(solve):
    design = solve(problem := Problem(H, coupling=OneDead()))
    np.testing.assert_allclose(design.ee, solve(Problem(H * [0, 1, 1, 1, 1])).ee)
    np.testing.assert_allclose(problem.score(design).ee, design.ee)
    np.testing.assert_array_equal(design.H, H)


def test_a_list_of_weights_adds_an_axis_to_one_channel():
    problem = Problem(H[0], amplifier=Root(), weight=[0, 0.5, 1])
    design = model().solve(problem)
    assert design.W.shape == (3, 5, 2) and design.ee[0] >= design.ee[1] > design.ee[2]
    assert design.se[0] <= design.se[1] < design.se[2]
    np.testing.assert_allclose(problem.score(design).ee, design.ee)


@slow
@each_solver
@pytest.mark.parametrize("name", hard_channels())
def test_degenerate_channels(solve, name):
    channel = hard_channels()[name]
    design = solve(Problem(channel, amplifier=Root(), min_rates=0.5))
    assert np.isfinite(design.ee) and design.ee.shape == ()
    assert (
        design.meets_floor.sum() == classical.best_known(channel, min_rates=0.5).meets_floor.sum()
    )
    assert_is_buildable(design, SYSTEM)


def test_the_traced_design_is_the_solved_one_and_has_gradients():
    layers, channels = model().at_depth("general", 5), torch.tensor(H, requires_grad=True)
    design = layers(problem := Problem(channels, **CHANGES["all"]))
    np.testing.assert_allclose(design.ee.detach(), layers.solve(problem).ee, 1e-8)
    slopes = torch.autograd.grad(design.ee.sum(), [channels, layers.general.table])
    assert all(each.isfinite().all() and each.any() for each in slopes)


@pytest.mark.parametrize(
    ("asked", "routes"),
    [
        ({}, ("best_known", "paper")),
        ({"min_rates": 1.0, "coupling": S}, ("best_known", "floors")),
        ({"architecture": "digital-milac"}, ("digital_milac", "digital_milac")),
        ({"wiring": "star"}, ("tune", "parts")),
        ({"wiring": "star", "coupling": S}, ("general", "general")),
        ({"parts": Varactor(max_volts=50.0)}, ("general", "general")),
        ({"architecture": "digital"}, ("digital", "general")),
        ({"amplifier": milac.Amplifier()}, ("best_known", "paper")),
        ({"parts": type("Mine", (Varactor,), {})()}, ("general", "general")),
    ],
)
def test_the_routes(asked, routes):
    problem = Problem(H[0], **asked)
    assert (classical.solve(problem).route, model().solve(problem).route) == routes
    assert classical.explain(problem).endswith(f"{routes[0]} runs.")
    assert routes[1] in model().explain(problem).splitlines()[-1]


def test_a_stock_problem_gets_the_released_calls_design_and_a_changed_one_the_reason():
    np.testing.assert_array_equal(model().solve(Problem(H)).W, model().solve(H).W)
    lines = classical.explain(Problem(H, **CHANGES["all"])).splitlines()
    assert (
        lines[-2] == "tune does not accept: amplifier, error_covariance, own amplifier, own part."
    )
    assert layout.LANES == LANES


@pytest.mark.parametrize("parts", [Varactor(), Leaky()], ids=["fast", "general"])
def test_a_warning_points_at_the_callers_line(parts):
    with pytest.warns(UserWarning) as warned:
        model().tune(H[0], parts=parts, weight=1.0, min_rates=[9, 0])
    assert [each.filename for each in warned] == [__file__] * 2


def test_it_is_frozen_and_keeps_its_own_arrays():
    channels = H.copy()
    problem = Problem(channels)
    channels[:] = classical.solve(problem).H[:] = 0
    np.testing.assert_array_equal(classical.solve(problem).ee, classical.best_known(H).ee)
    with pytest.raises(FrozenInstanceError):
        problem.H = channels


def own(base, **members):
    return type("Mine", (base,), members)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"amplifier": Root}, "instance of milac.Amplifier"),
        ({"amplifier": own(milac.Amplifier, draw=lambda _, w: -w)()}, "Mine.draw must return"),
        ({"amplifier": own(milac.Amplifier, efficiency=27)()}, "Mine.efficiency"),
        ({"error_covariance": np.eye(5)}, r"\[K, N, N\] = \[2, 5, 5\]"),
        ({"error_covariance": -covariance(H)}, "positive semidefinite"),
        ({"error_covariance": 1j * covariance(H)}, "Hermitian"),
        ({"error_covariance": np.nan * covariance(H)}, "NaN"),
        ({"utility": Fair(), "weight": 0.5}, "weight blends"),
        ({"utility": own(milac.Utility, value=lambda _, r, *__: -r.sum(-1))()}, "not positive"),
        ({"control_bits": 3}, "only with parts"),
        ({"architecture": "digital", "wiring": "star"}, "real parts do not combine"),
        ({"architecture": own(milac.Milac, chains=None)("mine")}, "Mine replaces chains"),
        ({"architecture": milac.Architecture("mine")}, "no solver knows what F"),
    ],
)
def test_a_faulty_problem_is_refused(asked, message):
    with pytest.raises(ValueError, match=message):
        classical.solve(Problem(H, **asked))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classical.solve(H), "takes a milac.Problem"),
        (lambda: model().solve(Problem(H), min_rates=1.0), "give them there"),
        (
            lambda: model().solve(H, architecture="digital", start=classical.digital(H)),
            "for a MiLAC",
        ),
        (lambda: proportional().solve(Problem(H, amplifier=Root())), "the problem's amplifier"),
        (lambda: Problem(H).score(classical.mrt(H[:1])), "does not fit H"),
        (lambda: Problem(H, wiring="star").score(classical.mrt(H)), "no capacitances"),
    ],
)
def test_a_faulty_call_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@slow
@pytest.mark.parametrize(
    "name",
    [
        "cases/crowded",
        "cases/strong",
        "fairness/floors-crowded",
        "wideband/strong",
        "coupling/strong",
    ],
)
def test_from_plain_starts_it_reaches_the_references(name, reference_dir):
    stored, kind = dict(np.load(reference_dir / f"reference/{name}.npz")), name.split("/")[0]
    for each in general.problems(kind, stored):
        assert float(general.row(kind, stored, *each)["Share (%)"]) >= 99
