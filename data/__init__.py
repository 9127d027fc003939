"""DeepMIMO scenarios and channel files, as channels with unit noise variance."""

from pathlib import Path

from data.files import open_file
from data.scenario import Scenario
from data.settings import ChannelSettings
from data.source import ChannelSource, UserPool
from milac import System

__all__ = ["ChannelSettings", "ChannelSource", "Scenario", "UserPool", "open_channels"]


def open_channels(
    settings: ChannelSettings | None = None, system: System | None = None
) -> ChannelSource:
    """The file or scenario that `settings` names. `system` gives a scenario's band and noise."""
    settings = settings or ChannelSettings()
    if settings.channels:
        return open_file(Path(settings.channels).expanduser(), settings)
    return Scenario(settings, system or System())
