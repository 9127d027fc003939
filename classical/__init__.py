"""The paper's solvers, and the steps that `unfold` unrolls."""

from classical.best import best_known
from classical.closed_forms import mrt, rzf
from classical.digital_solver import digital
from classical.hybrid_solver import hybrid
from classical.milac_solver import dinkelbach
from classical.outer import Limits

__all__ = ["Limits", "best_known", "digital", "dinkelbach", "hybrid", "mrt", "rzf"]
