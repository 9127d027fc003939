"""The paper's iteration as layers with learned steps."""

import importlib
from typing import TYPE_CHECKING, Any

from unfold.settings import NetworkSettings

if TYPE_CHECKING:
    from unfold.network import UnfoldedSolver
    from unfold.weights import load, save

__all__ = ["NetworkSettings", "UnfoldedSolver", "load", "save"]

_HOMES = {"UnfoldedSolver": "unfold.network", "load": "unfold.weights", "save": "unfold.weights"}


def __getattr__(name: str) -> Any:
    """Import torch on first use, so that `--help` answers at once."""
    if name not in _HOMES:
        raise AttributeError(f"module 'unfold' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
