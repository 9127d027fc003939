"""Benchmarks whose sections are evaluations of the bundled test users, at both gains."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, get_args

import matplotlib

import unfold
from benchmarks.common import asked_sections, measured_channels
from evaluation.report import plots
from evaluation.report.page import Report
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study
from milac import System
from milac.support.workers import Workers

Gain = Literal["deepmimo", "physical"]
Section = Callable[[Gain, Workers, Path], None]


def bundled_study(
    gain: Gain, workers: Workers, out: Path, band: int | None = None, **asked: Any
) -> Study:
    setting = Setting(
        measured_channels(gain=gain, band=band), System(), EvaluationSettings(**asked)
    )
    return Study(setting, unfold.load(), workers, Report(out / gain))


def run_sections(description: str | None, sections: Mapping[str, Section], out: Path) -> None:
    """Those that the command line names, or all."""
    names, out = asked_sections(description, sections, out)
    with Workers(1, None) as workers, matplotlib.rc_context(plots.STYLE):
        for name in names:
            for gain in get_args(Gain):
                sections[name](gain, workers, out)
