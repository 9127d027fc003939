"""The reduced K x K problem (the paper's Proposition 2), and the way back to W.

Solvers work in nats and watts, and on the amplitudes s = sqrt(p), which are smooth at p = 0.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from classical.projection import projection
from milac import System, static_power
from milac.arrays import abs2, diagonal

# Added to the Gram matrix's diagonal. It exceeds that matrix's rounding error, so the lifted W
# is feasible even for identical or all-zero users.
RELATIVE_LOADING = 1e-12
ABSOLUTE_LOADING = 1e-40
TINY = 1e-100


class Objective(NamedTuple):
    """Maximise U = se_weight R + ee_weight R / P under the budget. Each field is [samples]."""

    alpha: Tensor
    budget: Tensor  # P_max / alpha, the limit on sum(p)
    static: Tensor
    pa_efficiency: Tensor
    se_weight: Tensor
    ee_weight: Tensor

    @classmethod
    def of(cls, system: System, static_w: float, samples: int, device: Any = None) -> "Objective":
        """Maximise EE."""
        values = (*hardware(system, static_w), 0.0, 1.0)
        return cls(*(torch.full((samples,), v, dtype=torch.double, device=device) for v in values))

    def total_power(self, p_sum: Tensor) -> Tensor:
        return self.alpha * p_sum / self.pa_efficiency + self.static

    def utility(self, rate: Tensor, total_power: Tensor) -> Tensor:
        return rate * (self.se_weight + self.ee_weight / total_power)

    def for_se(self) -> "Objective":
        ones = torch.ones_like(self.alpha)
        return self._replace(se_weight=ones, ee_weight=0 * ones)

    def weighted(self, eta: Tensor | float, best_rate: Tensor, best_ee: Tensor) -> "Objective":
        """The paper's eta R / R_ref + (1 - eta) EE / EE_ref, with references in nats and watts."""
        return self._replace(
            se_weight=eta / (best_rate + TINY), ee_weight=(1 - eta) / (best_ee + TINY)
        )

    def take(self, index: Any) -> "Objective":
        return Objective(*(value[index] for value in self))


class Point(NamedTuple):
    """An iterate: Y [samples, K, K] with ||Y||_2 <= 1, and s = sqrt(p) [samples, K]."""

    Y: Tensor
    s: Tensor


def hardware(system: System, static_w: float) -> tuple[float, float, float, float]:
    """The first four fields of an `Objective`."""
    return system.alpha, system.budget_w / system.alpha, static_w, system.pa_efficiency


def milac_objective(H: Tensor, system: System) -> Objective:
    samples, users, antennas = H.shape
    return Objective.of(system, static_power(system, users, antennas).total, samples, H.device)


def gram_root(H: Tensor) -> Tensor:
    """A root G G^H = H H^H, [samples, K, K].

    The paper takes the Hermitian root. Any other turns Y by a fixed unitary matrix and leaves
    every iterate's W unchanged, so this is the cheapest one, Cholesky's.
    """
    gram = H @ H.mH
    loading = RELATIVE_LOADING * diagonal(gram).real + ABSOLUTE_LOADING
    return torch.linalg.cholesky(gram + torch.diag_embed(loading))


def gains(G: Tensor) -> Tensor:
    """||h_k||^2, [samples, K]."""
    return abs2(G).sum(-1)


def beamformer(H: Tensor, G: Tensor, point: Point) -> Tensor:
    """W = H^H G^-H Y diag(s), [samples, N, K]."""
    return H.mH @ torch.linalg.solve_triangular(G.mH, point.Y * point.s[:, None], upper=True)


def reduced_point(H: Tensor, G: Tensor, W: Tensor, p: Tensor) -> Point:
    """The feasible (Y, s) whose beamformer has the same H W."""
    s = p.sqrt()
    F = W * torch.where(s > TINY, 1 / s, 0)[:, None]
    return Point(projection(torch.linalg.solve_triangular(G, H @ F, upper=False)), s)
