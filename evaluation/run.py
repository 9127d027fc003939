"""An evaluation, from settings to DIR/report.html."""

from functools import partial
from pathlib import Path
from typing import Any

import matplotlib

import unfold
from data import ChannelSettings
from data.carrier import as_begun, carrier_record
from data.coupling import DIPOLES
from evaluation import cells, own_problem, sizes, trained
from evaluation.black_boxes import asked_boxes, box_fingerprints
from evaluation.code import with_code
from evaluation.demands import at, read_demands
from evaluation.experiments import EXPERIMENTS
from evaluation.experiments.sweeps import parse_sweep
from evaluation.introduction import introduce
from evaluation.methods import (
    DEFAULT_METHODS,
    PAPER_METHODS,
    PARTS_METHODS,
    built_in,
    choose_methods,
)
from evaluation.pilots.sounders import sounder_files, sounders_fingerprint
from evaluation.real_parts import tuning_options
from evaluation.refereeing import identified
from evaluation.report import plots
from evaluation.report.page import Report
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study
from milac import System
from milac.circuit.ratings import without_rating_warning
from milac.circuit.settings import PartSettings
from milac.circuit.wirings import NAMES
from milac.demands import without_ceiling_warning
from milac.own_problem import FlaggedProblem, OwnProblem
from milac.pilots import PILOT_FIGURES
from milac.support.command import refuse_changed, say
from milac.support.running import RunSettings
from milac.support.runs import (
    CHANNELS_INPUT,
    claimed_folder,
    default_settings,
    flat_settings,
    mended_code,
    recorded_identity,
)
from milac.support.storage import fingerprint
from milac.support.workers import Workers
from unfold.storage import CODE_FILE, SHIPPED, read_stored, weights_file

OUTPUTS = (
    "results.csv",
    "summary.json",
    "report.html",
    "designs",
    "figures",
    "tables",
    "sweeps",
    "circuit",
)
WEIGHTS_INPUT = "the weights' content"
SOUNDERS_INPUT = "the sounders' content"
COMPARED_INPUT = "the compared models' content"
NEW_WEIGHTS_NOTICE = "the shipped weights have changed since this run began; it takes the new ones"


def evaluate(
    channels: ChannelSettings,
    system: System,
    settings: EvaluationSettings,
    run: RunSettings,
    parts: PartSettings | None = None,
) -> Report:
    """Run all that `settings` asks for. The same command again reuses the cached solves."""
    channels, settings = as_begun(channels, run.folder), trained.sorted_out(settings)
    asked, report = Setting(channels, system, settings, parts or PartSettings()), Report(run.folder)
    setting = asked.at_carrier()
    model = unfold.load(settings.checkpoint)
    usual = PAPER_METHODS if settings.paper else DEFAULT_METHODS
    names = settings.methods or (PARTS_METHODS if setting.has_parts else usual)
    if settings.pilot_slots or settings.hardware_map:  # they have methods of their own
        names = ("unfolded",)
    boxes = asked_boxes(settings)
    stated: OwnProblem | None
    if channels.cells:
        setting.check()
        stated, around = FlaggedProblem(), partial(cells.cell_methods, rounds=settings.rounds)
        known = around(model)
        points = [
            p for text in settings.sweep for p in parse_sweep(text, setting).settings(setting)
        ]
        unusual = cells.left_out(known, [setting, *points])
        methods = own_problem.chosen_methods(known, setting, unusual)
    elif stated := own_problem.stated_problem(settings, setting.parts):
        around = partial(own_problem.problem_methods, stated, has_parts=setting.has_parts)
        known = around(model)
        methods = own_problem.chosen_methods(known, setting)
    else:
        around = partial(built_in, has_parts=setting.has_parts)
        known = around(model)
        methods = choose_methods(names, model, setting.has_parts, boxes)
    runs = trained.labelled_runs(
        settings.checkpoints, [*known, *(m.name for m in methods), "proof"]
    )
    if not settings.pilot_slots:
        obstacle = setting.stating_flag or ("--parts" if setting.has_parts else None)
        methods += trained.trained_methods(runs, methods, around, obstacle)
    setting.check(methods)
    carrier = carrier_record(system, setting.system)
    recorded = flat_settings(*setting.groups) | carrier
    inputs = {
        CHANNELS_INPUT: setting.source.fingerprint,
        WEIGHTS_INPUT: weights_fingerprint(settings.checkpoint),
        "the methods' code": fingerprint([m.source.read_bytes() for m in methods if m.source]),
        **box_fingerprints(boxes),
    }
    if runs:
        inputs[COMPARED_INPUT] = trained.runs_fingerprint(runs)
    inputs |= (stated.inputs() if stated else {}) | settings.amplifier_inputs()
    if settings.demands:
        inputs["the demands' content"] = fingerprint([*read_demands(settings.demands).items()])
    inputs |= setting.parts.inputs()
    if setting.has_parts and not setting.parts.board:
        inputs["the wiring's content"] = _wirings_fingerprint(setting)
    if setting.coupling is not None and channels.coupling != DIPOLES:
        inputs["the coupling's content"] = fingerprint(setting.coupling)
    if settings.pilot_slots:
        inputs[SOUNDERS_INPUT] = sounders_fingerprint(sounder_files(setting))
    elif not settings.hardware_map:
        refuse_changed(system, PILOT_FIGURES, "applies only with --slots")
    notices = {} if settings.checkpoint else {WEIGHTS_INPUT: NEW_WEIGHTS_NOTICE}
    if settings.pilot_slots and not settings.sounder:
        notices[SOUNDERS_INPUT] = NEW_WEIGHTS_NOTICE
    if not (run.folder / "report.html").exists():
        notices |= mended_code(inputs) | _mended_models(inputs, settings)
    experiments = [each for each in EXPERIMENTS if each.is_asked(settings)]
    experiments = [each for each in experiments if channels.cells or not each.needs_cells]
    with (
        Workers(run.workers, run.scheduler) as workers,
        matplotlib.rc_context(plots.STYLE),
        without_ceiling_warning(),
        without_rating_warning(),
    ):
        study = Study(setting, model, workers, report, known=known)
        study.others = [*(box.provenance for box in boxes.values()), *_wirings_provenance(setting)]
        study.others += [
            own.provenance for m in methods if m.checkpoint and (own := m.box or m.model)
        ]
        H, demands = study.draw(setting), study.asked(setting)
        methods = [identified(method, H, setting.hardware, **demands) for method in methods]
        if stated and not channels.cells:  # a faulty one is refused before anything is written
            stated(H[:1], setting.system, **at(demands, slice(1)))
        for experiment in experiments:
            experiment.check(setting, methods)
        if stated:
            study.setting = setting = sizes.with_best_sizes(study, methods)
        if not settings.uses_pilots:
            first = at(demands, slice(1))
            methods = [
                with_code(m, H[:1], setting.system, **first | setting.options(m)) for m in methods
            ]
        study.compared = [method for method in methods if method.checkpoint]
        introduce(study)
        with claimed_folder(
            run.folder,
            recorded,
            inputs,
            OUTPUTS,
            flat_settings(*asked.groups) | carrier,
            defaults=default_settings(*setting.groups),
            notices=notices,
        ) as earlier:
            if earlier and not run.resume:
                say(f"{run.folder} holds a run with the same settings; its files will be rewritten")
            report.summary["settings"] = recorded
            for experiment in experiments:
                experiment.run(study, methods)
            report.write()
    say(f"wrote {run.folder / 'report.html'}")
    return report


def _mended_models(inputs: dict[str, str], settings: EvaluationSettings) -> dict[str, str]:
    """A model's code is a part of its content, and nothing of an unfinished run depends on it."""
    given = [WEIGHTS_INPUT] * bool(settings.checkpoint) + [SOUNDERS_INPUT] * bool(settings.sounder)
    files = [*filter(None, [settings.checkpoint]), *settings.sounder]
    has_code = any(weights_file(file).with_name(CODE_FILE).is_file() for file in files)
    names = [*given * has_code, *[COMPARED_INPUT] * bool(settings.checkpoints)]
    return {
        n: f"{n} has changed since this run began; it starts again" for n in names if n in inputs
    }


def weights_fingerprint(checkpoint: str | None) -> str:
    """Of the settings and the whole `state_dict()` in the file, and of a subclass's code.

    The loaded model would not do: it gains whatever a later release adds to the network.
    """
    file = SHIPPED if checkpoint is None else weights_file(checkpoint)
    stored, code = read_stored(file), file.with_name(CODE_FILE)
    arrays = {name: value.detach().double().numpy() for name, value in stored["weights"].items()}
    if stored.get("class") and code.is_file():
        return fingerprint(stored["settings"], sorted(arrays.items()), code.read_bytes())
    if stored["format_version"] == 1:  # as released folders record it
        return fingerprint(stored["settings"], [*arrays.values()])
    return fingerprint(stored["settings"], sorted(arrays.items()))


def _at_each_wiring(setting: Setting) -> list[Setting]:
    """The race's setting, and those of a sweep of the wiring."""
    sweeps = [parse_sweep(text, setting) for text in setting.evaluation.sweep]
    swept = [each for sweep in sweeps if sweep.name == "wiring" for each in sweep.settings(setting)]
    return [setting, *swept]


def _wirings_fingerprint(setting: Setting) -> str:
    settings = _at_each_wiring(setting)
    return fingerprint([tuning_options(each.parts, each.source)["wiring"] for each in settings])


def _wirings_provenance(setting: Setting) -> list[dict[str, Any]]:
    """Of each wiring that lies in the folder of the run that chose it."""
    names = [each.parts.wiring for each in _at_each_wiring(setting)] if setting.has_parts else []
    files = [Path(name).expanduser().resolve() for name in names if name and name not in NAMES]
    runs = [run for file in files if (run := recorded_identity(file.parent)).get("choose_wiring")]
    return [{"channels": run.get(CHANNELS_INPUT), "settings": run} for run in runs]
