"""A part as plain values and arrays, for the files of boards and estimators."""

from dataclasses import fields
from typing import Any

import numpy as np

from milac.circuit.measured_part import MeasuredPart
from milac.circuit.parts import FiniteQ, Part, Varactor

KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Varactor, FiniteQ, MeasuredPart)}


def stored_part(part: Part) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Of a user's class, only the name is kept."""
    kind = type(part)
    if kind not in KINDS.values():
        return {"kind": kind.__name__}, {}
    values = {each.name: getattr(part, each.name) for each in fields(KINDS[kind.__name__])}
    arrays = {name: each for name, each in values.items() if isinstance(each, np.ndarray)}
    plain = {name: each for name, each in values.items() if name not in arrays}
    return {"kind": kind.__name__, "part": plain}, arrays


def part_from(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> Part | None:
    """None for a user's class."""
    return KINDS[facts["kind"]](**facts["part"], **arrays) if "part" in facts else None
