"""The paper's solvers, and the steps that `unfold` unrolls."""

from classical.best import best_known
from classical.milac_solver import dinkelbach
from classical.outer import Limits

__all__ = ["Limits", "best_known", "dinkelbach"]
