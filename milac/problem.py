"""What is asked of a solver: channels, hardware, demands and a utility."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np

from milac.architectures import BUILT_IN, MILAC, Architecture, TunedMilac, architecture_of
from milac.arrays import Array, checked_channels, copied, is_tensor
from milac.circuit.coupling import checked_coupling
from milac.circuit.layout import Layout, checked_layout
from milac.circuit.parts import Part, checked_bits, checked_part, is_stock
from milac.demands import Demands, checked_demands, checked_etas
from milac.design import Design
from milac.power import hybrid_chains
from milac.stages.amplifier import Amplifier
from milac.stages.array import AntennaArray
from milac.stages.channel import checked_covariance
from milac.stages.power_model import PowerModel
from milac.stages.utility import Utility
from milac.support.overrides import overridden, refuse_overrides
from milac.system import System, checked_system

STAGES = {"amplifier": Amplifier, "power_model": PowerModel, "utility": Utility}
# What the model asks of an architecture. It would ignore any other member that a user replaces.
_HEEDED = ("static_power", "stream_powers", "rules", "verdicts", "relevant")


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """For H [K, N], [samples, K, N] or [samples, subcarriers, K, N]. It keeps copies of its arrays.

    `architecture` is a name, such as "digital". `parts` make a MiLAC's network real, by default
    with the `wiring` "star". `coupling` is the array's scattering matrix, or an `AntennaArray`.
    `error_covariance` [..., K, N, N] adds alpha tr(W^H C_k W) to user k's noise. `weight` is the
    paper's eta, and the demands are a number, [K] or [samples, K].
    """

    H: Array
    system: System | None = None
    _: KW_ONLY
    architecture: str = "milac"
    parts: Part | None = None
    wiring: Any = None
    control_bits: int | None = None
    coupling: Any = None
    amplifier: Amplifier | None = None
    power_model: PowerModel | None = None
    utility: Utility | None = None
    priorities: Any = None
    min_rates: Any = None
    error_covariance: Array = None
    weight: Any = 0.0
    checked: "Checked" = field(init=False)

    def __post_init__(self) -> None:
        vars(self)["checked"] = checked = _checked(self)
        for each in fields(self):
            value = getattr(self, each.name)
            if each.name == "H" or isinstance(value, np.ndarray) or is_tensor(value):
                vars(self)[each.name] = copied(value)
        vars(self)["system"] = checked.system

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

        return scored(self.checked, design, self.H)

    def __repr__(self) -> str:
        return f"Problem(H {list(self.H.shape)}, {', '.join(sorted(self.features)) or 'plain'})"


@dataclass(frozen=True, eq=False)
class Checked:
    """A problem in the form that solvers take."""

    H: np.ndarray  # [samples, K, N], or with subcarriers
    system: System
    architecture: Architecture  # of a network of real parts, with their number
    part: Part | None  # at the carrier
    layout: Layout | None
    bits: int | None
    array: AntennaArray
    S: np.ndarray | None
    amplifier: Amplifier
    power_model: PowerModel
    utility: Utility
    demands: Demands | None
    error: np.ndarray | None  # as from `checked_covariance`
    eta: Any
    features: frozenset[str]

    @property
    def wiring(self) -> Any:
        """As the tuners take it."""
        assert self.layout is not None
        is_stem = self.system.topology == "stem"
        return "stem" if is_stem else self.layout.matrix(np.ones(len(self.layout.slots)))


def _checked(given: Problem) -> Checked:
    system, H = checked_system(given.system), checked_channels(given.H, band=True)
    H, (users, antennas) = checked_channels(H.copy(), band=True), H.shape[-2:]
    architecture, stages = architecture_of(given.architecture), _stages(given)
    etas, (array, S) = checked_etas(given.weight), _array(given.coupling, antennas, system)
    warns_for = system if architecture is MILAC else None  # of the DACs' ceiling
    demands = checked_demands(given.priorities, given.min_rates, H.shape, warns_for)
    error, is_built_in = given.error_covariance, BUILT_IN.get(architecture) is architecture
    features: dict[str, Any] = {
        str(architecture): is_built_in and architecture is not MILAC,
        "own architecture": not is_built_in,
        "band": H.ndim == 4,
        "priorities": demands is not None and (demands.priorities != 1).any(),
        "min_rates": demands is not None and demands.has_floors,
        "coupling": S is not None,
        "own array": "channels" in overridden(array),
        "error_covariance": error is not None,
    }
    features |= {
        name: type(each) is not STAGES[name] or vars(each) for name, each in stages.items()
    }
    if features["utility"] and etas.any():
        raise ValueError("weight blends the stock utility with the SE; put a blend in your utility")
    check_architecture(architecture, bool(features["amplifier"]))
    hybrid_chains(system, users, antennas)

    part, layout, bits = None, None, checked_bits(given.control_bits)
    if given.parts is not None or given.wiring is not None:
        if architecture is not MILAC:
            raise ValueError(f"real parts do not combine with the architecture {architecture}")
        wiring = "star" if given.wiring is None else given.wiring
        part = checked_part(given.parts, system.carrier_hz)
        layout = checked_layout(wiring, users, antennas, system, S is not None)
        architecture = TunedMilac.of(len(layout.slots), bits)
        features |= {"parts": True, "own part": not is_stock(part), "max_volts": part.max_volts}
    elif bits:
        raise ValueError("control_bits applies only with parts or a wiring")
    return Checked(
        H=H,
        system=system,
        architecture=architecture,
        part=part,
        layout=layout,
        bits=bits,
        array=array,
        S=S,
        amplifier=stages["amplifier"].at(system),
        power_model=stages["power_model"],
        utility=stages["utility"],
        demands=demands,
        error=None if error is None else checked_covariance(error, H.shape),
        eta=etas.tolist() if np.ndim(given.weight) else etas.item(),
        features=frozenset(name for name, is_there in features.items() if is_there),
    )


def check_architecture(architecture: Architecture, has_amplifier: bool) -> None:
    heeded = {*_HEEDED} - ({"stream_powers"} if has_amplifier else set())
    refuse_overrides(architecture, "which this problem's model would ignore", but=heeded)


def _stages(given: Problem) -> dict[str, Any]:
    stages = {}
    for name, kind in STAGES.items():
        stages[name] = kind() if (own := getattr(given, name)) is None else own
        if not isinstance(stages[name], kind):
            raise ValueError(f"{name} must be an instance of milac.{kind.__name__}, not {own!r}")
    return stages


def _array(coupling: Any, antennas: int, system: System) -> tuple[AntennaArray, np.ndarray | None]:
    is_stage = isinstance(coupling, AntennaArray)
    S = coupling.scattering(antennas, system.carrier_hz) if is_stage else coupling
    S = None if S is None else checked_coupling(S, antennas)
    return coupling if is_stage else AntennaArray(), S
