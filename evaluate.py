"""Compare MiLAC solvers, trained models and baselines on the same channels, in a report."""

import sys
from collections.abc import Sequence
from typing import Any

import milac.support.needs_data  # noqa: F401
from data import ChannelSettings
from data.carrier import CarrierSettings, as_given, as_saved
from evaluation.commands import SUBCOMMANDS
from evaluation.settings import EvaluationSettings, with_checkpoints, with_pilot_slots
from milac import System
from milac.circuit.settings import PartSettings
from milac.support.command import parse_settings, run_command
from milac.support.running import RunSettings
from milac.support.runs import typed_flags

GROUPS = {
    "run": RunSettings,
    "evaluation": EvaluationSettings,
    "channels": ChannelSettings,
    "system": System,
    "real parts": PartSettings,
    "recorded by a run (not set by hand)": CarrierSettings,
}


def main(arguments: Sequence[str] | None = None) -> int:
    def command() -> None:
        flags = typed_flags(arguments)

        def reread(given: dict[str, Any]) -> dict[str, Any]:
            given = with_checkpoints(given, is_flag="--checkpoint" in flags)
            return with_pilot_slots(given, is_flag="--slots" in flags)

        run, settings, channels, system, parts, saved = parse_settings(
            __doc__, GROUPS, arguments, reread=reread, subcommands=SUBCOMMANDS
        )
        channels = as_saved(channels, flags)
        system = as_given(system, channels, saved, flags)
        from evaluation.run import evaluate  # after --help, as torch takes seconds to import

        evaluate(channels, system, settings, run, parts)

    return run_command(command)


if __name__ == "__main__":
    sys.exit(main())
