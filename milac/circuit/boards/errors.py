"""How the parts and the feeds of a built board differ from the drawing.

Errors are arrays by name, and one that is missing is zero. A part is its shunt inductor beside a
tuned branch. The branch's capacitance is off by exp(scale + bend x its place in the range, from
-1 to 1), and it has more `ohms` and `henries` in series. `stuck` is the share of the branch that
is lost, and `stray_f` and `stray_s` stand beside the part. Each port has a matched feed, whose
transmission is exp(feed_nepers + j feed_radians).
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from milac.arrays import Array, abs2, like, namespace
from milac.circuit.parts import STATED_HZ, Part

PART_ERRORS = ("scale", "bend", "ohms", "henries", "stuck", "stray_f", "stray_s")
FEED_ERRORS = ("feed_nepers", "feed_radians")
Errors = Mapping[str, np.ndarray]


class BuiltParts(NamedTuple):
    """Capacitances are [..., parts] as they are set, and `hertz` broadcasts against them."""

    part: Part
    errors: Errors

    @property
    def is_exact(self) -> bool:
        return self.errors.keys().isdisjoint(PART_ERRORS)

    def _of(self, name: str, template: Array) -> Array:
        return like(self.errors[name], template) if name in self.errors else 0.0

    def farads(self, capacitance: Array) -> Array:
        """What the tuned element really has."""
        law = self.part.law
        low, high = self.part.capacitance(np.array([law.lowest, law.highest])).tolist()
        place = (2 * capacitance - low - high) / (high - low)
        exponent = self._of("scale", place) + self._of("bend", place) * place
        return capacitance * namespace(place).exp(exponent)

    def shunt(self, hertz: Array) -> Array:
        """The siemens of the inductor beside the tuned branch."""
        return -1j * self.part.law.offset * self.part.omega / (2 * math.pi * hertz)

    def _branch(self, farads: Array, hertz: Array) -> tuple[Array, Array]:
        """Its admittance as drawn, and the factor on its current."""
        branch = self.part.admittance(farads, hertz) - self.shunt(hertz)
        series = self._of("ohms", farads) + 2j * math.pi * hertz * self._of("henries", farads)
        return branch, 1 / (1 + series * branch)

    def admittance(self, capacitance: Array, hertz: Array) -> Array:
        if self.is_exact:
            return self.part.admittance(capacitance, hertz)
        branch, factor = self._branch(farads := self.farads(capacitance), hertz)
        stray = self._of("stray_s", farads) + 2j * math.pi * hertz * self._of("stray_f", farads)
        return self.shunt(hertz) + stray + (1 - self._of("stuck", farads)) * factor * branch

    def voltage_share(self, capacitance: Array, hertz: Array) -> Array:
        """A part that is wholly stuck has no tuned element to protect."""
        if self.is_exact:
            return self.part.voltage_share(capacitance, hertz)
        farads = self.farads(capacitance)
        share = self.part.voltage_share(farads, hertz) * abs2(self._branch(farads, hertz)[1])
        return share * (self._of("stuck", farads) != 1)


def feeds(errors: Errors, ports: int) -> np.ndarray:
    """[K + N] their transmissions."""
    nepers, radians = (errors.get(name, np.zeros(ports)) for name in FEED_ERRORS)
    return np.asarray(np.exp(nepers + 1j * radians))


def manufactured(
    sizes: Mapping[str, int], part: Part, seed: int, spread: float
) -> dict[str, Array]:
    """Random errors that a workshop could leave, times `spread`. They are plausible, not measured.

    Each has a mean over the board and a standard deviation. Stray elements scale with the carrier.
    """
    random, size = np.random.default_rng([seed, 11]), 2 * math.pi * STATED_HZ / part.omega
    figures = {
        "scale": (0.0, 0.05),
        "ohms": (0.2, 0.1),
        "henries": (0.04e-9 * size, 0.02e-9 * size),
        "stray_f": (30e-15 * size, 10e-15 * size),
        "feed_nepers": (0.0, 0.02),
        "feed_radians": (0.0, 0.15),
        "line_ohms": (0.03, 0.02),
        "line_length": (0.02, 0.0),
    }
    drawn = {
        name: spread * random.normal(*each, sizes[name])
        for name, each in figures.items()
        if name in sizes
    }
    return drawn | {"ohms": abs(drawn["ohms"]), "feed_nepers": -abs(drawn["feed_nepers"])}
