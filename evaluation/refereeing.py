"""A user's method is scored here, and cannot win with a design that its hardware forbids."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import milac
from evaluation.demands import Asked, at
from evaluation.methods import Method
from milac import Architecture, Design, Milac, System
from milac.architectures import BUILT_IN, MILAC, architecture_of
from milac.checking import checked_problem
from milac.circuit.orthonormal import for_topology
from milac.circuit.synthesis import ANALOG_TOLERANCE, has_ideal_network
from milac.demands import checked_demands, with_demands
from milac.scoring import behind_the_array
from milac.support.overrides import overridden

SCORES = ("ee", "se", "total_power", "rates")
AGREEMENT = 1e-3  # of the largest value; a method may work in single precision


def identified(method: Method, H: np.ndarray, system: System, **asked: np.ndarray) -> Method:
    """A user's method with its architecture, which its design for the first channel tells."""
    if method.source is None:
        return method
    return method._replace(architecture=_answer(method, H[:1], system, at(asked, slice(1)))[1])


def refereed(method: Method, H: np.ndarray, system: System, **asked: Any) -> Design:
    """The method's design on H [samples, ..., K, N]. Of a user's, only F and D are believed."""
    if (method.source or method.box) and "coupling" in asked:
        problem = checked_problem(H, system, coupling=asked.pop("coupling"))
        solve = behind_the_array(lambda seen: refereed(method, seen.H, system, **asked))
        return solve(problem._replace(architecture=method.architecture))
    if method.source is None:
        return _with_plain_power(method, method.solve(H, system, **asked), system)
    design, architecture = _answer(method, H, system, asked)
    if architecture != method.architecture:
        raise ValueError(
            f"the method {method.name} returned the architecture {method.architecture} and then "
            f"{architecture}; a method keeps to one"
        )
    _check_factors(method, design, architecture, system)
    for rule, holds in _verdicts(design, architecture, system).items():
        if not np.all(holds):
            raise ValueError(
                f"the method {method.name} is infeasible on channel {np.argmin(holds)}: "
                f"it breaks the rule '{rule}' of {architecture}"
            )
    # Ones in single precision leave the design's own precision as it is.
    scored = architecture.rescored(design, H, system, np.ones(len(H), np.float32))
    _warn_of_own_scores(method, design, scored)
    if architecture.is_ideal_milac and H.ndim == 3:  # W and p tell it all, and a stem may change W
        built = for_topology(milac.score(H, scored.W, scored.p, system), system)
        is_own = architecture is not MILAC
        scored = architecture.score(H, *MILAC.factors(built), system) if is_own else built
    demands = checked_demands(asked.get("priorities"), asked.get("min_rates"), H.shape)
    return with_demands(replace(scored, iterations=design.iterations), demands)


def _with_plain_power(method: Method, design: Design, system: System) -> Design:
    """All methods are compared under one power model, whatever a model's objective has."""
    if method.model is None or "total_power" not in overridden(method.model.objective):
        return design
    static_w = architecture_of(design.architecture).static_power(system, *design.H.shape[-2:]).total
    watts = milac.total_power(milac.transmit_power(design.p, system), static_w, system)
    plain = replace(design, total_power=watts, ee=milac.energy_efficiency(design.se, watts, system))
    _warn_of_own_scores(method, design, plain)
    return plain


def _warn_of_own_scores(method: Method, own: Design, scored: Design) -> None:
    def differs(name: str) -> bool:
        stated, found = getattr(own, name), getattr(scored, name)
        is_alike = np.shape(stated) == found.shape
        return not (is_alike and abs(stated - found).max() <= AGREEMENT * abs(found).max())

    if names := [*filter(differs, SCORES)]:
        warnings.warn(
            f"the method {method.name} states its own {', '.join(names)}, but the report has those "
            f"of the architecture {scored.architecture} on the given channels; for other hardware, "
            "return the score of a subclass of milac.Architecture",
            stacklevel=1,
        )


def _verdicts(design: Design, architecture: Architecture, system: System) -> dict[str, np.ndarray]:
    """A stem passes all power. Only a narrowband MiLAC can send what it would reflect unheard."""
    found = architecture.verdicts(design, system)
    can_spill = architecture.is_ideal_milac and not design.is_wideband
    if system.topology == "stem" and has_ideal_network(architecture) and not can_spill:
        gains = np.linalg.svd(np.nan_to_num(design.analog), compute_uv=False)
        found["a stem's F has orthonormal columns"] = abs(gains - 1).max(-1) <= ANALOG_TOLERANCE
    return found


def _answer(
    method: Method, H: np.ndarray, system: System, asked: Asked
) -> tuple[Design, Architecture]:
    samples, *band, users, antennas = H.shape
    copies = {name: np.full((samples, users), values) for name, values in asked.items()}
    design = method.solve(H.copy(), system, **copies)
    shapes = [tuple(getattr(getattr(design, name, None), "shape", ())) for name in ("W", "p")]
    expected = [(samples, *band, antennas, users), (samples, users)]
    fits = isinstance(design, Design) and shapes == expected
    if band and not (fits and design.is_wideband):
        raise ValueError(
            f"with --band, the method {method.name} gets H [samples, subcarriers, K, N] and must "
            "return an architecture's score(H, analog, baseband, system, band=True), with "
            "baseband [samples, subcarriers, chains, K]"
        )
    if not fits:
        raise ValueError(
            f"the method {method.name} must return milac.score(H, W, p, system) or an "
            "architecture's score(H, analog, baseband, system), with W [samples, N, K]"
        )
    return design.numpy(), architecture_of(design.architecture)


def _check_factors(
    method: Method, design: Design, architecture: Architecture, system: System
) -> None:
    """The static power counts the architecture's chains, so a design may use no other number."""
    samples, *band, antennas, users = design.W.shape
    chains = architecture.chains(system, users, antennas)
    is_given = band and isinstance(architecture, Milac)  # W and p tell no F over a band
    analog, baseband = (
        (design.analog, design.baseband) if is_given else architecture.factors(design)
    )
    expected = [(samples, antennas, chains), (samples, *band, chains, users)]
    found = [None if part is None else part.shape for part in (analog, baseband)]
    if analog is None and chains == antennas and not architecture.amplifies_last:
        found[0] = expected[0]  # F = I
    if architecture not in BUILT_IN and found[0] == (samples, *band, antennas, chains):
        found[0] = expected[0]  # a transmitter of the user's own may be dispersive
    if found != expected:
        raise ValueError(
            f"the method {method.name} must return analog and baseband parts of the shapes "
            f"{expected} for the {chains} chains of {architecture}, not {found}"
        )
