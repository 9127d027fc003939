"""A user's part is tuned as it is, and scored as an independent solve of its circuit says."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import torch

import classical
import milac
from milac import FiniteQ, System, Varactor
from milac.circuit.lossy import band_frequencies
from tests.helpers import over_a_band, rayleigh
from tests.unfold.test_warm_starts import model

H, SYSTEM = rayleigh(2, 2, 6, (10, 25)), System()
FEW = classical.Limits(iterations=20, rounds=1)
TUNERS = {
    "classical": partial(classical.tune, limits=FEW),
    "unfolded": lambda *given, **named: model().variant(layers=6).tune(*given, **named),
}
each_tuner = pytest.mark.parametrize("tune", TUNERS.values(), ids=TUNERS)


class Leaky(Varactor):
    def admittance(self, capacitance, frequency_hz):
        return super().admittance(capacitance, frequency_hz) + 2e-3


class Packaged(Varactor):
    """A pad of 0.4 pF moves the whole range of susceptances."""

    def admittance(self, capacitance, frequency_hz):
        return super().admittance(capacitance, frequency_hz) + 2j * np.pi * frequency_hz * 0.4e-12


class Measured(Varactor):
    """Its loss comes from a table, through NumPy alone."""

    def admittance(self, capacitance, frequency_hz):
        loss = np.interp(capacitance, [0.4e-12, 1e-12, 2.4e-12], [3e-3, 1e-3, 5e-3])
        return super().admittance(capacitance, frequency_hz) + loss


class Worn(FiniteQ):
    def admittance(self, capacitance, frequency_hz):
        return super().admittance(capacitance, frequency_hz) + 1e-3


class Optimistic(Varactor):
    """Its `law` leaves out the loss that its admittance has."""

    @property
    def law(self):
        return super().law._replace(ohms=0.0)


def true_ee(H, design, part, capacitance=None):
    """From the parts' admittances by nodal analysis, with the design's powers."""
    part, users = part.at(SYSTEM.carrier_hz), H.shape[-2]
    C, F = design.capacitance if capacitance is None else capacitance, []
    for hertz in band_frequencies(SYSTEM, H.shape[1] if H.ndim == 4 else 1):
        y = 50 * part.admittance(np.where(C == 0, 1e-12, C), hertz) * (C != 0)
        nodes = np.where(np.eye(C.shape[-1]) > 0, 1 + y.sum(-1, keepdims=True), -y)
        F.append(2 * np.linalg.inv(nodes)[:, users:, :users])
    F = np.stack(F, 1) if H.ndim == 4 else F[0]
    return design.architecture.score(H, F, design.baseband, SYSTEM, H.ndim == 4).ee


@each_tuner
@pytest.mark.parametrize("kind", [Leaky, Packaged, Measured, Worn, Optimistic])
def test_the_design_is_tuned_for_the_part_and_scored_with_it(tune, kind):
    design, stock = tune(H, parts=kind()), tune(H, parts=kind.__base__())
    np.testing.assert_allclose(design.ee, true_ee(H, design, kind()), rtol=1e-9)
    if kind is not Optimistic:
        assert (design.ee > 1.001 * true_ee(H, stock, kind())).all()
    assert sum(milac.power_flow(design, SYSTEM, kind())) == pytest.approx(
        milac.transmit_power(design.p, SYSTEM)
    )


@pytest.mark.parametrize(
    "options",
    [{"control_bits": 3}, {"min_rates": 1.0}, {"weight": 1.0}, {"wiring": "stem"}, {"band": 3}],
    ids=str,
)
def test_so_it_is_with_other_options(options):
    options = dict(options)
    channels = over_a_band(1, 3, 2, 4) if options.pop("band", 0) else H[:1]
    design = model().variant(layers=2).tune(channels, parts=Measured(), **options)
    np.testing.assert_allclose(design.ee, true_ee(channels, design, Measured()), rtol=1e-9)


def test_and_from_a_start_which_is_trusted_for_that_part_alone():
    tune = partial(model().variant(layers=8).tune, H)
    own, other = (tune(parts=Leaky(), start=tune(parts=each)) for each in (Leaky(), Varactor()))
    for design in (own, other):
        np.testing.assert_allclose(design.ee, true_ee(H, design, Leaky()), rtol=1e-9)
    assert own.drift.all() and not other.drift.any()


def test_gradients_pass_through_it():
    channels = torch.tensor(H, requires_grad=True)
    design = model().variant(layers=2)(channels, parts=Measured())
    np.testing.assert_allclose(design.ee.detach(), true_ee(H, design.numpy(), Measured()), 1e-9)
    assert torch.autograd.grad(design.ee.sum(), channels)[0].abs().sum() > 0


def test_an_admittance_that_is_set_on_the_stock_class_counts_too(monkeypatch):
    stock = Varactor.admittance
    monkeypatch.setattr(Varactor, "admittance", lambda *given: stock(*given) + 2e-3)
    design = TUNERS["unfolded"](H)
    np.testing.assert_allclose(design.ee, true_ee(H, design, Varactor()), rtol=1e-9)


def test_a_part_that_keeps_to_its_law_loses_nothing_and_can_be_exported():
    class Same(Varactor):
        def admittance(self, capacitance, frequency_hz):
            return super().admittance(capacitance, frequency_hz)

    for channels in (H, over_a_band(1, 3, 2, 4)):
        design, stock = (model().tune(channels, parts=each) for each in (Same(), Varactor()))
        assert (design.ee >= stock.ee * (1 - 1e-9)).all()
    assert milac.spice_netlist(design[0], parts=Same()) == milac.spice_netlist(design[0])


def test_what_its_constructor_sets_is_kept():
    class Adjustable(Varactor):
        def __init__(self, siemens=0.0, **values):
            super().__init__(**values)
            self.siemens = siemens

        def admittance(self, capacitance, frequency_hz):
            return super().admittance(capacitance, frequency_hz) + self.siemens

    design = TUNERS["unfolded"](H, parts=Adjustable(2e-3))
    np.testing.assert_allclose(design.ee, true_ee(H, design, Leaky()), rtol=1e-9)


def test_levels_keep_to_a_narrower_law():
    class Narrow(Varactor):
        @property
        def law(self):
            return super().law._replace(highest=self.control(0.8e-12))

    design = TUNERS["unfolded"](H, parts=Narrow(), control_bits=2)
    assert design.capacitance.max() <= 0.8e-12 * (1 + 1e-9)
    np.testing.assert_allclose(design.ee, true_ee(H, design, Narrow()), rtol=1e-9)


def test_exports_hold_its_admittance_or_refuse_it():
    design = TUNERS["unfolded"](H[0], parts=Leaky())
    for export in (milac.spice_netlist, milac.spice_subcircuit):
        with pytest.raises(ValueError, match="Leaky.admittance .* band_touchstone"):
            export(design, parts=Leaky())
    rows = milac.part_rows(design, parts=Leaky())
    assert min(row["conductance_s"] for row in rows) > 2e-3
    assert all("series_ohms" not in row and row["tuned_f"] > 0 for row in rows)
    assert "MiLAC" in milac.band_touchstone(design, parts=Leaky())
    with pytest.raises(ValueError, match="pass the `system` and the `parts`"):
        milac.band_touchstone(design)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda y: y - 2e-3, "negative conductance"),
        (lambda y: y * np.nan, "not finite"),
        (lambda y: torch.conj_physical(y), "must take NumPy arrays"),
    ],
)
def test_an_admittance_that_no_passive_part_has_is_refused(change, fault):
    class Wrong(Varactor):
        def admittance(self, capacitance, frequency_hz):
            return change(super().admittance(capacitance, frequency_hz))

    with pytest.raises(ValueError, match=f"Wrong.* {fault}"):
        model().tune(H, parts=Wrong())


@pytest.mark.parametrize(("stock", "name"), [(Varactor, "ohms"), (System, "pa_efficiency")])
def test_a_default_that_the_constructor_would_drop_is_refused(stock, name):
    with pytest.raises(ValueError, match=f"Own.{name} .*dataclass"):
        type("Own", (stock,), {name: 0.5})()
    declared = type("Own", (stock,), {name: 0.5, "__annotations__": {name: float}})
    assert getattr(dataclass(frozen=True, kw_only=True)(declared)(), name) == 0.5
