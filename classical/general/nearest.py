"""The stock problem that is nearest a changed one, whose fast designs are the starts."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from classical.objective import Objective
from classical.restarting import signature_of
from milac import Design, FiniteQ, Varactor
from milac.architectures import BUILT_IN, DIGITAL, MILAC, seen_channels
from milac.arrays import is_tensor, to_numpy
from milac.checking import Checked, checked_problem
from milac.circuit.parts import Part, is_stock
from milac.circuit.ratings import without_rating_warning
from milac.demands import FLOOR_MARGIN, Demands, without_ceiling_warning
from milac.support.overrides import with_fields
from milac.support.storage import fingerprint

Fast = Callable[[Checked], Design]  # routes a nearer problem, to a fast solver where one accepts it
AsBoard = Literal["ideal", "lumped", "itself"]
_shared: ContextVar[dict[str, Design] | None] = ContextVar("nearest designs", default=None)


@contextmanager
def sharing_starts() -> Iterator[None]:
    """Within it, problems that have the same nearest stock problem solve that only once."""
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def stock_part(part: Part) -> Part:
    """The stock part that it derives from, with its figures and without its rating."""
    kind: Any = FiniteQ if isinstance(part, FiniteQ) else Varactor
    figures = {f.name: getattr(part, f.name) for f in fields(kind) if isinstance(part, kind)}
    figures.pop("max_volts", None)
    stock: Part = kind(**figures | {"carrier_hz": part.carrier_hz})
    return stock


def with_susceptances(design: Design, stock: Part, part: Part) -> Design:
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


def _ideal(problem: Checked) -> Checked:
    """With the drive power of its own parts."""
    system, size = problem.system, problem.H.shape[-2:]
    own, full = (each.static_power(system, *size).network for each in (problem.architecture, MILAC))
    system = with_fields(system, drive_w=system.drive_w * own / full) if full else system
    return problem._replace(system=system, architecture=MILAC, part=None, layout=None)


def nearest_designs(
    problem: Checked, fast: Fast, H: np.ndarray, objective: Objective, board: AsBoard = "ideal"
) -> list[Design]:
    """For the EE, the SE, or both where the objective lies between. H is [samples, M, K, N].

    In a board's place stands an "ideal" network, its "lumped" parts, or the board "itself".
    """
    problem = _ideal(problem) if problem.board and board == "ideal" else problem
    part, system = problem.part, problem.system
    floors = to_numpy(objective.floors) / (math.log(2) * (1 + FLOOR_MARGIN))
    asked: dict[str, Any] = {"priorities": to_numpy(objective.priorities), "min_rates": floors}
    channels = [H if H.shape[1] > 1 else H[:, 0]]
    # A rating is best met last, from the optimum behind the array. Floors may not survive that.
    if board == "itself":
        asked |= {"board": problem.board, "coupling": problem.S}
    elif part and part.max_volts and is_stock(part) and not floors.any():
        asked["coupling"] = problem.S
    elif part and problem.S is not None:  # a sparse network is nearer an unmatched transmitter
        channels.append(seen_channels(channels[0], problem.S, DIGITAL))
    kinds = type(problem.architecture).__mro__
    stocks = (each for kind in kinds for each in BUILT_IN.values() if type(each) is kind)
    architecture, stock = next(stocks, MILAC), part and stock_part(part).at(system.carrier_hz)

    def solved(H: np.ndarray, eta: float) -> Design:
        near = checked_problem(H, system, eta, architecture, **asked)
        if not (part and stock) or board == "itself":
            return fast(near._replace(needs_all_floors=board == "itself"))
        near = near._replace(part=stock, layout=problem.layout, architecture=problem.architecture)
        design = fast(near._replace(features=near.features | {"parts"}))
        return design if is_stock(part) else with_susceptances(design, stock, part)

    def shared(H: np.ndarray, eta: float) -> Design:
        if (known := _shared.get()) is None:
            return solved(H, eta)
        wiring = problem.layout.ends if problem.layout else None
        hardware = repr((system, problem.architecture, part))
        if (key := fingerprint(H, eta, [*asked.values()], hardware, wiring)) not in known:
            known[key] = solved(H, eta)
        return known[key]

    etas = [0.0] * bool(objective.ee_worth.any()) + [1.0] * bool(objective.se_worth.any())
    with without_rating_warning(), without_ceiling_warning():
        return [shared(each, eta) for each in channels for eta in etas]


class Unrated(NamedTuple):
    """The fast designs without the parts' rating."""

    design: Design
    by_eta: dict[float, Design]  # with the ends, which are the references of an eta between them
    rows: np.ndarray  # the samples in which one of them exceeds the rating


def unrated_designs(problem: Checked, fast: Fast) -> Unrated:
    assert problem.part and problem.part.max_volts
    part, features = stock_part(problem.part), problem.features - {"max_volts"}
    unrated = problem._replace(given=problem.H, part=part, features=features)
    if problem.start and problem.start.solved_for == signature_of(problem):
        unrated = unrated._replace(start=replace(problem.start, solved_for=signature_of(unrated)))
    etas = np.atleast_1d(problem.eta).tolist()
    with without_rating_warning():
        if problem.eta in (0, 1):
            by_eta = {problem.eta: (design := fast(unrated))}
        else:
            asked = [*etas, 0.0, 1.0] if np.any(np.mod(etas, 1)) else etas
            whole = fast(unrated._replace(eta=asked, start=None))
            by_eta = {eta: whole[:, place] for place, eta in enumerate(asked)}
            design = whole[:, : len(etas)] if np.ndim(problem.eta) else whole[:, 0]
            if problem.start:
                design = by_eta[problem.eta] = fast(unrated)
    peaks = [to_numpy(each.peak_volts).max((1, 2)) for each in by_eta.values()]
    return Unrated(design, by_eta, np.flatnonzero(np.max(peaks, 0) > problem.part.max_volts))


def _asked(problem: Checked) -> list[bytes]:
    """Each sample's channel, and its demands to within rounding."""
    ones = np.ones((len(problem.H), problem.H.shape[-2]))
    priorities, floors = (problem.demands or Demands(ones, 0 * ones)).for_solvers()
    demands = np.hstack([ones * priorities, ones * floors]).astype(np.float32)
    return [H.tobytes() + own.tobytes() for H, own in zip(problem.H, demands, strict=True)]


def recalling(fast: Fast, problem: Checked, by_eta: dict[float, Design]) -> Fast:
    """`fast`, which does not solve again what the problem's `unrated_designs` hold.

    A design from a start, or on levels, is not the one that `fast` would give.
    """
    if problem.start is not None or problem.bits or is_tensor(problem.H):
        return fast
    known = {key: row for row, key in enumerate(_asked(problem))}

    def recalled(near: Checked) -> Design:
        rows = [known.get(key) for key in _asked(near)]
        is_known = near.eta in by_eta and None not in rows
        return by_eta[near.eta][np.array(rows)] if is_known else fast(near)

    return recalled
