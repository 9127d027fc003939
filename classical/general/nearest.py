"""The stock problem that is nearest a changed one, whose fast designs are the starts."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from classical.objective import Objective
from milac import Design, FiniteQ, Problem, Varactor
from milac.architectures import BUILT_IN, DIGITAL, MILAC, seen_channels
from milac.circuit.parts import Part, is_stock
from milac.circuit.ratings import without_rating_warning
from milac.demands import FLOOR_MARGIN, without_ceiling_warning
from milac.problem import Checked


def stock_part(part: Part) -> Part:
    """The stock part that it derives from, with its figures and without its rating."""
    kind: Any = FiniteQ if isinstance(part, FiniteQ) else Varactor
    figures = {f.name: getattr(part, f.name) for f in fields(kind) if isinstance(part, kind)}
    stock: Part = kind(**figures | {"max_volts": None, "carrier_hz": part.carrier_hz})
    return stock


def _with_susceptances(design: Design, stock: Part, part: Part) -> Design:
    """With the capacitances that bring `part` nearest the susceptances that `stock` had."""
    hertz, farads, is_fitted = (
        part.omega / (2 * np.pi),
        part.capacitances(),
        design.capacitance != 0,
    )
    siemens = np.asarray(part.admittance(farads, hertz)).imag
    wanted = stock.admittance(np.where(is_fitted, design.capacitance, farads[0]), hertz).imag
    rising, order = np.unique(siemens, return_index=True)
    return replace(design, capacitance=np.interp(wanted, rising, farads[order]) * is_fitted)


def nearest_designs(
    problem: Checked, solve: Callable[[Problem], Design], H: np.ndarray, objective: Objective
) -> list[Design]:
    """For the EE, the SE, or both where the objective lies between. H is [samples, M, K, N]."""
    part = problem.part
    floors = objective.floors.numpy() / (math.log(2) * (1 + FLOOR_MARGIN))
    asked: dict[str, Any] = {"priorities": objective.priorities.numpy(), "min_rates": floors}
    channels = [H if H.shape[1] > 1 else H[:, 0]]
    if part:
        stock = stock_part(part).at(problem.system.carrier_hz)
        asked |= {"parts": stock, "wiring": problem.wiring}
        if problem.S is not None:  # a sparse network is nearer an unmatched transmitter
            channels.append(seen_channels(channels[0], problem.S, DIGITAL))
    else:
        kinds = type(problem.architecture).__mro__
        stocks = (each for kind in kinds for each in BUILT_IN.values() if type(each) is kind)
        asked["architecture"] = next(stocks, MILAC)
    etas = [0.0] * bool(objective.ee_worth.any()) + [1.0] * bool(objective.se_worth.any())
    with without_rating_warning(), without_ceiling_warning():
        designs = [
            solve(Problem(each, problem.system, weight=eta, **asked))
            for each in channels
            for eta in etas
        ]
    if part and not is_stock(part):
        return [_with_susceptances(each, stock, part) for each in designs]
    return designs
