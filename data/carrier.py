"""Whether a command's carrier was chosen, or was filled into a saved settings file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from data import ChannelSettings, open_channels, with_carrier
from milac import System
from milac.support.command import say
from milac.support.options import check_fields, option


@dataclass(frozen=True, kw_only=True)
class CarrierSettings:
    assumed_carrier_hz: float | None = option(
        None, "runs save this: a settings file's carrier_hz of this value was not given", above=0
    )

    def __post_init__(self) -> None:
        check_fields(self)


def carrier_record(asked: System, used: System) -> dict[str, float | None]:
    """What a run saves beside its settings, where it filled the carrier of `asked` in."""
    return {"assumed_carrier_hz": None if asked.is_carrier_given else used.carrier_hz}


def as_given(
    system: System, channels: ChannelSettings, saved: CarrierSettings, flags: Mapping[str, str]
) -> System:
    """`system` without a carrier that an earlier run filled into the --config file."""
    if "--carrier-hz" in flags or not system.is_carrier_given:
        return system
    unset, assumed = replace(system, carrier_hz=System.carrier_hz), saved.assumed_carrier_hz
    if assumed is None and _is_saved_without_record(flags["--config"]):
        own = unset if channels.channels else with_carrier(unset, open_channels(channels, unset))
        assumed = own.carrier_hz
        if assumed == system.carrier_hz and not channels.channels:
            say(
                f"{flags['--config']} does not record whether its carrier was given, so the "
                "carrier follows the scenario; add --carrier-hz to hold it"
            )
    return unset if system.carrier_hz == assumed else system


def _is_saved_without_record(config: str) -> bool:
    """Whether an earlier release wrote it. A typed file has no version."""
    names = re.findall(rb"^(\w+):", Path(config).expanduser().read_bytes(), re.M)
    return b"format_version" in names and b"assumed_carrier_hz" not in names
