"""Benchmarks whose sections are evaluations of the bundled test users."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib

import classical
import evaluate
import train
import unfold
from benchmarks.common import LAYERED, Gain, asked_sections, rounded, share
from data import ChannelSettings
from evaluation.methods import choose_methods
from evaluation.own_problem import problem_methods
from evaluation.report import plots
from evaluation.report.page import Report
from evaluation.report.statistics import credited, floors_met
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study
from milac import Design, Problem, System
from milac.circuit.ratings import without_rating_warning
from milac.own_problem import FlaggedProblem
from milac.support.threads import limited_threads
from milac.support.workers import Workers

Section = Callable[[Path], None]  # it gets the folder for its figures and trainings
ARCHITECTURES = {
    "unfolded": "MiLAC",
    "digital": "Digital",
    "hybrid-fc": "Hybrid-FC",
    "hybrid-sc": "Hybrid-SC",
}


def bundled_study(gain: Gain, out: Path, band: int | None = None, **asked: Any) -> Study:
    setting = Setting(ChannelSettings(gain=gain, band=band), System(), EvaluationSettings(**asked))
    return Study(setting, unfold.load(), Workers(1), Report(out / gain))


def designs_of(study: Study, *names: str, **changes: Any) -> dict[str, Design]:
    methods = choose_methods(names, study.model)
    return study.run([study.setting.changed(changes)], methods, "solving")[0]


def evaluated(flags: str, out: Path, workers: int = 1) -> dict[str, Any]:
    """The summary of `evaluate.py` with these flags."""
    if status := evaluate.main([*flags.split(), "--workers", str(workers), "--out", str(out)]):
        raise SystemExit(status)
    return dict(json.loads((out / "summary.json").read_text()))


def trained(flags: str, out: Path) -> Path:
    """The folder of `train.py` with these flags. A finished run is not repeated."""
    if status := train.main([*flags.split(), "--workers", "1", "--resume", "--out", str(out)]):
        raise SystemExit(status)
    return out


def run_sections(description: str | None, sections: Mapping[str, Section], out: Path) -> None:
    """Those that the command line names, or all, on one thread."""
    asked = asked_sections(description, sections, out)
    with limited_threads(1), matplotlib.rc_context(plots.STYLE), without_rating_warning():
        for name in asked.sections:
            sections[name](asked.out)


def against_classical(problem: Problem, route: str, shallow: int = 0) -> list[dict[str, str]]:
    """A row of the layers `route` and their baselines, and one at the depth `shallow` if given.

    Other layers have plain steps, and so no baselines.
    """
    methods = problem_methods(FlaggedProblem(), unfold.load())
    models: dict[str, Any] = {label: methods[name].model for name, label in LAYERED.items()}
    for solve in (classical.solve, models[LAYERED["unfolded"]].solve):
        solve(replace(problem, H=problem.H[:1]))  # warms up
    begun, truth = time.process_time(), classical.solve(problem)
    classical_s, needed, row = time.process_time() - begun, floors_met(truth), dict[str, str]()
    for label, model in models.items():
        begun, design = time.process_time(), model.solve(problem)
        row.setdefault("Speed-up", rounded(classical_s / (time.process_time() - begun)))
        row[label] = share(credited(design, needed), truth.ee)
        if design.route != route:
            break
    if not shallow:
        return [row]
    short = {n: m.at_depth(route, shallow).solve(problem).ee for n, m in models.items()}
    shares = {label: share(ee, truth.ee) for label, ee in short.items()}
    return [row, {"Problem": f"The same, {shallow} layers"} | shares]
