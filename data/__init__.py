"""Ray-traced scenarios, statistical models and files, as channels with unit noise variance."""

import math
import warnings
from pathlib import Path

from data.coupling import coupling_of, read_coupling
from data.files import open_file
from data.hexagons import HexagonalCells
from data.scenario import Scenario
from data.scenario_cells import ScenarioCells
from data.settings import ChannelSettings
from data.source import ChannelSource, UserPool
from data.statistical import StatisticalModel
from milac import System
from milac.support.moved import moved_names
from milac.support.overrides import with_fields

__all__ = [
    "ChannelSettings",
    "ChannelSource",
    "Scenario",
    "StatisticalModel",
    "UserPool",
    "coupling_of",
    "open_channels",
    "read_coupling",
    "with_carrier",
]
__getattr__ = moved_names(__name__)


def open_channels(
    settings: ChannelSettings | None = None, system: System | None = None
) -> ChannelSource:
    """The source that `settings` names. `system` gives the bandwidth, and a scenario's noise."""
    settings = settings or ChannelSettings()
    if settings.channels:
        return open_file(Path(settings.channels).expanduser(), settings)
    if settings.channel_model:
        model = HexagonalCells if settings.cells else StatisticalModel
        return model(settings, (system or System()).bandwidth_hz)
    return (ScenarioCells if settings.cells else Scenario)(settings, system or System())


def with_carrier(system: System, source: ChannelSource) -> System:
    """`system` at the carrier of a scenario, unless it was given one. A file names none."""
    own = source.carrier_hz if isinstance(source, Scenario | ScenarioCells) else None
    if own is None:
        return system
    if not system.is_carrier_given:
        return with_fields(system, carrier_hz=own)
    if not math.isclose(own, system.carrier_hz, rel_tol=0.01):
        warnings.warn(
            f"{source.name} was traced at {own / 1e9:g} GHz, but carrier_hz is set to "
            f"{system.carrier_hz / 1e9:g} GHz, which the circuit will use; leave the setting out "
            "to follow the scenario",
            stacklevel=2,
        )
    return system
