"""`Board`: what is fixed, the parts that go on it, and how a built one differs."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from milac.arrays import Array, is_tensor, like, to_numpy
from milac.circuit.boards.crossbar import Crossbar
from milac.circuit.boards.errors import FEED_ERRORS, PART_ERRORS, Errors, manufactured
from milac.circuit.boards.port_tables import Ports
from milac.circuit.boards.simulated import Simulated
from milac.circuit.coupling import checked_coupling
from milac.circuit.layout import Layout
from milac.circuit.parts import Part, Varactor, checked_part, is_stock
from milac.support.overrides import with_fields
from milac.support.storage import fingerprint
from milac.system import System, checked_system

if TYPE_CHECKING:
    from milac.circuit.boards.network import BoardNetwork


class Calibration(NamedTuple):
    """How well a twin fits. Errors are in dB against the power of the readings."""

    settings: int
    held_out: int  # settings that the first fit did not see; the twin itself has fitted all
    error_db: float  # of that fit on them, with the readings' noise
    drawn_error_db: float  # the same for the board before the calibration
    noise_db: float  # what the fit takes for noise, which includes what it cannot model
    expected_error_db: float  # in the directions where no beacon stands, by the posterior
    stuck: tuple[str, ...] = ()  # the parts that keep one value, as `Board.part_names` has them
    dead: tuple[str, ...] = ()  # those that are open or shorted

    def __str__(self) -> str:
        faults = {"stuck": self.stuck, "dead": self.dead}
        return (
            f"The twin fits {self.settings} settings. On {self.held_out} that were held out, its "
            f"error is {self.error_db:.1f} dB, against {self.drawn_error_db:.1f} dB before and a "
            f"noise of {self.noise_db:.1f} dB. Away from the beacons it expects "
            f"{self.expected_error_db:.1f} dB."
        ) + "".join(f" These parts seem {n}: {', '.join(v)}." for n, v in faults.items() if v)


@dataclass(frozen=True, eq=False, repr=False)
class Board:
    """A fixed linear network with places for tunable parts. `Problem(H, board=...)` tunes it.

    Capacitances are [..., K + N, K + N] in farads, as in a design. `errors` tell how a built board
    differs from its drawing, and `classical.calibrate` fits them.
    """

    fixed: Crossbar | Simulated
    parts: Part = Varactor()
    errors: Errors = field(default_factory=dict)
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.fixed, Crossbar | Simulated):
            raise ValueError(
                "make a Board with Board.crossbar, Board.from_touchstone or Board.load"
            )
        if not isinstance(self.parts, Part):
            raise ValueError(f"parts must be a part such as milac.Varactor(), not {self.parts!r}")
        errors = {name: np.array(values, float) for name, values in self.errors.items()}
        sizes = self.error_sizes()
        for name, values in errors.items():
            if name not in sizes:
                raise ValueError(f"this board's errors are {', '.join(sizes)}, and not {name!r}")
            if values.shape != (sizes[name],) or not np.isfinite(values).all():
                raise ValueError(f"the errors {name} must be {sizes[name]} finite numbers")
            values.flags.writeable = False
        vars(self)["errors"] = errors

    @classmethod
    def crossbar(
        cls,
        users: int,
        antennas: int,
        pitch_mm: float = 1.0,
        *,
        line_ohms: float = 50.0,
        permittivity: float = 2.8,
        loss_db_per_m: float = 4.0,
        parts: Part | None = None,
    ) -> Self:
        """A star on a grid of lines. `permittivity` is the effective one."""
        fixed = Crossbar(users, antennas, pitch_mm, line_ohms, permittivity, loss_db_per_m)
        return cls(fixed, Varactor() if parts is None else parts)

    @classmethod
    def from_touchstone(
        cls, path: str | os.PathLike[str], ports: Ports, *, parts: Part | None = None
    ) -> Self:
        """Any layout, from a file with a port for each stream, antenna and part.

        `ports` is a table with rows such as `1, stream 1`, `5, antenna 1` and `9, part`, or a list
        of those texts. A part's row may go on with what it joins, as in `stream 1, antenna 1`.
        """
        return cls(Simulated.read(path, ports), Varactor() if parts is None else parts)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, parts: Part | None = None) -> Self:
        """From `save`. A part of your own class is not in the file, so give it as `parts`."""
        from milac.circuit.boards import storage

        found = storage.read(Path(path).expanduser(), parts)
        return cls(found.fixed, found.parts, found.errors, found.calibration)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As one .npz file, with its errors and its calibration."""
        from milac.circuit.boards import storage

        storage.write(Path(path).expanduser(), self)

    def save_layout(self, stem: str | os.PathLike[str], frequencies_hz: Any) -> tuple[Path, Path]:
        """The fixed network alone, as the two files of `from_touchstone`: STEM.sNp and STEM.csv."""
        from milac.circuit.boards.export import write_layout

        return write_layout(self, Path(stem).expanduser(), _frequencies(frequencies_hz))

    @property
    def users(self) -> int:
        return self.fixed.users

    @property
    def antennas(self) -> int:
        return self.fixed.antennas

    @property
    def ports(self) -> int:
        return self.users + self.antennas

    @property
    def layout(self) -> Layout:
        return self.fixed.layout

    @cached_property
    def part_names(self) -> list[str]:
        """In the order of the upper triangle of a matrix of capacitances, by rows."""
        if isinstance(self.fixed, Simulated):
            return [f"port {port + 1}" for port in self.fixed.table.order[self.ports :]]
        names = self.port_names
        return [f"{names[a]} to {'ground' if a == b else names[b]}" for a, b in self.layout.ends.T]

    @property
    def port_names(self) -> list[str]:
        streams = [f"stream {k + 1}" for k in range(self.users)]
        return [*streams, *(f"antenna {n + 1}" for n in range(self.antennas))]

    def error_sizes(self) -> dict[str, int]:
        """The kinds of `errors` that it can have, and how many of each."""
        own = dict.fromkeys(PART_ERRORS, len(self.layout.slots))
        return own | dict.fromkeys(FEED_ERRORS, self.ports) | self.fixed.error_sizes()

    def with_parts(self, parts: Part) -> Self:
        """The same board with other parts. A calibrated one takes only another `max_volts`."""
        other = replace(self, parts=parts)
        if self.calibration and (carrier_hz := self.parts.carrier_hz):
            if _unrated(self.parts.at(carrier_hz)) != _unrated(parts.at(carrier_hz)):
                raise ValueError(
                    "this board was calibrated with other parts; only their max_volts may change"
                )
            return other.at(carrier_hz)
        return other

    def at(self, carrier_hz: float) -> Self:
        """With its parts set for that carrier."""
        part = checked_part(self.parts, carrier_hz)
        return self if part is self.parts else replace(self, parts=part)

    def as_built(self, seed: int = 0, spread: float = 1.0, system: System | None = None) -> Self:
        """With random manufacturing errors, such as 5% in each capacitance, times `spread`."""
        if not 0 <= spread <= 10:
            raise ValueError(f"spread must lie between 0 and 10, not {spread!r}")
        own = self.at_carrier(system)
        errors = manufactured(self.error_sizes(), own.parts, seed, spread)
        return replace(self, errors=errors, calibration=None)

    def at_carrier(self, system: System | None = None) -> Self:
        """At that system's, or else at its parts' own, or else at the default."""
        carrier_hz = self.parts.carrier_hz if system is None else None
        return self.at(carrier_hz or checked_system(system).carrier_hz)

    def network(self, hertz: np.ndarray, coupling: np.ndarray | None = None) -> "BoardNetwork":
        """Its stage of the model at the frequencies [M], once it is `at` its carrier."""
        from milac.circuit.boards.network import BoardNetwork  # PyTorch is slow to import

        self.check_band(hertz)
        return BoardNetwork(self.layout, self.parts, hertz, coupling, board=self)

    def check_band(self, hertz: np.ndarray) -> None:
        self.fixed.check_band(hertz)
        self.parts.check_band(hertz)

    def part_values(self, capacitance: Array) -> Array:
        """[..., parts] in the order of `part_names`, from a matrix for each setting."""
        matrices, (first, second) = to_numpy(capacitance), self.layout.ends
        if matrices.shape[-2:] != (self.ports, self.ports) or matrices.dtype.kind != "f":
            raise ValueError(
                f"this board takes capacitances [..., {self.ports}, {self.ports}] in farads, not "
                f"{matrices.dtype} of shape {list(matrices.shape)}"
            )
        values = matrices[..., first, second]
        is_whole = np.isfinite(values).all() and values.all()
        if not is_whole or np.count_nonzero(np.triu(matrices)) != values.size:
            raise ValueError(
                "the capacitances do not fit this board's wiring: each of its parts needs a "
                "finite one, and every other entry must be 0"
            )
        return capacitance[..., first, second] if is_tensor(capacitance) else values

    def bias_volts(self, capacitance: Array, system: System | None = None) -> np.ndarray:
        """[..., parts] what sets those capacitances, in the order of `part_names`."""
        part: Any = self.at_carrier(system).parts
        if not hasattr(part, "bias_volts"):
            raise ValueError(f"{type(part).__name__} has no bias voltage")
        return np.asarray(part.bias_volts(to_numpy(self.part_values(capacitance))))

    def mapping(
        self,
        capacitance: Array,
        frequency_hz: float | None = None,
        system: System | None = None,
        coupling: Array = None,
    ) -> Array:
        """F [..., N, K], by default at the carrier. Differentiable in torch.

        Behind antennas with the scattering matrix `coupling`, their currents take its place.
        """
        S = None if coupling is None else checked_coupling(coupling, self.antennas)
        network, farads = self._prepared(capacitance, frequency_hz, system, S)
        F = network.currents(network.voltages(farads))
        return like(F.reshape(*np.shape(capacitance)[:-2], *F.shape[2:]), capacitance)

    def scattering(
        self, capacitance: Array, frequency_hz: float | None = None, system: System | None = None
    ) -> Array:
        """Theta, like `capacitance`."""
        network, farads = self._prepared(capacitance, frequency_hz, system, None)
        return like(network.scattering(farads).reshape(np.shape(capacitance)), capacitance)

    def _prepared(
        self, capacitance: Array, hertz: float | None, system: System | None, S: np.ndarray | None
    ) -> tuple["BoardNetwork", Any]:
        import torch  # slow to import

        own, values = self.at_carrier(system), torch.as_tensor(self.part_values(capacitance))
        hertz = own.parts.carrier_hz if hertz is None else float(hertz)
        return own.network(_frequencies(hertz), S), values.double().reshape(-1, values.shape[-1])

    @cached_property
    def fingerprint(self) -> str:
        """Of all that changes a design."""
        fixed: Any = self.fixed
        own = fixed if isinstance(fixed, Crossbar) else [fixed.hertz, fixed.S, fixed.table]
        is_told = is_stock(self.parts) or hasattr(self.parts, "fingerprint")
        part = self.parts if is_told else repr(self.at_carrier().parts.signature())
        return fingerprint(own, part, sorted(self.errors.items()))

    def __repr__(self) -> str:
        state = ", calibrated" if self.calibration else ", with errors" * bool(self.errors)
        return (
            f"Board({self.fixed.description}, K = {self.users}, N = {self.antennas}, "
            f"{len(self.layout.slots)} x {type(self.parts).__name__}{state})"
        )


def _unrated(part: Part) -> tuple[object, ...]:
    return (with_fields(part, max_volts=None) if part.max_volts else part).signature()


def _frequencies(hertz: Any) -> np.ndarray:
    found = np.atleast_1d(np.asarray(hertz, float))
    if found.ndim != 1 or not (len(found) and np.isfinite(found).all() and found.min() > 0):
        raise ValueError(f"a frequency must be a positive number of hertz, not {hertz!r}")
    return found
