"""Which layers run: the first set in one table that accepts all of a problem's features.

The general layers take the rest.
"""

from functools import cache

from classical.general.iteration import General
from classical.routes import CELLS, first_route
from milac.checking import DEMANDS
from milac.scoring import ARRAYS
from unfold.problems import KINDS

# Three features are the model's: that its learned start serves this many users, its objective,
# and a change to its general layers.
MANY, OWN_OBJECTIVE, OWN_LAYERS = "many users", "own objective", "own general layers"
ROUTES = {
    "paper": ARRAYS | {OWN_OBJECTIVE},
    "many": ARRAYS | {MANY},
    "floors": ARRAYS | {OWN_OBJECTIVE, MANY, "priorities", "min_rates"},
    "band": ARRAYS | DEMANDS | {OWN_OBJECTIVE, MANY},
    "digital_milac": ARRAYS | DEMANDS | {MANY, "digital-milac"},
    "parts": DEMANDS | {MANY, "parts", "own array"},
    "amplifiers": ARRAYS | DEMANDS | {MANY, "amplifier"},
    "boards": ARRAYS | DEMANDS | {MANY, "own part", "max_volts", "amplifier", "board"},
    "cells": CELLS | {MANY},
}
# The layers that run the general solver's iteration
ON_THE_MODEL = tuple(name for name, kind in KINDS.items() if issubclass(kind.iteration, General))


@cache
def stock_features(
    is_band: bool, has_floors: bool, is_uneven: bool, architecture: str, has_parts: bool
) -> frozenset[str]:
    facts = {"band": is_band, "min_rates": has_floors, "priorities": is_uneven}
    facts |= {"parts": has_parts, architecture: architecture != "milac"}
    return frozenset(name for name, holds in facts.items() if holds)


@cache
def route_for(features: frozenset[str]) -> str:
    return first_route(ROUTES, features)
