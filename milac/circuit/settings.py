"""The flags that turn real parts on, in both commands."""

from dataclasses import dataclass
from typing import Any, Literal

from milac.circuit.parts import FiniteQ, Varactor
from milac.support.options import check_fields, option

_OF_PART = {
    "varactor": {
        "part_ohms": "ohms",
        "part_shunt_h": "shunt_h",
        "part_series_h": "series_h",
        "part_lowest_f": "lowest_f",
        "part_highest_f": "highest_f",
        "part_max_volts": "max_volts",
    },
    "finite-q": {"part_q": "q"},
}


@dataclass(frozen=True, kw_only=True)
class PartSettings:
    parts: Literal["ideal", "varactor", "finite-q"] = option("ideal", "the MiLAC's admittances")
    wiring: str | None = option(None, "full, stem, star or a saved file (default: star)")
    control_bits: int | None = option(
        None, "control resolution of each part in bits (default: continuous)", low=1, high=16
    )
    part_ohms: float | None = option(None, "a varactor's R (default: 1)", low=0, high=1e4)
    part_shunt_h: float | None = option(
        None, "a varactor's L1 (default: 2.5e-9 at 3.5 GHz)", above=0
    )
    part_series_h: float | None = option(
        None, "a varactor's L2 (default: 0.7e-9 at 3.5 GHz)", low=0
    )
    part_lowest_f: float | None = option(
        None, "a varactor's lowest C (default: 0.47e-12 at 3.5 GHz)", above=0
    )
    part_highest_f: float | None = option(
        None, "a varactor's highest C (default: 2.35e-12 at 3.5 GHz)", above=0
    )
    part_max_volts: float | None = option(
        None, "limit on a varactor's peak voltage (default: none)", above=0
    )
    part_q: float | None = option(None, "a finite-Q part's Q (default: 50)", above=0)

    def __post_init__(self) -> None:
        check_fields(self)
        for name, value in vars(self).items():
            owners = [kind for kind, names in _OF_PART.items() if name in names] or [*_OF_PART]
            if name != "parts" and value is not None and self.parts not in owners:
                raise ValueError(
                    f"--{name.replace('_', '-')} applies only with --parts {' or '.join(owners)}"
                )

    def options(self) -> dict[str, Any]:
        """The keyword arguments for `tune`; none for ideal parts."""
        if self.parts == "ideal":
            return {}
        given = {own: getattr(self, name) for name, own in _OF_PART[self.parts].items()}
        kind = Varactor if self.parts == "varactor" else FiniteQ
        part = kind(**{name: value for name, value in given.items() if value is not None})
        return {"parts": part, "wiring": self.wiring or "star", "control_bits": self.control_bits}
