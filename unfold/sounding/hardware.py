"""The real parts that a sounder probes and serves with."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import torch

from milac import FiniteQ, System, Varactor
from milac.circuit.lossy import band_frequencies
from milac.circuit.parts import Part, checked_part
from milac.circuit.wirings import checked_wiring

KINDS: dict[str, Any] = {"Varactor": Varactor, "FiniteQ": FiniteQ}
COUPLED_PARTS = (
    "a learned estimator for real --parts has probes for isolated antennas, and takes no coupling"
)


class Hardware(NamedTuple):
    part: Part  # at its carrier
    wiring: np.ndarray  # [K + N, K + N]
    frequencies: np.ndarray  # [subcarriers or 1] hertz

    @classmethod
    def of(
        cls, parts: Part, wiring: Any, system: System, users: int, antennas: int, band: int | None
    ) -> "Hardware":
        part = checked_part(parts, system.carrier_hz)
        return cls(
            part, checked_wiring(wiring, users, antennas), band_frequencies(system, band or 1)
        )

    def stored_form(self) -> dict[str, Any]:
        part: Any = self.part
        if type(part) not in KINDS.values():
            raise ValueError(
                "a learned estimator's file holds a Varactor or a FiniteQ, and not "
                f"{type(part).__name__}; save its state_dict, and build the estimator in your own "
                "code"
            )
        arrays = {
            "wiring": torch.tensor(self.wiring),
            "frequencies": torch.tensor(self.frequencies),
        }
        return {"kind": type(part).__name__, "part": asdict(part), **arrays}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Hardware":
        part = KINDS[stored["kind"]](**stored["part"])
        return cls(part, stored["wiring"].numpy(), stored["frequencies"].numpy())

    def is_same(self, other: "Hardware") -> bool:
        return self.part == other.part and all(map(np.array_equal, self[1:], other[1:]))
