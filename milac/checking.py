"""The one check of a problem, whether it comes as a `Problem` or as a call's arguments."""

from typing import Any, NamedTuple

import numpy as np

from milac.architectures import BUILT_IN, DIGITAL, MILAC, Architecture, TunedMilac, architecture_of
from milac.arrays import Array, checked_channels, is_tensor, shaped_channels, with_subcarriers
from milac.cells import checked_cells
from milac.circuit.boards.board import Board
from milac.circuit.coupling import checked_coupling
from milac.circuit.layout import MAX_HUB, Layout, checked_layout, layout_of
from milac.circuit.lossy import band_frequencies
from milac.circuit.parts import Part, checked_bits, checked_part, is_stock
from milac.demands import Demands, checked_demands, checked_etas, checked_present, without_absent
from milac.design import Design
from milac.stages.amplifier import Amplifier
from milac.stages.array import AntennaArray
from milac.stages.channel import checked_covariance
from milac.stages.power_model import PowerModel
from milac.stages.utility import Utility
from milac.support.overrides import is_ours, overridden, refuse_overrides
from milac.system import System, checked_system

STAGES = {"amplifier": Amplifier, "power_model": PowerModel, "utility": Utility}
DEMANDS = frozenset({"band", "priorities", "min_rates"})  # the features that are no hardware
# What the model asks of an architecture. It would ignore any other member that a user replaces.
_HEEDED = ("static_power", "stream_powers", "rules", "verdicts", "relevant")


class Checked(NamedTuple):
    """A problem in the form that solvers take."""

    H: Array  # [samples, K, N], or with subcarriers; a tensor asks for a differentiable design
    given: Array  # the caller's H, whose kind and axes the design takes
    system: System
    eta: Any
    architecture: Architecture  # of a network of real parts, with their number
    demands: Demands | None
    features: frozenset[str]
    part: Part | None = None  # at the carrier
    layout: Layout | None = None
    bits: int | None = None
    array: AntennaArray = AntennaArray()
    S: np.ndarray | None = None
    amplifier: Amplifier | None = None  # at the system; None for the stock one
    power_model: PowerModel = PowerModel()
    utility: Utility = Utility()
    error: np.ndarray | None = None  # as from `checked_covariance`
    start: Design | None = None  # an earlier design to go on from, as a NumPy batch
    present: np.ndarray | None = None  # [samples, K]; the others have no channel and no floor
    board: Board | None = None  # with that part and that layout
    cells: int = 0  # if given, H is [samples, cells, cells x K, N]
    needs_all_floors: bool = False  # or else it asks for as many as can be met

    def take(self, rows: np.ndarray | slice) -> "Checked":
        """Those samples, as a batch."""
        error = self.error if self.error is None or len(self.error) == 1 else self.error[rows]
        demands, start = self.demands and self.demands.take(rows), self.start and self.start[rows]
        H, present = self.H[rows], None if self.present is None else self.present[rows]
        return self._replace(
            H=H, given=H, demands=demands, error=error, start=start, present=present
        )

    def with_present(self, present: np.ndarray) -> "Checked":
        """The others lose their channels and their floors."""
        H, demands = without_absent(self.H, present), self.demands
        demands = demands and demands._replace(min_rates=demands.min_rates * present)
        features = self.features - ({"min_rates"} if demands and not demands.has_floors else set())
        return self._replace(H=H, given=H, demands=demands, features=features, present=present)

    def on_fewer_chains(self, H: Array) -> "Checked":
        """For the channels of a part of the transmitter, whose stages keep their sizes."""
        architecture, (users, antennas) = self.architecture, self.H.shape[-2:]
        is_at_antennas = architecture.amplifies_last and not self.system.shifter_loss_db
        count = antennas if is_at_antennas else architecture.chains(self.system, users, antennas)
        return self._replace(H=H, given=H, amplifier=self.amplifier and self.amplifier.among(count))

    def alone(self) -> "Checked":
        """The problem of a single cell, without its axis of stations."""
        H = self.H[:, 0]
        return self._replace(H=H, given=H, cells=0)

    def traced(self, device: Any = None) -> "Checked":
        """With H as a tensor, which keeps the gradients of the caller's."""
        import torch  # slow to import

        H = self.given.reshape(self.H.shape) if is_tensor(self.given) else torch.tensor(self.H)
        # A caller's tensor may sit in memory that is not aligned.
        return self._replace(H=H.to(device, torch.cdouble, copy=is_tensor(self.given)))


def checked_problem(
    H: Array,
    system: System | None,
    weight: Any = 0.0,
    architecture: str = MILAC,
    priorities: Any = None,
    min_rates: Any = None,
    coupling: Any = None,
    *,
    is_lazy: bool = False,
    present: Any = None,
    cells: int | None = None,
    **hardware: Any,
) -> Checked:
    """For the arguments of `Problem`. If `is_lazy`, the kernel converts H and checks its values."""
    if cells is not None:
        others = hardware | {"coupling": coupling, "present": present}
        return _with_cells(H, cells, system, weight, architecture, priorities, min_rates, others)
    if present is not None:  # an absent user's row may hold anything, such as NaN
        shape = shaped_channels(H, band=True).shape
        present = checked_present(present, shape)
        H = H if is_tensor(H) else np.asarray(H)
        H = without_absent(H.reshape(shape), present).reshape(H.shape)
        asked = weight, architecture, priorities, min_rates, coupling
        problem = checked_problem(H, system, *asked, **hardware)
        return problem.with_present(present)._replace(given=H)
    system = checked_system(system)
    is_lazy = is_lazy and system.sleep_share is None
    batch = shaped_channels(H, band=True) if is_lazy else checked_channels(H, band=True)
    features = ["band"] if batch.ndim == 4 and batch.shape[1] > 1 else []
    kind = MILAC if type(architecture) is str and architecture == MILAC else _kind(architecture)
    if kind is not MILAC:
        features.append(str(kind) if BUILT_IN.get(kind) is kind else "own architecture")
        if "own architecture" in features:
            check_architecture(kind, hardware.get("amplifier") is not None)
        kind.chains(system, *batch.shape[-2:])  # which refuses a number that does not fit
    warns_for = system if kind is MILAC else None  # of the DACs' ceiling
    if demands := checked_demands(priorities, min_rates, batch.shape, warns_for):
        features += ["min_rates"] * (min_rates is not None and demands.has_floors)
        features += ["priorities"] * (priorities is not None and demands.has_priorities)
    if type(weight) is not float or weight != 0:
        etas = checked_etas(weight)
        weight = etas.tolist() if np.ndim(weight) else etas.item()
    problem = Checked(batch, H, system, weight, kind, demands, frozenset(features))
    if coupling is None and not hardware:
        return problem
    return _with_hardware(problem, coupling, **hardware)


def _with_cells(
    H: Array,
    cells: int,
    system: System | None,
    weight: Any,
    architecture: str,
    priorities: Any,
    min_rates: Any,
    others: dict[str, Any],
) -> Checked:
    """Of the `others`, several cells take an amplifier."""
    batch, system, kind = checked_cells(H, cells), checked_system(system), _kind(architecture)
    amplifier = others.pop("amplifier", None)
    unserved = {name: value is not None for name, value in others.items()} | {
        "weight": bool(np.ndim(weight) or checked_etas(weight).any()),
        "sleep_share": system.sleep_share is not None,
        'topology="stem"': system.topology == "stem" and kind is MILAC,
        f"the architecture {kind}": kind is not MILAC and kind is not DIGITAL,
    }
    if refused := [name for name, is_given in unserved.items() if is_given]:
        raise ValueError(
            f"cells does not combine with {refused[0]}; several cells take ideal MiLACs or digital "
            "arrays, with priorities, min_rates and an amplifier"
        )
    demands = checked_demands(priorities, min_rates, batch.shape, system if kind is MILAC else None)
    facts = {"cells": cells > 1, "digital": kind is DIGITAL}
    if demands:
        facts |= {"min_rates": demands.has_floors, "priorities": demands.has_priorities}
    features = frozenset(name for name, holds in facts.items() if holds)
    problem = Checked(batch, H, system, 0.0, kind, demands, features, cells=int(cells))
    return problem if amplifier is None else _with_hardware(problem, None, amplifier=amplifier)


def _kind(given: str) -> Architecture:
    """A copy of a built-in architecture is that one."""
    kind = architecture_of(given)
    stock = BUILT_IN.get(kind, kind)
    return stock if stock is kind or not overridden(kind) else kind


def check_architecture(architecture: Architecture, has_amplifier: bool) -> None:
    heeded = {*_HEEDED} - ({"stream_powers"} if has_amplifier else set())
    refuse_overrides(architecture, "which this problem's model would ignore", but=heeded)


def _with_hardware(
    problem: Checked,
    coupling: Any,
    parts: Part | None = None,
    wiring: Any = None,
    control_bits: int | None = None,
    error_covariance: Array = None,
    board: Board | None = None,
    **stages: Any,
) -> Checked:
    system, (users, antennas) = problem.system, problem.H.shape[-2:]
    own = _own_stages(stages, problem)
    features, bits = {*problem.features, *own}, checked_bits(control_bits)
    if "amplifier" in own and (
        not is_ours(type(own["amplifier"])) or overridden(stages["amplifier"])
    ):
        features.add("own amplifier")
    if isinstance(coupling, AntennaArray):
        features |= {"own array"} if "channels" in overridden(coupling) else set()
        own["array"], coupling = coupling, coupling.scattering(antennas, system.carrier_hz)
    if coupling is not None:
        features.add("coupling")
        own["S"] = checked_coupling(coupling, antennas)
    if error_covariance is not None:
        features.add("error_covariance")
        own["error"] = checked_covariance(error_covariance, problem.H.shape)
    if parts is not None or wiring is not None or board is not None:
        if problem.architecture is not MILAC:
            hardware = "real parts do" if board is None else "a board does"
            raise ValueError(f"{hardware} not combine with the architecture {problem.architecture}")
        if board is None:
            part = checked_part(parts, system.carrier_hz)
            wiring = "star" if wiring is None else wiring
            layout = checked_layout(wiring, users, antennas, system, "S" in own)
        else:
            own["board"] = board = _checked_board(board, parts, wiring, problem, "S" in own)
            part, layout = board.parts, board.layout
        if not is_stock(part) or board is not None:
            (board or part).check_band(
                band_frequencies(system, with_subcarriers(problem.H).shape[1])
            )
        architecture = TunedMilac.of(len(layout.slots), bits)
        own.update(part=part, layout=layout, bits=bits, architecture=architecture)
        features.update(["board" if board else "parts"], ["own part"] * (not is_stock(part)))
        features.update(["max_volts"] * bool(part.max_volts))
    elif bits:
        raise ValueError("control_bits applies only with parts, a wiring or a board")
    return problem._replace(**own, features=frozenset(features))


def _checked_board(
    board: Board, parts: Part | None, wiring: Any, problem: Checked, is_coupled: bool
) -> Board:
    """At the carrier, with any `parts` in place of its own."""
    if not isinstance(board, Board):
        raise ValueError(
            f"board must be a milac.Board, such as Board.crossbar(K, N), not {board!r}"
        )
    refuse_overrides(board, "which the model would ignore; state a layout or a part of your own")
    size, system = problem.H.shape[-2:], problem.system
    if (own := (board.users, board.antennas)) != size:
        raise ValueError(f"the board is for K, N = {own}, and the channels have {tuple(size)}")
    if system.topology == "stem":
        raise ValueError('a board has its own wiring, and does not combine with topology="stem"')
    if wiring is not None and not np.array_equal(layout_of(wiring, *size).ends, board.layout.ends):
        raise ValueError("a board has its own wiring, and this is another; leave it out")
    if is_coupled and board.ports > MAX_HUB:
        raise ValueError(f"coupled antennas join all {board.ports} ports; the limit is {MAX_HUB}")
    return (board if parts is None else board.with_parts(parts)).at(system.carrier_hz)


def _own_stages(stages: dict[str, Any], problem: Checked) -> dict[str, Any]:
    """Those that differ from the stock ones."""
    own = {}
    for name, stage in stages.items():
        if stage is not None and STAGES[name] not in type(stage).__mro__:
            kind = STAGES[name].__name__
            raise ValueError(f"{name} must be an instance of milac.{kind}, not {stage!r}")
        if stage is not None and (type(stage) is not STAGES[name] or vars(stage)):
            own[name] = stage.at(problem.system) if name == "amplifier" else stage
    if "utility" in own and np.any(problem.eta):
        raise ValueError(
            "weight blends the built-in utility with the SE; put a blend in your utility"
        )
    return own
