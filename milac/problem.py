"""What is asked of a solver: channels, hardware, demands and a utility."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np

from milac.arrays import Array, aligned, copied, is_tensor
from milac.checking import Checked, checked_problem
from milac.circuit.boards.board import Board
from milac.circuit.parts import Part
from milac.design import Design
from milac.stages.amplifier import Amplifier
from milac.stages.power_model import PowerModel
from milac.stages.utility import Utility
from milac.system import System


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """For H [K, N], [samples, K, N] or [samples, subcarriers, K, N]. It keeps copies of its arrays.

    `architecture` is a name, such as "digital". `parts` make a MiLAC's network real, by default
    with the `wiring` "star". A `board` lays them out, and has its own unless `parts` are given.
    `coupling` is the array's scattering matrix, or an `AntennaArray`. `error_covariance`
    [..., K, N, N] adds alpha tr(W^H C_k W) to user k's noise. `weight` is the paper's eta, and
    `priorities` and `min_rates` are a number, [K] or [samples, K]. `present` marks the users who
    are there, likewise; the others get no power, and their channels and minimum rates do not count.

    With `cells` = C, H is [C, C K, N] or [samples, C, C K, N]. H[b, u] is the row from station b to
    user u, and station b serves the users b K to b K + K - 1 within its own budget. The EE is the
    network's, and `priorities` and `min_rates` have C K entries.
    """

    H: Array
    system: System | None = None
    _: KW_ONLY
    architecture: str = "milac"
    parts: Part | None = None
    wiring: Any = None
    board: Board | None = None
    control_bits: int | None = None
    coupling: Any = None
    amplifier: Amplifier | None = None
    power_model: PowerModel | None = None
    utility: Utility | None = None
    priorities: Any = None
    min_rates: Any = None
    error_covariance: Array = None
    weight: Any = 0.0
    present: Any = None
    cells: int | None = None
    checked: Checked = field(init=False)  # what solvers take

    def __post_init__(self) -> None:
        given = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        checked = checked_problem(**given)
        for name, value in given.items():
            if name == "H" or isinstance(value, np.ndarray) or is_tensor(value):
                vars(self)[name] = copied(value)
        H = aligned(checked.H.copy())
        own = copied(checked.given) if is_tensor(self.H) else H.reshape(np.shape(self.H))
        vars(self).update(system=checked.system, checked=checked._replace(H=H, given=own))

    @property
    def features(self) -> frozenset[str]:
        """All in which it differs from the paper's problem. A solver accepts a set of these."""
        return self.checked.features

    def score(self, design: Design) -> Design:
        """The same transmitter on this problem's hardware and channels, with its own powers.

        A tuned design keeps its capacitances. An ideal network that was made for other antennas
        is built as it is, and connected to these.
        """
        from milac.scoring import scored  # PyTorch is slow to import

        return scored(self.checked, design)

    def __repr__(self) -> str:
        return f"Problem(H {list(self.H.shape)}, {', '.join(sorted(self.features)) or 'plain'})"
