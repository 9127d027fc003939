"""The paper's solvers, and the steps that `unfold` unrolls."""

from classical.best import best_known
from classical.closed_forms import mrt, rzf
from classical.digital_solver import digital
from classical.hybrid_solver import hybrid
from classical.milac_solver import dinkelbach
from classical.outer import Limits
from classical.sca_solver import sca
from classical.tradeoff import boundary, most_efficient

__all__ = [
    "Limits",
    "best_known",
    "boundary",
    "digital",
    "dinkelbach",
    "hybrid",
    "most_efficient",
    "mrt",
    "rzf",
    "sca",
]
