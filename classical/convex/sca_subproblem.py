"""The convex subproblem of Algorithm 3, built once for each size and solved again and again."""

import threading
import warnings
from typing import NamedTuple

import cvxpy
import numpy as np

# A hundredth of the tolerance at which SCA stops.
SETTINGS = {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7, "max_threads": 1}


class FloorCones(NamedTuple):
    """With c = rows V, user k needs Re c_kk + slack_k >= ||(noise_k, t_k c_kj for j != k)||."""

    rows: np.ndarray  # scaled and turned so that c_kk = 1 at the incumbent; zero without a floor
    t: np.ndarray
    noise: np.ndarray
    slack: np.ndarray  # 1 without a floor, which keeps that cone's interior


class Surrogate(NamedTuple):
    """Both minorisers, in units in which the incumbent has sum(p) = R = P = EE = utility = 1.

    With V = Y diag(s), the rate's is 1 + Re <slope, V - V_0> - ||curvature (V - V_0)||^2.
    Centring it at the incumbent keeps its precision at any SINR.
    """

    incumbent: np.ndarray  # V_0
    slope: np.ndarray
    curvature: np.ndarray
    tangent: tuple[float, float]  # (c, d) of t <= c x - d y
    shares: tuple[float, float]  # of r and t in the utility
    static: float  # its share of the total power
    budget: float
    floors: FloorCones | None = None


def _real_form(A: np.ndarray) -> np.ndarray:
    return np.block([[A.real, -A.imag], [A.imag, A.real]])


class Subproblem:
    """max shares . (r, t) over V, p, r, t, x and y, as in the paper's per-weight program."""

    def __init__(self, users: int, has_floors: bool) -> None:
        self.clarabel_seconds = 0.0  # the rest of a solve's time is CVXPY's
        size = (2 * users, users)  # a complex matrix is its real part above its imaginary part
        self.V, self.p = cvxpy.Variable(size), cvxpy.Variable(users)
        r, t, x, y = (cvxpy.Variable() for _ in range(4))
        self.curvature = cvxpy.Parameter((2 * users, 2 * users))
        self.centre, self.slope = cvxpy.Parameter(size), cvxpy.Parameter(size)
        self.numbers = cvxpy.Parameter(8)
        offset, c, d, se_share, ee_share, dynamic, static, per_budget = (
            self.numbers[i] for i in range(8)
        )

        real, imaginary = self.V[:users], self.V[users:]
        V = cvxpy.bmat([[real, -imaginary], [imaginary, real]])
        powers = cvxpy.diag(cvxpy.hstack([self.p, self.p]))
        rate = (
            offset
            + cvxpy.sum(cvxpy.multiply(self.slope, self.V))
            - cvxpy.sum_squares(self.curvature @ self.V - self.centre)
        )
        self.problem = cvxpy.Problem(
            cvxpy.Maximize(se_share * r + ee_share * t),
            [
                r <= rate,
                t <= c * x - d * y,
                cvxpy.square(x) <= r,
                cvxpy.bmat([[powers, V.T], [V, np.eye(2 * users)]]) >> 0,
                dynamic * cvxpy.sum(self.p) + static <= y,
                per_budget * cvxpy.sum(self.p) <= 1,
                *(self._floor_cones(users) if has_floors else ()),
            ],
        )

    def _floor_cones(self, users: int) -> list[cvxpy.Constraint]:
        self.signal = cvxpy.Parameter((users, 2 * users))
        self.leak = cvxpy.Parameter((2 * users, 2 * users))
        self.noise, self.slack = cvxpy.Parameter(users), cvxpy.Parameter(users)
        signal = cvxpy.sum(cvxpy.multiply(self.signal, self.V.T), axis=1)
        leak = cvxpy.multiply(np.tile(1 - np.eye(users), (2, 1)), self.leak @ self.V)
        heard = cvxpy.hstack([self.noise[:, None], leak[:users], leak[users:]])
        return [cvxpy.SOC(signal + self.slack, heard, axis=1)]

    def solve(self, surrogate: Surrogate) -> tuple[np.ndarray, np.ndarray] | str:
        """(V, p), or why there is no accurate solution."""
        incumbent, slope = (np.vstack([M.real, M.imag]) for M in surrogate[:2])
        curvature = _real_form(surrogate.curvature)
        self.curvature.value, self.centre.value = curvature, curvature @ incumbent
        self.slope.value = slope
        if surrogate.floors is not None:
            rows, t, self.noise.value, self.slack.value = surrogate.floors
            self.signal.value = _real_form(rows)[: len(rows)]
            self.leak.value = _real_form(t[:, None] * rows)
        self.numbers.value = np.array(
            [
                1 - np.vdot(slope, incumbent),
                *surrogate.tangent,
                *surrogate.shares,
                1 - surrogate.static,
                surrogate.static,
                1 / surrogate.budget,
            ]
        )
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                # Without a warm start, no result depends on what was solved before it.
                self.problem.solve(cvxpy.CLARABEL, warm_start=False, enforce_dpp=True, **SETTINGS)
        except BaseException as error:  # a panic in Clarabel's Rust is not an Exception
            if isinstance(error, cvxpy.SolverError) or type(error).__name__ == "PanicException":
                return "solve failed"
            raise
        self.clarabel_seconds += getattr(self.problem.solver_stats, "solve_time", 0.0)
        if self.problem.status != cvxpy.OPTIMAL:
            return (
                "solve inaccurate"
                if self.problem.status == cvxpy.OPTIMAL_INACCURATE
                else "solve failed"
            )
        real, imaginary = np.split(np.asarray(self.V.value), 2)
        return real + 1j * imaginary, np.asarray(self.p.value)


_built = threading.local()


def subproblem(users: int, has_floors: bool = False) -> Subproblem:
    """This thread's problem for that many users."""
    problems = vars(_built).setdefault("problems", {})
    if (users, has_floors) not in problems:
        problems[users, has_floors] = Subproblem(users, has_floors)
    return problems[users, has_floors]
