"""Race the MiLAC solvers and their baselines on the same channels, and write a report."""

import sys
from collections.abc import Sequence
from functools import partial

import milac.support.needs_data  # noqa: F401
from data import ChannelSettings
from data.carrier import CarrierSettings, as_given, as_saved
from evaluation.settings import EvaluationSettings, with_pilot_slots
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
    "saved by a run": CarrierSettings,
}


def main(arguments: Sequence[str] | None = None) -> int:
    def command() -> None:
        reread = partial(with_pilot_slots, is_flag="--slots" in (flags := typed_flags(arguments)))
        run, settings, channels, system, parts, saved = parse_settings(
            __doc__, GROUPS, arguments, reread=reread
        )
        channels = as_saved(channels, flags)
        system = as_given(system, channels, saved, flags)
        from evaluation.run import evaluate  # after --help, as torch takes seconds to import

        evaluate(channels, system, settings, run, parts)

    return run_command(command)


if __name__ == "__main__":
    sys.exit(main())
