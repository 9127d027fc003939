"""What weights record of how they were made. A run's record holds its base's under "base"."""

from collections.abc import Iterator, Mapping
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # loading weights must not need the data's libraries
    from data import ChannelSource

PATH_SETTINGS = (
    "amplifier",
    "base",
    "board",
    "board_ports",
    "channels",
    "coupling",
    "model",
    "part_table",
    "problem",
    "scenario",
    "wiring",
)


def runs(provenance: Mapping[str, Any] | None) -> Iterator[Mapping[str, Any]]:
    """The last run, its base's run, and so on down through the shipped weights'."""
    while provenance:
        yield provenance
        provenance = provenance.get("base")


def may_have_seen(provenance: Mapping[str, Any], source: "ChannelSource") -> bool:
    """Whether any run may have trained on the users of `source`.

    A file's fingerprint covers only the subcarriers that were read, so for others its name counts.
    """
    read = source.settings
    for run in runs(provenance):
        used = run.get("settings", {})
        names = {PureWindowsPath(each or "").name for each in (used.get("channels"), read.channels)}
        is_elsewhere = (used.get("band"), used.get("subcarrier")) != (read.band, read.subcarrier)
        if run.get("channels") == source.fingerprint or (len(names) == 1 and is_elsewhere):
            return True
    return False


def trained_layers(provenance: Mapping[str, Any]) -> set[str]:
    """The layers that the last run and its `--base` runs trained; the rest were shipped."""
    found = set()
    for run in runs(provenance):
        found.add(run.get("trained", "paper").replace("predictor", "paper"))  # its released name
        if not run.get("settings", {}).get("base"):
            break
    return found


def portable(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """With each absolute path cut to its last part, since weights are passed on."""
    cleaned = dict(provenance)
    if isinstance(settings := cleaned.get("settings"), dict):
        # A Windows path takes either slash, so it reads the paths of any machine.
        paths = {name: PureWindowsPath(str(settings.get(name))) for name in PATH_SETTINGS}
        cleaned["settings"] = settings | {n: p.name or "." for n, p in paths.items() if p.root}
    if isinstance(cleaned.get("base"), dict):
        cleaned["base"] = portable(cleaned["base"])
    return cleaned
