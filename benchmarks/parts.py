"""Benchmarks whose parts are evaluations of the bundled test users, at both gains."""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, get_args

import matplotlib

import unfold
from data import ChannelSettings
from evaluation.report import plots
from evaluation.report.page import Report
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study
from milac import System
from milac.support.workers import Workers

Gain = Literal["deepmimo", "physical"]
Part = Callable[[Gain, Workers, Path], None]


def bundled_study(
    gain: Gain, workers: Workers, out: Path, band: int | None = None, **asked: Any
) -> Study:
    setting = Setting(ChannelSettings(gain=gain, band=band), System(), EvaluationSettings(**asked))
    return Study(setting, unfold.load(), workers, Report(out / gain))


def run_parts(description: str, parts: Mapping[str, Part], out: Path) -> None:
    """Those that the command line names, or all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(parts)} (default: all)")
    parser.add_argument("--out", type=Path, default=out, help="for the figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    with Workers(1, None) as workers, matplotlib.rc_context(plots.STYLE):
        for name in arguments.parts or parts:
            for gain in get_args(Gain):
                parts[name](gain, workers, arguments.out)
