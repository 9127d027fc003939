"""Boxes of designs for one channel, which branch and bound tightens and splits.

With C = H W, user k hears the amplitude n_k = sqrt(1 + alpha sum_(j != k) |C_kj|^2) of noise and
interference, and has the quality t_k = sqrt(alpha) |C_kk| / n_k, which alone sets its rate.
"""

from typing import NamedTuple

import numpy as np

TIGHTENINGS = 4
LEAST_CUT = 0.15  # of a side's logarithmic width, so that every split shrinks it
QUALITY, NOISE = 0, 1


class Instance(NamedTuple):
    """Maximise sum(priorities x rates) / (static + per_watt sum(p)), in nats and watts."""

    G: np.ndarray  # [K, K] with G G^H >= H H^H
    beta: float
    budget: float  # on sum(p)
    static: float
    per_watt: float
    priorities: np.ndarray  # [K]
    floors: np.ndarray  # [K] the t below which a floor is missed; 0 without one

    @property
    def gains(self) -> np.ndarray:
        """The most t^2 that a watt gives each user."""
        return np.asarray((1 - self.beta) * (np.abs(self.G) ** 2).sum(-1))

    def rate(self, t: np.ndarray) -> np.ndarray:
        return np.asarray(np.log1p((1 - self.beta) * t**2 / (1 + self.beta * t**2)))

    def rate_slope(self, t: np.ndarray) -> np.ndarray:
        """In t^2, in which the rate is concave."""
        return np.asarray((1 - self.beta) / ((1 + t**2) * (1 + self.beta * t**2)))

    def quality(self, X: np.ndarray) -> np.ndarray:
        """t [K] at C = G X."""
        heard = (1 - self.beta) * np.abs(self.G @ X) ** 2
        own = heard.diagonal()
        return np.asarray(np.sqrt(own / (1 + (heard - np.diag(own)).sum(-1))))

    def efficiency(self, t: np.ndarray, p_sum: float) -> float:
        return float(self.priorities @ self.rate(t)) / (self.static + self.per_watt * p_sum)


class Box(NamedTuple):
    """The designs with low <= (t, n) <= high and sum(p) <= power."""

    low: np.ndarray  # [2, K]
    high: np.ndarray  # [2, K]
    power: float
    focus: np.ndarray  # [K] the t near which the relaxation should be finest

    @classmethod
    def whole(cls, problem: Instance) -> "Box":
        most = problem.gains * problem.budget
        low = np.stack([np.zeros_like(most), np.ones_like(most)])
        return cls(low, np.sqrt([most, 1 + most]), problem.budget, np.sqrt(most))

    def enforced(self, problem: Instance) -> np.ndarray:
        """[K] the floors that all of its designs meet."""
        return np.asarray((problem.floors > 0) & (self.low[QUALITY] >= problem.floors))

    def possible(self, problem: Instance) -> np.ndarray:
        """[K] the floors that some of its designs may meet."""
        return np.asarray((problem.floors > 0) & (self.high[QUALITY] >= problem.floors))

    def split(self, side: int, user: int, at: float) -> tuple["Box", "Box"]:
        low, high = self.low.copy(), self.high.copy()
        low[side, user], high[side, user] = at, np.nextafter(at, 0)
        return self._replace(low=low), self._replace(high=high)

    def split_near(self, side: int, user: int, at: float) -> tuple["Box", "Box"]:
        low, high = np.arcsinh([self.low[side, user], self.high[side, user]])
        margin = LEAST_CUT * (high - low)
        return self.split(side, user, np.sinh(np.clip(np.arcsinh(at), low + margin, high - margin)))


def tightened(problem: Instance, box: Box, required: int, to_beat: float) -> Box | None:
    """Without designs that meet under `required` floors or fall short of the EE `to_beat`.

    None if no others are left.
    """
    box = box._replace(low=box.low.copy(), high=box.high.copy())
    (t_low, n_low), (t_high, n_high) = box.low, box.high
    gains, power = problem.gains, box.power
    for _ in range(TIGHTENINGS):
        # A user hears n^2 (1 + t^2) - 1 in all, which is at most its gain times sum(p).
        most = gains * power
        np.minimum(t_high, np.sqrt(np.maximum(most - (n_low**2 - 1), 0)) / n_low, out=t_high)
        np.minimum(n_high, np.sqrt((1 + most) / (1 + t_low**2)), out=n_high)
        possible = box.possible(problem)
        if possible.sum() == required:
            np.maximum(t_low, np.where(possible, problem.floors, 0), out=t_low)
        least = ((t_low * n_low) ** 2 / gains).sum()
        if to_beat > 0:
            rate = problem.priorities @ problem.rate(t_high)
            power = min(power, (rate / to_beat - problem.static) / problem.per_watt)
        if possible.sum() < required or least >= power or (box.low > box.high).any():
            return None
    return box._replace(power=power)
