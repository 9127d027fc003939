"""What a saved run or settings file says of the carrier: its frequency, and its phase."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from data import ChannelSettings, open_channels, with_carrier
from milac import System
from milac.support.command import say
from milac.support.options import check_fields, option
from milac.support.runs import recorded_identity


@dataclass(frozen=True, kw_only=True)
class CarrierSettings:
    assumed_carrier_hz: float | None = option(
        None,
        "the carrier that a run took by default; a carrier_hz of this value in its settings file "
        "counts as not given",
        above=0,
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
    if assumed is None and _is_saved_without("assumed_carrier_hz", flags["--config"]):
        own = unset if channels.channels else with_carrier(unset, open_channels(channels, unset))
        assumed = own.carrier_hz
        if assumed == system.carrier_hz and not channels.channels:
            say(
                f"{flags['--config']} does not record whether its carrier was given, so the "
                "carrier follows the scenario; add --carrier-hz to hold it"
            )
    return unset if system.carrier_hz == assumed else system


def as_saved(channels: ChannelSettings, flags: Mapping[str, str]) -> ChannelSettings:
    """`channels` with the stored phases, if a run from before `carrier_phase` saved --config."""
    config = flags.get("--config")
    if not config or "--carrier-phase" in flags or not _is_saved_without("carrier_phase", config):
        return channels
    return _with_stored_phases(channels, config, "add --carrier-phase auto")


def as_begun(channels: ChannelSettings, folder: Path) -> ChannelSettings:
    """`channels` with the stored phases, if the run in `folder` began with them."""
    begun = recorded_identity(folder)
    if not begun or begun.get("carrier_phase", "stored") != "stored":
        return channels
    return _with_stored_phases(channels, folder, "choose another --out")


def _with_stored_phases(channels: ChannelSettings, run: Path | str, remedy: str) -> ChannelSettings:
    if channels.carrier_phase != "auto":
        return channels
    if not (channels.channels or channels.channel_model):
        say(
            f"the run of {run} took its scenario's phases as stored, and this one does too; "
            f"{remedy} to have the carrier's phase added where it is missing"
        )
    return replace(channels, carrier_phase="stored")


def _is_saved_without(setting: str, config: str) -> bool:
    """Whether an earlier release wrote it. A typed file has no version."""
    names = re.findall(rb"^(\w+):", Path(config).expanduser().read_bytes(), re.M)
    return b"format_version" in names and setting.encode() not in names
