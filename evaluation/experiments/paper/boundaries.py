"""The paper's two figures of SE-EE boundaries."""

import classical
from evaluation.experiments.frontier import boundaries, caption, draw_boundaries
from evaluation.experiments.paper.boundary_findings import Panel, Panels
from evaluation.report import plots
from evaluation.study import Study

PAPER_PANELS = {
    "power_dbm": ((20, 30, 40), "Budget {} dBm"),
    "antennas": ((16, 64, 256), "N = {}"),
}


def paper_boundaries(study: Study) -> Panels:
    """Draw the paper's two boundary figures, and return the ends of their curves."""
    found: dict[str, dict[int, Panel]] = {name: {} for name in PAPER_PANELS}
    study.report.heading("SE-EE boundaries of the four architectures")
    for name, (values, title) in PAPER_PANELS.items():
        settings = [study.setting.changed({name: value}) for value in values]
        results = boundaries(study, settings)
        figure, panels = plots.panels(len(values))
        rows = []
        for axes, value, setting, designs in zip(panels, values, settings, results, strict=True):
            points = draw_boundaries(study, axes, designs)
            direct = classical.dinkelbach(designs["sca"].H[:, 0], setting.system)
            found[name][value] = Panel.of(points, float(direct.ee.mean() / 1e6))
            rows += [{name: value, **point} for point in points]
            axes.set_title(title.format(value))
        top = max(axes.get_ylim()[1] for axes in panels)
        for axes in panels:
            axes.set(ylim=(0, top))
        plots.shared_legend(figure)
        study.report.figure(f"paper_frontier_{name}", figure, rows, caption(results[0]))
    return found
