"""The figures of the race from pilots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from classical.sounding.angles import steering_rows
from classical.sounding.clustering import Site
from classical.sounding.sparse_bayes import power
from evaluation.pilots.contestants import Contestant
from evaluation.report import plots
from evaluation.report.page import Report
from unfold.sounding.sounder import Sounder

Row = dict[str, Any]
SHARE_LABEL = "EE (% of perfect knowledge)"
MOST_KMH = 500  # the fastest users of 3GPP's systems; the model has no Doppler shift within a block
PATTERN_OVERSAMPLING, PATTERN_RANGE_DB = 8, 25


def _own(rows: Sequence[Row], contestant: Contestant) -> list[Row]:
    return [row for row in rows if row["method"] == contestant.name]


def show_shares(
    report: Report,
    name: str,
    x: str,
    label: str,
    rows: list[Row],
    contestants: Sequence[Contestant],
    caption: str,
) -> None:
    """Beside the sounder, the controls with probes of their own, and with its probes."""
    groups = {
        "Baselines with their own probes": [c for c in contestants if not c.has_learned_probes],
        "With the learned probes": [
            c for c in contestants if c.has_learned_probes or c.name == "unfolded" or c.replicas
        ],
    }
    if not any(each.has_learned_probes for each in contestants):
        groups.popitem()
    figure, panels = plots.panels(len(groups))
    for axes, (title, members) in zip(panels, groups.items(), strict=True):
        for each in (each for each in members if not each.solve):
            plots.curve(axes, _own(rows, each), x, "percent", **each.style)
        values = sorted({row[x] for row in rows})
        if x == "slots":
            axes.set_xscale("log", base=2)
            axes.set_xticks(values, map(str, values))
        axes.set(xlabel=label, ylabel=SHARE_LABEL, title=title)
    xs, ys = zip(*((axes.get_xlim(), axes.get_ylim()) for axes in panels), strict=True)
    for axes in panels:
        axes.set(xlim=(np.min(xs), np.max(xs)), ylim=(np.min(ys), np.max(ys)))
    plots.shared_legend(figure)
    report.figure(name, figure, rows, caption)


def show_net_ee(
    report: Report, rows: list[Row], contestants: Sequence[Contestant], speed: float
) -> None:
    """`speed` is that of users whose block has one slot, in km/h."""
    figure, (axes,) = plots.panels()
    figure.set_figheight(2.9)
    for each in (each for each in contestants if not each.has_learned_probes):
        own = [[row[name] for row in _own(rows, each)] for name in ("block", "ee_mbit_per_j")]
        axes.plot(*own, **each.style, markevery=2)
    axes.set(xscale="log", xlabel="Block length (slots)", ylabel="Net EE (Mbit/J)", ylim=(0, None))

    def inverse(values: Any) -> Any:
        return speed / np.maximum(values, 1e-9)

    top = axes.secondary_xaxis("top", functions=(inverse, inverse))
    speeds = (3, 10, 30, 100, MOST_KMH)
    top.set_xticks(speeds, [*map(str, speeds)])
    top.set_xticks([], minor=True)
    top.set_xlabel("Users' speed (km/h)")
    plots.shared_legend(figure)
    caption = "Net EE after the pilots' overhead, with each method at its best number of slots."
    report.figure("net_ee_vs_block", figure, rows, caption)


@torch.no_grad()
def show_patterns(report: Report, sounder: Sounder, site: Site, spacing: float) -> None:
    """Along a row of the array, summed over any other rows."""
    shape = sounder.shape
    D = steering_rows(shape.antennas // shape.array_rows, 1, PATTERN_OVERSAMPLING)
    sines = (np.arange(len(D)) / len(D) - 0.5) / spacing

    def along_rows(vectors: torch.Tensor) -> np.ndarray:
        rows = power(vectors.reshape(-1, D.shape[1]) @ D.mH)
        return rows.unflatten(0, (-1, shape.array_rows)).sum(1).numpy()

    probes = sounder.probing(sounder.D, 0, False, None)[0]
    gains = along_rows(probes[len(probes) // 2].mH) * shape.antennas
    spectra = along_rows(site.users[:, 0])
    users = site.weights.numpy() @ (spectra / spectra.sum(-1, keepdims=True).clip(min=1e-30))
    columns = {"users": users / users.mean(), "all_chains": gains.mean(0)}
    columns |= {f"chain_{chain}": each for chain, each in enumerate(gains)}
    decibels = {name: 10 * np.log10(each.clip(min=1e-6)) for name, each in columns.items()}

    figure, (axes,) = plots.panels()
    axes.fill_between(
        sines, -PATTERN_RANGE_DB, decibels["users"], color="#C9DDF0", lw=0, label="Users' power"
    )
    for chain in range(len(gains)):
        axes.plot(sines, decibels[f"chain_{chain}"], color="#999999", lw=0.4, label="Each chain")
    axes.plot(sines, decibels["all_chains"], color="black", label="Mean of the chains")
    axes.set(xlabel="Sine of the angle from broadside", ylabel="Relative to uniform (dB)")
    axes.set(xlim=(-1, 1), ylim=(-PATTERN_RANGE_DB, None))
    plots.shared_legend(figure)
    rows = [
        {"sine": sine} | {f"{n}_db": v[at] for n, v in decibels.items()}
        for at, sine in enumerate(sines)
    ]
    caption = (
        "The first slot's learned probes, beside the training users' weighted power at each angle."
    )
    report.figure("probe_patterns", figure, rows, caption)
