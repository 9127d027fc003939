"""The flags that turn real amplifiers on, in both commands."""

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from milac.amplifiers.measured import MeasuredAmplifier
from milac.amplifiers.memoryless import (
    HIGHEST_PEAK_DBM,
    LOWEST_PEAK_DBM,
    ClassB,
    Doherty,
    MemorylessAmplifier,
    Rapp,
)
from milac.support.command import flag, suggestion
from milac.support.options import check_fields, option
from milac.support.storage import fingerprint, stamped

KINDS: dict[str, type[ClassB]] = {"class-b": ClassB, "doherty": Doherty, "rapp": Rapp}
_OF_CURVES = {
    "peak_efficiency": "peak_efficiency",
    "rapp_smoothness": "smoothness",
    "doherty_backoff_db": "backoff_db",
}


@dataclass(frozen=True, kw_only=True)
class AmplifierSettings:
    amplifier: str | None = option(
        None,
        "class-b, doherty, rapp, or a file with a power sweep or with input and output samples "
        "(default: the paper's linear amplifiers)",
    )
    peak_dbm: float | None = option(
        None,
        "peak output of all amplifiers together (default: an evaluation takes each architecture's "
        "best on training users, and a training covers a range; a power sweep has its own)",
        low=LOWEST_PEAK_DBM,
        high=HIGHEST_PEAK_DBM,
    )
    peak_efficiency: float | None = option(
        None, "an amplifier's efficiency at its peak (default: 0.785)", low=0.01, high=1
    )
    rapp_smoothness: float | None = option(
        None, "Rapp's p (default: 2 for rapp, and a sharp limit for the others)", low=0.5, high=100
    )
    doherty_backoff_db: float | None = option(
        None, "back-off of a Doherty's second peak of efficiency (default: 6)", low=0, high=20
    )
    efficiency_curve: Literal["class-b", "doherty"] | None = option(
        None, "the efficiency of an amplifier whose file has no DC power"
    )
    isolator_db: float | None = option(
        None, "loss of the isolator behind each amplifier (default: 0)", low=0, high=30
    )

    def __post_init__(self) -> None:
        check_fields(self)
        is_file = self.amplifier is not None and self._kind is None
        curve = KINDS.get(self.efficiency_curve or "") if is_file else self._kind
        needs = {
            "efficiency_curve": (is_file, "a file as --amplifier"),
            "peak_efficiency": (curve, "--efficiency-curve"),
            "rapp_smoothness": (self._kind, "--amplifier class-b, doherty or rapp"),
            "doherty_backoff_db": (curve is Doherty, "a Doherty amplifier or efficiency curve"),
        }
        for name in (name for name in AMPLIFIER_SETTINGS if getattr(self, name) is not None):
            holds, need = needs.get(name, (True, "")) if self.amplifier else (False, "--amplifier")
            if not holds:
                raise ValueError(f"{flag(name)} applies only with {need}")

    @property
    def _kind(self) -> type[ClassB] | None:
        return KINDS.get(str(self.amplifier).lower().replace("_", "-").replace("classb", "class-b"))

    def chosen_amplifier(self) -> MemorylessAmplifier | None:
        """It may lack a size."""
        if self.amplifier is None:
            return None
        given = {own: getattr(self, name) for name, own in _OF_CURVES.items()}
        figures = {name: value for name, value in given.items() if value is not None}
        common: dict[str, Any] = {"peak_dbm": self.peak_dbm, "isolator_db": self.isolator_db or 0.0}
        if self._kind:
            return self._kind(**figures, **common)
        if not (path := Path(self.amplifier).expanduser()).exists():
            raise ValueError(
                f"--amplifier takes {', '.join(KINDS)} or a file, and {self.amplifier} does not "
                f"exist{suggestion(self.amplifier, [*KINDS])}"
            )
        curve = KINDS[self.efficiency_curve](**figures) if self.efficiency_curve else None
        return replace(_measured(*stamped(path), curve), **common)

    def amplifier_inputs(self) -> dict[str, str]:
        """What a run's folder must match."""
        if self.amplifier is None or self._kind:
            return {}
        return {"the amplifier's file": fingerprint(Path(self.amplifier).expanduser().read_bytes())}


@lru_cache(maxsize=2)
def _measured(path: Path, _modified: int, curve: ClassB | None) -> MeasuredAmplifier:
    return MeasuredAmplifier.from_file(path, efficiency=curve)


AMPLIFIER_SETTINGS = tuple(each.name for each in fields(AmplifierSettings))
