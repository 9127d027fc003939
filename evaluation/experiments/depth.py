"""The plot of EE against depth, for whichever layers serve the problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evaluation.demands import Asked, at
from evaluation.layers import route_of
from evaluation.methods import Method, grouped
from evaluation.own_problem import stated_utility
from evaluation.refereeing import refereed
from evaluation.report import plots, statistics
from evaluation.report.statistics import credited, floors_met
from evaluation.study import Study
from milac import Design
from unfold.network import UnfoldedSolver

DEPTH_CHANNELS = 1000  # times subcarriers
SLOW_CHANNELS = 32  # likewise, with real parts or --problem
SLOW_DEPTHS = 6  # that are run of layers that take a millisecond or more


def _depths(model: UnfoldedSolver, route: str) -> list[int]:
    layers = getattr(model, route)
    depth = model.settings.layers if route == "paper" else len(layers)
    if route in ("paper", "floors", "many") and layers.is_stock and model.has_kernel:
        return [*range(1, depth + 1)]
    return sorted({round(each) for each in np.geomspace(1, depth, SLOW_DEPTHS)})


def plot_depth(
    study: Study, H: np.ndarray, asked: Asked, runners: Sequence[Method], designs: dict[str, Design]
) -> None:
    is_slow = study.setting.has_parts or study.setting.stating_flag
    first = slice(
        max(1, (SLOW_CHANNELS if is_slow else DEPTH_CHANNELS) // (study.setting.channels.band or 1))
    )
    H, asked, system = H[first], at(asked, first), study.setting.system
    figure, (axes,) = plots.panels()
    layered = {method.architecture for method in runners if method.model}
    needed = np.max([floors_met(design)[first] for design in designs.values()], 0)
    utility = stated_utility(runners[0], H, study.setting, asked)
    y, scale = ("utility", 1.0) if utility else ("ee_mbit_per_j", 1e6)

    def reached(method: Method, depth: int) -> float:
        assert method.model
        shallow = method.with_model(method.model.at_depth(route, depth))
        design = refereed(shallow, H, system, **asked | study.setting.options(method))
        return float(credited(design, needed, utility).mean() / scale)

    rows: list[dict[str, Any]] = []
    for method, seeds in grouped([*(study.known | {m.name: m for m in runners}).values()]):
        if (model := method.model) is None or method.architecture not in layered:
            continue
        route, own = route_of(method, model, H, system, asked | study.setting.options(method)), []
        for depth in _depths(model, route):
            values = np.array([reached(seed, depth) for seed in seeds])
            spread = {f"{y}_ci95": statistics.half_width(values)} if len(seeds) > 1 else {}
            own.append({"method": method.name, "layers": depth, y: values.mean()} | spread)
        plots.curve(axes, own, "layers", y, has_bars=True, **method.style)
        rows += own
    for method in runners:
        if method.is_reference or method.name in layered:  # a classical solver has its name
            level = credited(designs[method.name][first], needed, utility).mean() / scale
            axes.axhline(level, color=method.colour, label=method.label)
            rows.append({"method": method.name, y: level})
    plots.count_axis(axes, "Layers")
    plots.shared_legend(figure)
    measure = "utility" if utility else "EE"
    caption = f"Mean {measure} of {len(H)} channels when the layers stop at each depth."
    if any(method.group for method in runners):
        caption += " Error bars are 95% intervals over the seeds."
    if asked:
        caption += (
            " It is weighted by the priorities, and is zero where some method meets more "
            "minimum rates."
        )
    study.report.figure("ee_vs_layers", figure, rows, caption)
