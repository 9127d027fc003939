"""A linear model's posterior under a standard normal prior, by the smaller of its two systems."""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

BLOCK = 1024  # rows or columns that are taken to double precision at a time
PROBES = 32
JITTER = 1e-7  # the slopes have single precision, which sets a least noise


class Posterior:
    """For values = J z + noise, with J [rows, parameters] and white noise of that variance."""

    def __init__(self, J: np.ndarray, variance: float) -> None:
        self.J, self.is_dual = J, len(J) < J.shape[1]
        long = J.T if self.is_dual else J
        gram = np.zeros((long.shape[1],) * 2)
        for first in range(0, len(long), BLOCK):
            block = long[first : first + BLOCK].astype(float)
            gram += block.T @ block
        self.variance = variance + JITTER**2 * gram.trace()
        gram[np.diag_indices_from(gram)] += self.variance
        self._root = cholesky(gram, lower=True, overwrite_a=True, check_finite=False)

    def _solved(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(cho_solve((self._root, True), values, check_finite=False))

    def _times(self, z: np.ndarray) -> np.ndarray:
        return np.concatenate([self.J[n : n + BLOCK] @ z for n in range(0, len(self.J), BLOCK)])

    def _pulled(self, values: np.ndarray) -> np.ndarray:
        """J^T values."""
        starts = range(0, len(self.J), BLOCK)
        return np.asarray(sum(self.J[n : n + BLOCK].T @ values[n : n + BLOCK] for n in starts))

    def linearised(self, residual: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The values, for a model that leaves that residual at z."""
        return np.asarray(residual + self._times(z))

    def step(self, residual: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Gauss and Newton's, from z."""
        values = self.linearised(residual, z)
        if self.is_dual:
            return self._pulled(self._solved(values)) - z
        return self._solved(self._pulled(values)) - z

    def _whitened(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(solve_triangular(self._root, columns, lower=True, check_finite=False))

    @cached_property
    def known(self) -> np.ndarray:
        """[parameters] the share of each one's prior variance that the values remove.

        With few values it is a random estimate, which is good enough in a sum.
        """
        if not self.is_dual:
            return np.asarray(1 - self.variance * (dtrtri(self._root, lower=True)[0] ** 2).sum(0))
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.J), PROBES))
        spread = solve_triangular(self._root, probes, trans="T", lower=True, check_finite=False)
        return np.asarray((self._pulled(spread) ** 2).mean(1))

    def unexplained(self, columns: np.ndarray) -> np.ndarray:
        """C^-1 `columns` [rows, n], for the values' prior covariance C."""
        if self.is_dual:
            return self._solved(columns)
        return np.asarray(
            (columns - self._times(self._solved(self._pulled(columns)))) / self.variance
        )

    def spread(self, slopes: np.ndarray) -> float:
        """The summed variance of other values, whose slopes are [values, parameters]."""
        columns = slopes.T.astype(float)
        if self.is_dual:
            return float((columns**2).sum() - (self._whitened(self._times(columns)) ** 2).sum())
        return float(self.variance * (self._whitened(columns) ** 2).sum())
