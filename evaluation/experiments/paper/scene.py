"""The paper's two views of its scenario: the layout, and the coverage."""

import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from data import Scenario
from data.geometry import SceneObject, read_geometry
from evaluation.report import plots
from evaluation.study import Study

ROOF_SHADES = ListedColormap(colormaps["copper_r"](np.linspace(0, 0.9, 256)))


def show_scene(study: Study) -> None:
    scenario = study.setting.source
    assert isinstance(scenario, Scenario)
    study.report.heading("Scene and coverage")
    _layout(study, scenario)
    _coverage_map(study, scenario)


def _map(scenario: Scenario, places: np.ndarray) -> tuple[Figure, Axes, float]:
    """A plan with the base station, and the side in points of a square for each of `places`."""
    figure, (axes,) = plots.panels()
    width, height = np.ptp(places, axis=0) + 1
    figure.set_figheight(0.5 + 2.4 * np.clip(height / width, 0.4, 1.3))
    x, y, z = scenario.rays.tx_pos
    label = f"Base station (z = {z:.3g} m)"
    axes.plot(x, y, "^", ms=8, color="k", mfc="#D55E00", label=label, zorder=4)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.grid(False)
    # Squares a little larger than the grid's cells, so that no seams show.
    cell_m = np.median(KDTree(places).query(places, 2)[0][:, 1].clip(max=width / 30))
    return figure, axes, 1.15 * cell_m * 2.6 * 72 / max(width, height / 1.3) + 0.3


def _layout(study: Study, scenario: Scenario) -> None:
    objects, caption = _standing_objects(scenario)
    places = scenario.rays.matrices["rx_pos"]
    figure, axes, side_pt = _map(scenario, places[:, :2])
    rows = [_row("base station", 0, scenario.rays.tx_pos)]
    for kind, chosen, colour in (
        ("receiver with a path", scenario.valid, "#56B4E9"),
        ("receiver without a path", ~scenario.valid, "#DDDDDD"),
    ):
        if chosen.any():
            x, y = places[chosen, :2].T
            axes.scatter(x, y, side_pt**2, colour, marker="s", lw=0, rasterized=True)
            axes.plot([], [], "s", color=colour, mfc=colour, label=kind.capitalize())
        rows += [_row(kind, index, places[index]) for index in np.flatnonzero(chosen)]
    if objects:
        _draw_from_above(figure, axes, objects)
    for index, item in enumerate(objects):
        corners = np.unique(np.concatenate(item.faces), axis=0)
        rows += [_row(item.label, index, corner) for corner in corners]
    plots.shared_legend(figure)
    study.report.summary["scene"] = {"objects_drawn": len(objects)}
    study.report.figure("scene_layout", figure, rows, caption)


def _standing_objects(scenario: Scenario) -> tuple[list[SceneObject], str]:
    """What rises above the receivers, as roads and terrain would hide them, and a caption."""
    without = "so the layout shows the base station and the receivers only."
    try:
        objects = read_geometry(scenario)
    except ValueError as error:  # no result depends on it, so the run goes on
        warnings.warn(f"{error}; the layout is drawn without it", stacklevel=1)
        return [], f"The geometry of {scenario.name} cannot be read, {without}"
    ground = scenario.rays.matrices["rx_pos"][:, 2].min()
    objects = [
        item
        for item in objects
        if item.label != "terrain" and any(face[:, 2].max() > ground for face in item.faces)
    ]
    if not objects:
        return [], f"{scenario.name} stores no buildings, {without}"
    return objects, f"{scenario.name} from above, with its buildings around the receivers."


def _draw_from_above(figure: Figure, axes: Axes, objects: list[SceneObject]) -> None:
    # Low faces first, so that roofs cover floors and walls.
    faces = sorted((face for item in objects for face in item.faces), key=lambda f: f[:, 2].mean())
    tops = np.array([face[:, 2].max() for face in faces])
    shapes = PolyCollection(
        [face[:, :2] for face in faces], array=tops, cmap=ROOF_SHADES, ec="face", lw=0.3, zorder=2
    )
    axes.add_collection(shapes, autolim=False)  # the view stays on the receivers
    figure.colorbar(shapes, label="Top of the object, z (m)")


def _row(kind: str, index: int, place: np.ndarray) -> dict[str, Any]:
    return {"kind": kind, "index": index, "x_m": place[0], "y_m": place[1], "z_m": place[2]}


def _coverage_map(study: Study, scenario: Scenario) -> None:
    evaluation = study.setting.evaluation
    drawn = scenario.draw_indices(evaluation.samples, study.split, evaluation.seed)
    (x, y), gains = scenario.rays.matrices["rx_pos"].T[:2], scenario.path_gains_db()
    valid, sampled = np.flatnonzero(scenario.valid), np.unique(drawn)

    figure, axes, side_pt = _map(scenario, np.stack([x[valid], y[valid]], 1))
    low = np.percentile(gains[valid], 5)
    dots = axes.scatter(
        x[valid], y[valid], side_pt**2, gains[valid], marker="s", vmin=low, lw=0, rasterized=True
    )
    axes.plot(x[sampled], y[sampled], ".", ms=2, mew=0, color="k", mfc="k", label="Sampled users")
    axes.plot(x[drawn[0]], y[drawn[0]], "o", ms=6, color="k", mfc="w", label="The first draw")
    figure.colorbar(dots, label="Path gain (dB)", extend="min")
    plots.shared_legend(figure)
    rows = [
        {
            "receiver": i,
            "x_m": x[i],
            "y_m": y[i],
            "path_gain_db": gains[i],
            "sampled": int(is_drawn),
        }
        for i, is_drawn in zip(valid, np.isin(valid, sampled), strict=True)
    ]
    study.report.figure("coverage", figure, rows, f"The valid users of {scenario.name}.")
