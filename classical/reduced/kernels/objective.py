"""`classical.objective` for kernels, on a row of `Objective.table()`, in lanes or plain."""

from typing import Any

import numpy as np
import torch

from classical.minorisers import TINY
from classical.objective import CHANNEL_FIELDS, USER_FIELDS, Objective
from classical.vector.compiling import inlined
from classical.vector.lanes import Real, real
from classical.vector.views import Vector, size
from milac import System, static_power
from milac.checking import Checked
from milac.demands import Demands
from milac.support.overrides import cached_for_ours

ALPHA, BUDGET, STATIC, PA_EFFICIENCY, SE_WORTH, EE_WORTH = map(
    CHANNEL_FIELDS.index, ("alpha", "budget", "static", "pa_efficiency", "se_worth", "ee_worth")
)
_FOR_CHANNEL, _FOR_USER = len(CHANNEL_FIELDS), len(USER_FIELDS)
_PRIORITIES, _FLOORS = map(USER_FIELDS.index, ("priorities", "floors"))


@cached_for_ours
def plain_objective(
    system: System, users: int, antennas: int, for_ee: bool = True, architecture: str = "milac"
) -> np.ndarray:
    """A table of one row, which stands for every channel."""
    static_w = static_power(system, users, antennas, architecture).total
    objective = Objective.of(system, static_w, torch.empty(1, users, antennas))
    return (objective if for_ee else objective.for_se()).table().numpy()


def objective_table(
    system: System,
    users: int,
    antennas: int,
    demands: Demands | None,
    for_ee: bool = True,
    architecture: str = "milac",
) -> np.ndarray:
    """`plain_objective` with the demands, in a few microseconds."""
    plain = plain_objective(system, users, antennas, for_ee, architecture)
    if demands is None:
        return plain
    table = plain.repeat(max(map(len, demands)), 0)
    table[:, _FOR_CHANNEL:-users], table[:, -users:] = demands.for_solvers()
    return table


def problem_table(problem: Checked) -> np.ndarray:
    """`objective_table` for a problem's EE."""
    users, antennas = problem.H.shape[-2:]
    return objective_table(
        problem.system, users, antennas, problem.demands, True, problem.architecture
    )


def user_columns(objectives: np.ndarray, name: str) -> np.ndarray:
    """[rows, K] the view of one of USER_FIELDS."""
    users = (objectives.shape[1] - _FOR_CHANNEL) // _FOR_USER
    first = _FOR_CHANNEL + USER_FIELDS.index(name) * users
    return objectives[:, first : first + users]


def rows_for(objectives: np.ndarray, channels: slice | np.ndarray) -> np.ndarray:
    return objectives[channels] if len(objectives) > 1 else objectives


@inlined
def row_length(users: int) -> int:
    return _FOR_CHANNEL + _FOR_USER * users


@inlined
def row_of(objectives: np.ndarray, channel: int) -> int:
    return min(channel, len(objectives) - 1)


@inlined
def priority(objective: Any, users: int, k: int) -> Any:
    return objective[_FOR_CHANNEL + _PRIORITIES * users + k]


@inlined
def set_priority(objective: np.ndarray, users: int, k: int, value: float) -> None:
    objective[_FOR_CHANNEL + _PRIORITIES * users + k] = value


@inlined
def plain_row(objective: np.ndarray, spread: Vector, users: int) -> None:
    """Fill all lanes with the channel's fields, for that many users without demands."""
    for column in range(_FOR_CHANNEL):
        spread[column] = real(objective[column])
    for k in range(users):
        spread[_FOR_CHANNEL + _PRIORITIES * users + k] = real(1.0)


@inlined
def scale_priority(objective: Vector, users: int, k: int, factor: Real) -> None:
    objective[_FOR_CHANNEL + _PRIORITIES * users + k] = factor * priority(objective, users, k)


@inlined
def floor(objective: Any, users: int, k: int) -> Any:
    return objective[_FOR_CHANNEL + _FLOORS * users + k]


@inlined
def set_floor(objective: np.ndarray, users: int, k: int, value: float) -> None:
    objective[_FOR_CHANNEL + _FLOORS * users + k] = value


@inlined
def rate_of(objective: Vector, rates: Vector) -> Real:
    rate = real(0.0)
    for k in range(size(rates)):
        rate += priority(objective, size(rates), k) * rates[k]
    return rate


@inlined
def balanced_power(objective: Any) -> Any:
    return objective[STATIC] * objective[PA_EFFICIENCY] / objective[ALPHA]


@inlined
def total_power(objective: Any, p_sum: Any) -> Any:
    return objective[ALPHA] * p_sum / objective[PA_EFFICIENCY] + objective[STATIC]


@inlined
def utility(objective: Any, rate: Any, power: Any) -> Any:
    return rate * (objective[SE_WORTH] + objective[EE_WORTH] / power)


@inlined
def price(objective: Any, rate: Any, power: Any) -> Any:
    worth = (objective[SE_WORTH] * power + objective[EE_WORTH]) * objective[PA_EFFICIENCY]
    return objective[EE_WORTH] * (rate + TINY) / (power * worth)
