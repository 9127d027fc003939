"""An evaluation, from settings to DIR/report.html."""

from collections.abc import Sequence

import matplotlib

import unfold
from data import ChannelSettings, Scenario, with_carrier
from data.settings import BUNDLED_SCENARIO
from evaluation import plots
from evaluation.frontier import check_frontier, race_frontier
from evaluation.hardware import check_export, export_circuits, simulate_links
from evaluation.methods import DEFAULT_METHODS, PAPER_METHODS, Method, choose_methods
from evaluation.paper import check_paper, reproduce_paper
from evaluation.race import race
from evaluation.report import Report
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study
from evaluation.sweeps import Sweep, parse_sweep, run_sweeps
from evaluation.target import check_target, meet_target
from milac import System
from milac.quantiser import lloyd_max_levels
from milac.support.command import say
from milac.support.running import RunSettings
from milac.support.runs import claimed_folder, flat_settings
from milac.support.storage import fingerprint
from milac.support.workers import Workers

OUTPUTS = ("results.csv", "summary.json", "report.html", "designs", "figures", "sweeps", "circuit")
PAPER_SCENARIO = "asu_campus_3p5"


def evaluate(
    channels: ChannelSettings, system: System, settings: EvaluationSettings, run: RunSettings
) -> Report:
    """Run all that `settings` asks for. The same command again reuses the cached solves."""
    asked, report = Setting(channels, system, settings), Report(run.folder)
    setting = asked._replace(system=with_carrier(system, asked.source))
    model = unfold.load(settings.checkpoint)
    methods = choose_methods(
        settings.methods or (PAPER_METHODS if settings.paper else DEFAULT_METHODS), model
    )
    sweeps = _checked_plan(setting, methods)
    recorded = flat_settings(*setting)
    inputs = {
        "the channels' content": setting.source.fingerprint,
        "the weights' content": fingerprint(model.settings, model.predictor.arrays()),
        "the methods' code": fingerprint([m.source.read_bytes() for m in methods if m.source]),
    }
    with Workers(run.workers, run.scheduler) as workers, matplotlib.rc_context(plots.STYLE):
        study = Study(setting, model, workers, report)
        _introduce(study)
        with claimed_folder(
            run.folder, recorded, inputs, OUTPUTS, flat_settings(*asked)
        ) as earlier:
            if earlier and not run.resume:
                say(f"{run.folder} holds a run with the same settings; its files will be rewritten")
            report.summary["settings"] = recorded
            designs = race(study, methods)
            run_sweeps(study, sweeps, methods)
            if settings.export_circuit:
                export_circuits(study, designs)
            if settings.link or settings.link_bits:
                simulate_links(study, methods)
            if settings.frontier:
                race_frontier(study)
            if settings.target_se is not None:
                meet_target(study, methods, settings.target_se)
            if settings.paper:
                reproduce_paper(study, methods, designs)
            report.write()
    say(f"wrote {run.folder / 'report.html'}")
    return report


def _checked_plan(setting: Setting, methods: Sequence[Method]) -> list[Sweep]:
    """The sweeps to run. Whatever would fail later fails here, before anything is paid for."""
    asked = setting.evaluation
    setting.check()
    sweeps = [parse_sweep(text, setting) for text in asked.sweep]
    if len({sweep.name for sweep in sweeps}) < len(sweeps):
        raise ValueError("--sweep names a setting twice; give all its values in one")
    if asked.paper:
        check_paper(setting)
    if asked.paper or asked.frontier:
        check_frontier(setting)
    if asked.target_se is not None:
        check_target(methods)
    if asked.export_circuit:
        check_export(methods)
    if asked.link and not asked.link_bits:
        lloyd_max_levels(setting.system.dac_bits)
    return sweeps


def _introduce(study: Study) -> None:
    source, system, report = study.setting.source, study.setting.system, study.report
    samples, users, antennas = study.draw(study.setting).shape
    facts = source.describe()
    report.summary["channels"] = facts | {
        "split": study.split,
        "samples": samples,
        "users": users,
        "antennas": antennas,
    }
    opening = (
        f"{samples} channels from {source.name} (split: {study.split}), with K = {users} users, "
        f"N = {antennas} antennas, a budget of {system.power_dbm:g} dBm "
        f"and {system.dac_bits}-bit DACs."
    )
    if isinstance(source, Scenario):
        opening += (
            f" Base station {facts['base_station']}, scene {facts['scene']}; "
            f"{facts['valid_users']:,} "
            f"valid users, whose gains over the noise have the percentiles (5, 50, 95) "
            f"{facts['gain_percentiles_db']} dB. "
        )
        opening += (
            f"Gains keep DeepMIMO's division by the {source.settings.subcarriers} subcarriers."
            if source.settings.gain == "deepmimo"
            else "Gains are physical: DeepMIMO's division by the subcarrier count is undone."
        )
    else:
        opening += f" The file was read as {facts['read_as']}."
    say(opening)
    report.text(opening)
    if not (evaluation := study.setting.evaluation).is_ideal:
        report.text(
            f"Estimation error in dB: {evaluation.estimation_error_db}. Admittance bits: "
            f"{evaluation.admittance_bits}. Times are of the solvers alone.",
            is_notice=True,
        )
    if source.name == BUNDLED_SCENARIO:
        report.text("The scene is from OpenStreetMap, © OpenStreetMap contributors (ODbL).")
    if source.name.lower() != PAPER_SCENARIO:
        report.text(
            f"This is not the paper's scenario ({PAPER_SCENARIO}). Absolute values differ with "
            "the channels, so compare orderings and ratios with the paper's.",
            is_notice=True,
        )
