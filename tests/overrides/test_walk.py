"""Each member of each class that a user can subclass is honoured, or refused by name.

A subclass replaces one member with a spy. Whatever reaches the spy in PyTorch must reach it in the
fast call too, and some call must reach each spy.
"""

import inspect
import warnings
from functools import cached_property, partial

import numpy as np
import pytest

import classical
import data
import milac
import unfold
from classical.objective import DEFINING, Objective
from milac import FiniteQ, System, Uplink, Varactor
from milac.architectures import DigitalMilac, Milac
from milac.support.overrides import members
from tests.helpers import over_a_band, rayleigh
from unfold.black_boxes.networks import Gnn
from unfold.black_boxes.settings import ModelSettings
from unfold.black_boxes.solver import BlackBox
from unfold.opener import Opener
from unfold.policies import Network, Table
from unfold.problems import KINDS, Layers
from unfold.sounding.settings import SounderShape

pytestmark = pytest.mark.slow

H, BAND, MANY = rayleigh(2, 2, 4, (10, 25)), over_a_band(1, 2, 2, 4), rayleigh(1, 7, 14)
SETTINGS = unfold.NetworkSettings(layers=2, start="learned")
PROBLEMS = {
    "paper": (H[0], {}),
    "floors": (H, {"min_rates": 3.0, "weight": 0.5}),
    "band": (BAND, {"min_rates": 2.0}),
    "digital_milac": (BAND, {"architecture": "digital-milac"}),
    "many": (MANY, {}),
    "parts": (H, {"wiring": "star"}),
}


class Spy:
    """A subclass of `stock` whose member `name` notes each use."""

    def __init__(self, stock, name):
        self.name, self.uses, member = name, 0, inspect.getattr_static(stock, name)

        def noting(function):
            def call(*given, **named):
                self.uses += 1
                return function(*given, **named)

            return call

        if isinstance(member, classmethod):
            own = classmethod(noting(member.__func__))
        elif isinstance(member, property | cached_property):
            own = property(noting(lambda it: member.__get__(it, type(it))))
        else:
            own = noting(member if inspect.isfunction(member) else lambda _: member)
            own = own if inspect.isfunction(member) else property(own)
        self.kind = type(f"My{stock.__name__}", (stock,), {name: own, "__module__": __name__})

    def heeded(self, call):
        """Whether `call()` uses the member, or refuses it by name."""
        self.uses = 0
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                call()
            except ValueError as error:
                assert self._is_named(error) or self.kind.__name__ in str(error)
                return True
        return self.uses > 0 or any(self._is_named(each.message) for each in said)

    def _is_named(self, message):
        """Almost any sentence holds `at` and `of`, so those count only beside their class."""
        is_told = len(self.name) > 2 or self.kind.__name__ in str(message)
        return is_told and self.name in str(message)


def public(kind):
    return [name for name in members(kind) if not name.startswith("_")]


def walk(*kinds):
    cases = [(kind, name) for kind in kinds for name in public(kind)]
    return pytest.mark.parametrize(("kind", "name"), cases, ids=lambda v: getattr(v, "__name__", v))


def fast_and_traced(model, problem, system=None, **more):
    channels, asked = PROBLEMS[problem]
    fast = model.tune if problem == "parts" else model.solve
    return [partial(each, channels, system, **asked | more) for each in (fast, model)]


def assert_fast_call_heeds(spy, fast, traced):
    """Returns whether it did. The second call is past any cache that the first has filled."""
    is_traced, _, is_fast = map(spy.heeded, (traced, fast, fast))
    assert is_fast or not is_traced
    return is_fast


@walk(Objective)
def test_an_objective(kind, name):
    spy, model = Spy(kind, name), unfold.UnfoldedSolver(SETTINGS)
    model.objective = spy.kind
    heeded = [assert_fast_call_heeds(spy, *fast_and_traced(model, each)) for each in PROBLEMS]
    assert all(heeded) or name not in (*DEFINING, "of", "with_demands")


@walk(System)
def test_a_system(kind, name):
    spy, model = Spy(kind, name), unfold.UnfoldedSolver(SETTINGS)
    if name in ("alpha", "beta", "budget_w"):
        calls = [fast_and_traced(model, each, spy.kind())[0] for each in PROBLEMS]
        solvers = classical.dinkelbach, classical.best_known, classical.digital, classical.tune
        calls += [partial(each, H[0], spy.kind()) for each in (*solvers, classical.hybrid)]
        calls += [partial(unfold.load_black_box("gnn").solve, H, spy.kind())]
    elif name == "pilot_noise":
        hear, sounder = Uplink(rayleigh(1, 4, 64)), unfold.load_sounder()
        calls = [partial(Uplink, H, spy.kind()), partial(sounder.solve, hear, 1, spy.kind())]
    else:
        source = data.open_channels(None, own := spy.kind())
        calls = [
            partial(source.draw, 1)
            if name == "noise_dbm"
            else partial(data.with_carrier, own, source)
        ]
    assert all(spy.heeded(call) and spy.heeded(call) for call in calls)


@walk(Varactor, FiniteQ)
def test_a_part(kind, name):
    spy, model = Spy(kind, name), unfold.UnfoldedSolver(SETTINGS)
    part = spy.kind()
    is_heeded = assert_fast_call_heeds(spy, *fast_and_traced(model, "parts", parts=part))
    if name in ("admittance", "capacitance", "law", "at"):
        assert is_heeded and spy.heeded(partial(classical.tune, H[0], parts=part))
    start, tune = model.tune(H, parts=part), partial(model.tune, H, parts=part)
    others = partial(tune, start=start), partial(tune, control_bits=2)
    assert is_heeded or any(map(spy.heeded, others))


@walk(Milac, DigitalMilac)
def test_an_architecture_with_a_stock_name(kind, name):
    spy, model = Spy(kind, name), unfold.UnfoldedSolver(SETTINGS)
    own = spy.kind("milac" if kind is Milac else "digital-milac")
    for call in (model, model.solve):  # `relevant` only names a result in the cache
        assert spy.heeded(partial(call, H[0], architecture=own)) or name == "relevant"


@walk(unfold.UnfoldedSolver)
def test_a_model(kind, name):
    spy = Spy(kind, name)
    model = spy.kind(SETTINGS)
    for problem in PROBLEMS:
        fast, traced = fast_and_traced(model, problem)
        if name not in ("has_kernel", "has_own_layer", "objective"):  # these only pick the path
            assert_fast_call_heeds(spy, fast, traced)


@pytest.mark.parametrize(
    ("problem", "holder", "name"),
    [
        (problem, holder, name)
        for problem, own in KINDS.items()
        if problem in PROBLEMS  # the general layers have no kernel
        for holder, kind in (
            ("iteration", own.iteration),
            ("policy", Network if problem == "paper" else Table),
            ("layers", Layers),
        )
        for name in public(kind)
        if name not in ("is_plain", "is_stock", "arrays")  # these only pick the path
    ],
)
def test_a_set_of_layers(problem, holder, name):
    model = unfold.UnfoldedSolver(SETTINGS)
    layers = getattr(model, problem)
    part = getattr(layers, holder, layers)
    part.__class__ = (spy := Spy(type(part), name)).kind
    assert_fast_call_heeds(spy, *fast_and_traced(model, problem))


@pytest.mark.parametrize(("problem", "start"), [("many", "proposer"), ("parts", "opener")])
def test_a_learned_start(problem, start):
    for name in set(public(Opener)) - {"is_plain", "arrays", "register_parameter"}:
        model = unfold.UnfoldedSolver(SETTINGS)
        part = getattr(getattr(model, problem).iteration, start)
        part.__class__ = (spy := Spy(type(part), name)).kind
        assert assert_fast_call_heeds(spy, *fast_and_traced(model, problem))


@pytest.mark.parametrize("path", ["", "site", "probing", "layers.iteration", "layers.policy"])
def test_a_sounder(path):
    def new():
        return unfold.Sounder(SounderShape(users=2, antennas=4, modes=2))

    for name in set(public(type(new().get_submodule(path)))) - {"is_plain", "is_stock", "arrays"}:
        part, hooked = (sounder := new()).get_submodule(path), new()
        part.__class__ = (spy := Spy(type(part), name)).kind
        hooked.get_submodule(path).__class__ = spy.kind
        hooked.site.register_forward_hook(lambda *_: None)
        calls = (partial(each.solve, Uplink(H), 2, min_rates=1.0) for each in (sounder, hooked))
        assert_fast_call_heeds(spy, *calls)


@pytest.mark.parametrize("kind", [BlackBox, Gnn])
def test_a_black_box(kind):
    box = BlackBox(ModelSettings(model="gnn"))
    stock, part = box.solve(H), box if kind is BlackBox else box.network
    part.__class__ = (spy := Spy(kind, "forward")).kind
    assert spy.heeded(partial(box.solve, H))
    np.testing.assert_allclose(box.solve(H).ee, stock.ee, rtol=1e-4)


@walk(classical.Limits)
def test_limits(kind, name):
    limits = (spy := Spy(kind, name)).kind()
    calls = (partial(classical.dinkelbach, H, limits=limits, min_rates=r) for r in (None, 3.0))
    assert any(map(spy.heeded, calls))


STAGES = {
    milac.Amplifier: "amplifier",
    milac.AntennaArray: "coupling",
    milac.PowerModel: "power_model",
    milac.Utility: "utility",
}


@walk(*STAGES)
def test_a_stage(kind, name):
    spy, model = Spy(kind, name), unfold.UnfoldedSolver(SETTINGS)
    asked = {STAGES[kind]: spy.kind()}
    if name == "among":  # which only a search for the chains to switch off asks
        asked |= {"system": System(sleep_share=0), "architecture": "digital-milac"}
    for solve in (classical.solve, model.solve, model):
        assert spy.heeded(lambda call=solve: call(milac.Problem(H, **asked)))


def test_no_offered_class_is_left_out():
    """The others hold results or data, and no faster code stands in for their members."""
    walked = {System, Varactor, FiniteQ, Milac, unfold.UnfoldedSolver, unfold.Sounder}
    walked |= {milac.Architecture, classical.Limits, *STAGES}
    walked |= {milac.MemorylessAmplifier, milac.MeasuredAmplifier}  # in test_amplifiers.py
    walked |= {milac.ClassB, milac.Doherty, milac.Rapp}
    walked |= {milac.Board, milac.MeasuredPart}  # in test_boards.py and test_measured_parts.py
    others = {
        classical.Sizing,
        milac.Design,
        milac.Problem,
        classical.Proof,
        classical.WiringChoice,
    }
    others |= {data.ChannelSource, data.Scenario, data.StatisticalModel, data.UserPool}
    offered = [getattr(p, name) for p in (milac, classical, unfold, data) for name in p.__all__]
    assert {each for each in offered if inspect.isclass(each) and public(each)} <= walked | others


def test_a_constant_that_is_set_on_the_layers_leaves_the_kernel(monkeypatch):
    one, every = (unfold.UnfoldedSolver(SETTINGS) for _ in range(2))
    one.band.iteration.patience = 1
    assert not one.band.is_stock and every.band.is_stock
    with monkeypatch.context() as patch:
        patch.setattr(type(every.floors.iteration), "patience", 1, raising=False)
        assert not every.floors.is_stock
    assert every.floors.is_stock
