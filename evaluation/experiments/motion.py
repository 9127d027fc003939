"""Moving users: a cold call in each slot, a warm one, and the first design left unchanged."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from data import Scenario
from data.settings import check_entries
from data.source import DEFAULT_SAMPLES
from evaluation.demands import present_of
from evaluation.experiments.experiment import Experiment
from evaluation.methods import Method
from evaluation.report import plots, statistics
from evaluation.study import Setting, Study
from milac import Design
from milac.architectures import rescored

COLD, WARM, UNCHANGED = "cold", "warm", "unchanged"
LOOKS: dict[str, dict[str, Any]] = {
    COLD: {"label": "Cold start", "color": "#D55E00", "marker": "s"},
    WARM: {"label": "Warm start", "color": "#000000", "marker": "x", "linestyle": "--"},
    UNCHANGED: {"label": "First design, unchanged", "color": "#0072B2", "marker": "o"},
}


def _follower(methods: Sequence[Method]) -> Method:
    if method := next((each for each in methods if each.takes_start), None):
        return method
    raise ValueError(
        "--speeds-kmh needs a method that takes a warm start, such as the built-in unfolded"
    )


def check_motion(setting: Setting, methods: Sequence[Method]) -> None:
    source, evaluation = setting.source, setting.evaluation
    if not isinstance(source, Scenario):
        raise ValueError(f"--speeds-kmh needs a scenario's paths, and {source.name} has none")
    entries = (evaluation.samples or DEFAULT_SAMPLES) * source.users * source.antennas
    entries *= (evaluation.moving_slots + 1) * (setting.channels.band or 1)
    check_entries(entries, "the channels of --moving-slots")
    if present_of(source, evaluation, "all") is not None:
        raise ValueError("--speeds-kmh has all its users, and takes no `present` from --demands")
    _follower(methods)


def _rows(study: Study, method: Method, speed_kmh: float) -> list[dict[str, Any]]:
    """Means over the slots after the first, with intervals over the draws."""
    setting, evaluation, source = study.setting, study.setting.evaluation, study.setting.source
    assert isinstance(source, Scenario)
    times = np.arange(evaluation.moving_slots + 1) * evaluation.slot_ms / 1e3
    draws = evaluation.samples, study.split, evaluation.seed
    first, *later = source.draw_moving(speed_kmh / 3.6, times, *draws)
    options = study.asked(setting) | setting.options(method)
    solve = partial(method.solve, system=setting.system, **options)
    warm = opening = solve(first)
    slots: dict[str, list[dict[str, np.ndarray]]] = {way: [] for way in LOOKS}
    for H in later:
        warm, kept = solve(H, start=warm), rescored(opening, H, setting.system)
        kept.priorities, kept.min_rates = opening.priorities, opening.min_rates
        designs: dict[str, Design] = {COLD: solve(H), WARM: warm, UNCHANGED: kept}
        solved_anew = {COLD: 1.0, WARM: warm.drift == 0, UNCHANGED: 0.0}
        for way, design in designs.items():
            anew = {"cold_share": solved_anew[way] * np.ones(len(H))}
            slots[way].append(statistics.measures(design) | anew)
    return [
        {"method": method.name, "way": way, "speed_kmh": speed_kmh}
        | statistics.means({name: np.mean([slot[name] for slot in own], 0) for name in own[0]})
        for way, own in slots.items()
    ]


def run_motion(study: Study, methods: Sequence[Method]) -> None:
    evaluation, report, method = study.setting.evaluation, study.report, _follower(methods)
    speeds = sorted(set(evaluation.speeds_kmh))
    by_speed = [_rows(study, method, speed) for speed in speeds]
    report.summary["motion"] = rows = [row for own in by_speed for row in own]
    report.heading("Moving users")
    report.text(
        f"The users move for {evaluation.moving_slots} slots of {evaluation.slot_ms:g} ms, and the "
        f"method {method.name} knows each slot's channel. A warm start begins from the last slot's "
        "design, and falls back to a cold start wherever that design is unreliable."
    )
    columns = ["ee_mbit_per_j", *(["outage"] if "outage" in rows[0] else [])]
    title = "Moving users: mean EE (Mbit/J)" + ", and outage" * (len(columns) > 1)
    report.table([_table_row(*own) for own in by_speed], title=title, name="motion")
    figure, panels = plots.panels(len(columns))
    for axes, column in zip(panels, columns, strict=True):
        for way, look in LOOKS.items():
            plots.curve(
                axes, [row for row in rows if row["way"] == way], "speed_kmh", column, **look
            )
        plots.mark_values(axes, speeds)
        axes.set(xlabel="Speed of the users (km/h)", ylim=(0, None))
    plots.shared_legend(figure)
    report.figure(
        "motion", figure, rows, "Means over the slots, with 95% intervals over the draws."
    )


def _cell(row: dict[str, Any]) -> str:
    """A design that drops its floors can have the higher EE, so the two stand together."""
    outage = f" ({row['outage']:.0%})" if "outage" in row else ""
    return f"{row['ee_mbit_per_j']:.1f}{outage}"


def _table_row(cold: dict[str, Any], warm: dict[str, Any], kept: dict[str, Any]) -> dict[str, str]:
    return {
        "Speed (km/h)": f"{cold['speed_kmh']:g}",
        **{row["way"].capitalize(): _cell(row) for row in (cold, warm, kept)},
        "Warm starts that also run a cold start": f"{warm['cold_share']:.0%}",
    }


EXPERIMENT = Experiment(lambda asked: bool(asked.speeds_kmh), check_motion, run_motion)
