"""Train an unfolded MiLAC solver on ray-traced or statistical channels, or on your own."""

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import milac.support.needs_data  # noqa: F401
from data import ChannelSettings
from data.carrier import CarrierSettings, as_given, as_saved
from data.settings import DemandSettings
from milac import System
from milac.circuit.settings import PartSettings
from milac.support.command import parse_settings, run_command
from milac.support.runs import default_settings, flat_settings, typed_flags
from unfold.black_boxes.settings import BLACK_BOXES, ModelSettings
from unfold.commands import SUBCOMMANDS
from unfold.replicas import has_replicas
from unfold.settings import (
    AMPLIFIER_DEFAULTS,
    BOARD_DEFAULTS,
    CELL_DEFAULTS,
    PROBLEM_DEFAULTS,
    NetworkSettings,
    TrainingRunSettings,
    TrainingSettings,
    WiringSettings,
)
from unfold.sounding.settings import SoundingSettings, training_defaults
from unfold.training.inert import refuse_inert

GROUPS = {
    "run": TrainingRunSettings,
    "channels": ChannelSettings,
    "system": System,
    "network": NetworkSettings,
    "training": TrainingSettings,
    "priorities and minimum rates": DemandSettings,
    "real parts": PartSettings,
    "choosing a wiring": WiringSettings,
    "model class and black-box networks": ModelSettings,
    "learned channel estimator": SoundingSettings,
    "recorded by a run (not set by hand)": CarrierSettings,
}


def _defaults(given: dict[str, Any]) -> dict[str, Any]:
    is_ideal = (
        given.get("parts", "ideal") == "ideal" and given.get("architecture", "milac") == "milac"
    )
    if given.get("cells"):
        return CELL_DEFAULTS
    if given.get("board"):
        return training_defaults(given) or BOARD_DEFAULTS
    if given.get("problem") or given.get("part_table") or (given.get("amplifier") and not is_ideal):
        return training_defaults(given) or PROBLEM_DEFAULTS
    return training_defaults(given) or (AMPLIFIER_DEFAULTS if given.get("amplifier") else {})


def _train(groups: tuple[Any, ...], run: TrainingRunSettings, training: TrainingSettings) -> None:
    """One seed. Its imports wait until after --help, as torch takes seconds."""
    channels, system, network, _, demands, parts, search, model, sounding = groups
    own = model.model if ":" in model.model else None
    if sounding.slots:
        if model.model in BLACK_BOXES or search.choose_wiring:
            raise ValueError("--slots does not combine with a black box or --choose-wiring")
        from unfold.training.sounder import train_sounder

        train_sounder(channels, system, sounding, network, training, run, demands, parts, own)
    elif model.model in BLACK_BOXES:
        from unfold.training.black_box import train_black_box

        train_black_box(channels, system, model, training, run, network, demands, parts, search)
    elif search.choose_wiring:
        if own:
            raise ValueError("--choose-wiring trains no layers, and does not combine with --model")
        from unfold.training.wiring import choose

        choose(channels, system, network, training, run, demands, parts, search)
    else:
        from unfold.training.run import train

        train(channels, system, network, training, run, demands, parts, own)


def main(arguments: Sequence[str] | None = None) -> int:
    def command() -> None:
        run, channels, system, *others, saved = parse_settings(
            __doc__, GROUPS, arguments, _defaults, subcommands=SUBCOMMANDS
        )
        training, search = others[1], others[4]
        channels = as_saved(channels, flags := typed_flags(arguments))
        groups = (channels, as_given(system, channels, saved, flags), *others)
        refuse_inert(flat_settings(*groups), default_settings(*groups), flags, run)
        if run.seeds == 1:
            if has_replicas(run.folder):
                raise ValueError(f"{run.folder} holds several seeds: give --seeds, or change --out")
            _train(groups, run, training)
        elif search.choose_wiring:
            raise ValueError("--choose-wiring trains no model, and does not combine with --seeds")
        else:
            from unfold.training.seeds import train_seeds

            train_seeds(partial(_train, groups), run, training)

    return run_command(command)


if __name__ == "__main__":
    sys.exit(main())
