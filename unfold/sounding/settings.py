"""What a sounder is built for, and the flags that train one."""

from dataclasses import dataclass
from typing import Any

from milac.support.command import refuse_changed
from milac.support.options import check_fields, option

MAX_SLOTS = 64
TYPICAL_W = 0.01  # of a served stream, by which its leak into another user is judged


@dataclass(frozen=True, kw_only=True)
class SoundingSettings:
    slots: int | None = option(
        None, "train a learned channel estimator for this many pilot slots", low=1, high=MAX_SLOTS
    )
    modes: int = option(
        1024, "typical angular spectra in the estimator's prior of the site", low=1, high=1 << 14
    )
    fixed_slots: int = option(
        1,
        "first slots whose probes are not adaptive; the prior weighs their pilots together",
        low=1,
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if self.slots is None:
            refuse_changed(self, ["modes", "fixed_slots"], "applies only with --slots")
        elif self.fixed_slots > self.slots:
            raise ValueError("--fixed-slots must not exceed --slots")


def training_defaults(given: dict[str, Any]) -> dict[str, Any]:
    """What --slots makes of the settings that are not given. A step costs as slots^2."""
    if not (slots := given.get("slots")) or not 1 <= slots <= MAX_SLOTS:
        return {}
    steps = min(2000, max(100, round(6400 / slots**2)))
    return {
        "steps": steps,
        "validate_every": -(-given.get("steps", steps) // 4),
        "batch_size": 64,
        "learning_rate": 0.02,
        "train_samples": 16_384,
        "layers": 2,
        "hidden": 16,
    }


@dataclass(frozen=True, kw_only=True)
class SounderShape:
    users: int = option(4, "K, which is also the number of chains", low=1)
    antennas: int = option(64, "N", low=1)
    array_rows: int = option(1, "rows of a planar array", low=1)
    slots: int = option(2, "slots of pilots that it is trained for", low=1, high=MAX_SLOTS)
    fixed_slots: int = option(1, "the first of them, whose probes are not adaptive", low=1)
    layers: int = option(2, "layers for each slot", low=1)
    hidden: int = option(16, "width of their policy", low=0)
    modes: int = option(1024, "of the site's prior", low=1)

    def __post_init__(self) -> None:
        check_fields(self)
        if self.fixed_slots > self.slots:
            raise ValueError("fixed_slots must not exceed slots")
        if self.antennas % self.array_rows or self.users > self.antennas:
            raise ValueError(
                "array_rows must divide the antennas, and the users not outnumber them"
            )

    def layers_after(self, slot: int) -> range:
        """The policy's rows. The fixed slots' layers run together, after the last of them."""
        own = min(slot, self.slots - 1)
        return range(0 if slot < self.fixed_slots else own * self.layers, (own + 1) * self.layers)
