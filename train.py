"""Train an unfolded MiLAC solver on DeepMIMO channels, or on your own."""

import sys
from collections.abc import Sequence

import milac.support.needs_data  # noqa: F401
from data import ChannelSettings
from data.settings import DemandSettings
from milac import System
from milac.circuit.settings import PartSettings
from milac.support.command import parse_settings, run_command
from unfold.black_boxes.settings import ModelSettings
from unfold.settings import NetworkSettings, TrainingRunSettings, TrainingSettings, WiringSettings

GROUPS = {
    "run": TrainingRunSettings,
    "channels": ChannelSettings,
    "system": System,
    "network": NetworkSettings,
    "training": TrainingSettings,
    "demands": DemandSettings,
    "real parts": PartSettings,
    "choosing a wiring": WiringSettings,
    "black boxes": ModelSettings,
}


def main(arguments: Sequence[str] | None = None) -> int:
    def command() -> None:
        groups = parse_settings(__doc__, GROUPS, arguments)
        run, channels, system, network, training, demands, parts, search, model = groups
        if model.model != "unfolded":
            from unfold.training.black_box import train_black_box

            train_black_box(channels, system, model, training, run, network, demands, parts, search)
            return
        if search.choose_wiring:
            from unfold.training.wiring import choose

            choose(channels, system, network, training, run, demands, parts, search)
            return
        from unfold.training.run import train  # after --help, as torch takes seconds to import

        train(channels, system, network, training, run, demands, parts)

    return run_command(command)


if __name__ == "__main__":
    sys.exit(main())
