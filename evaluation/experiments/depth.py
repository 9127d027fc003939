"""The race's plot of EE against depth, for whichever layers serve the problem."""

from collections.abc import Sequence

import numpy as np

import classical
from evaluation.demands import Asked, at
from evaluation.layers import route_of
from evaluation.methods import Method
from evaluation.own_problem import own_utility
from evaluation.report import plots
from evaluation.report.statistics import credited, floors_met
from evaluation.study import Study
from milac import Design
from unfold.network import UnfoldedSolver

DEPTH_CHANNELS = 1000  # times subcarriers
SLOW_CHANNELS = 32  # likewise, with real parts or --problem
SLOW_DEPTHS = 6  # that are run of layers that take a millisecond or more


def _depths(model: UnfoldedSolver, route: str) -> list[int]:
    layers = getattr(model, route)
    if route in ("paper", "floors", "many") and layers.is_stock and model.has_kernel:
        return [*range(1, len(layers) + 1)]
    return sorted({round(depth) for depth in np.geomspace(1, len(layers), SLOW_DEPTHS)})


def plot_depth(
    study: Study,
    H: np.ndarray,
    asked: Asked,
    runners: Sequence[Method],
    designs: dict[str, Design],
) -> None:
    is_slow = study.setting.has_parts or study.setting.evaluation.problem
    first = slice(
        max(1, (SLOW_CHANNELS if is_slow else DEPTH_CHANNELS) // (study.setting.channels.band or 1))
    )
    H, asked, system = H[first], at(asked, first), study.setting.system
    figure, (axes,) = plots.panels()
    rows, layered = [], {method.architecture for method in runners if method.model}
    needed = np.max([floors_met(design)[first] for design in designs.values()], 0)
    stated = runners[0].problem
    utility = own_utility(stated(H, system, **asked), classical.solve) if stated else None
    y, scale = ("utility", 1.0) if utility else ("ee_mbit_per_j", 1e6)
    for method in study.known.values():
        if (model := method.model) is None or method.architecture not in layered:
            continue
        options, own = asked | study.setting.options(method), []
        for depth in _depths(model, route := route_of(method, model, H, system, options)):
            design = method.with_model(model.at_depth(route, depth)).solve(H, system, **options)
            reached = credited(design, needed, utility).mean() / scale
            own.append({"method": method.name, "layers": depth, y: reached})
        plots.curve(axes, own, "layers", y, **method.style)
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
    if asked:
        caption += " It has the priorities, and is zero where some method meets more floors."
    study.report.figure("ee_vs_layers", figure, rows, caption)
