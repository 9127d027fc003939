"""Settings of train.py that cannot change the problem that the others pick."""

import warnings
from collections.abc import Collection, Iterator
from typing import Any

from milac.pilots import PILOT_FIGURES
from milac.support.command import flag
from milac.support.running import RunSettings
from unfold.black_boxes.settings import BLACK_BOXES

HYBRIDS = "it is for the hybrid baselines, which train nothing"
STATING = ("problem", "amplifier", "board", "part_table")  # these train layers on the model
ONE_OBJECTIVE = ("choose_wiring", "slots", "cells", *STATING)


def _reasons(given: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Each setting that would have no effect away from its default, and why."""
    has_parts, is_stem = given["parts"] != "ideal", given["topology"] == "stem"
    is_stated = any(given[name] for name in STATING)
    if not given["problem"]:  # which may have any transmitter
        yield from ((name, HYBRIDS) for name in ("rf_chains", "phase_shifter_w", "shifter_loss_db"))
    if not given["slots"]:
        yield from ((name, "it needs --slots") for name in PILOT_FIGURES)
        yield "coupling", "it needs --slots, as layers and wirings train on isolated antennas"
        if not (given["choose_wiring"] or is_stated):
            yield "part_max_volts", "the layers train without a limit, and serve any"
    if is_stem:
        yield "drive_w", "a stem takes --stem-drive-w"
    else:
        yield "stem_drive_w", "it needs --topology stem"
    if given["channels"]:
        yield "noise_figure_db", "a channel file has unit noise, or takes --noise-dbm"
        if not given["slots"]:
            yield "array_rows", "only --slots needs the shape of a file's array"
    if given["channel_model"]:
        yield "noise_figure_db", "a channel model has unit noise; set --path-gain-db"
    yield "sleep_share", "the layers train with all chains awake, and serve any number"
    if has_parts:
        yield "teacher", "the ground truth for --parts is classical.tune"
    elif given["coupling"] in (None, "dipoles") and not given["problem"]:
        yield "carrier_hz", "only --parts depend on the carrier"
    if given["architecture"] == "digital-milac":
        yield "teacher", "the ground truth for the digital-MiLAC is classical.digital_milac"
    elif not given["problem"]:
        yield "baseband_w", "it needs --architecture digital-milac"
    if given["slots"] or given["choose_wiring"] or given["model"] in BLACK_BOXES:
        yield "problem", "it is for the general layers"
        yield "cells", "only the unfolded layers coordinate cells"
        yield "amplifier", "only the unfolded layers design for real amplifiers"
    if given["choose_wiring"] or given["model"] in BLACK_BOXES:
        yield from ((name, "it is for layers and estimators") for name in ("board", "part_table"))
    if given["amplifier"]:
        yield "pa_efficiency", "--amplifier has an efficiency of its own"
    if given["start"] == "paper":
        yield "candidates", "--start paper is a single start"
    if len(set(given["priorities"])) == 1:
        yield "priorities", "equal priorities leave the problem as it is"
    if not any(given["min_rates"]):
        yield "min_rates", "minimum rates of zero leave the problem as it is"


def refuse_inert(
    given: dict[str, Any], defaults: dict[str, Any], flags: Collection[str], run: RunSettings
) -> None:
    """Raise for a new run. One that an earlier release began goes on, with a warning."""
    found = [(name, why) for name, why in _reasons(given) if given[name] != defaults[name]]
    # It is on by default and saved so, so only the flag itself shows the wish.
    is_for_ee = given["model"] in BLACK_BOXES or given["loss"] == "supervised"
    if (
        "--tradeoff" in flags
        and given["tradeoff"]
        and (is_for_ee or any(given[name] for name in ONE_OBJECTIVE))
    ):
        found.append(
            (
                "tradeoff",
                "black boxes, supervised training, wirings, estimators, --problem, --amplifier, "
                "--board and --cells have one objective",
            )
        )
    for name, why in found:
        message = f"{flag(name)} has no effect on this training: {why}"
        if not (run.resume and (run.folder / "run.json").exists()):
            raise ValueError(f"{message}; leave it out")
        warnings.warn(message, stacklevel=1)
