"""The course for the paper's problem."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import starmap, zip_longest
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor, nn

from classical.caching import Request
from classical.minorisers import TINY, rate_minoriser
from classical.reduced.problem import gram_root, milac_objective
from milac import Design
from milac.arrays import aligned
from unfold.network import UnfoldedSolver
from unfold.training import losses
from unfold.training.batches import joined_by_users
from unfold.training.course import TEACHERS, Course
from unfold.training.mixture import Group, training_groups

BOUNDARY_CHANNELS, BOUNDARY_ETAS = 16, [step / 10 for step in range(11)]


class Batch(NamedTuple):
    G: Tensor  # [samples, K, K]
    objective: Tensor  # `Objective.table()`
    teacher_utility: Tensor  # [samples] in nats and watts; NaN without labels
    teacher_rates: Tensor  # [samples, K] nats


class PaperCourse(Course):
    part = "paper"

    @cached_property
    def groups(self) -> list[Group]:
        return training_groups(self.source, self.system, self.settings)

    def label_requests(self) -> list[Request]:
        labelled = self.groups if self.settings.loss == "supervised" else []
        return [Request(TEACHERS[self.settings.teacher], *group) for group in labelled]

    def prepare(self, labels: Sequence[Design] = ()) -> None:
        self.tables = joined_by_users(starmap(_table, zip_longest(self.groups, labels)))

    def batch(self, step: int, rank: int) -> Batch:
        return Batch(*super().batch(step, rank))

    def parameters(self, model: UnfoldedSolver) -> list[nn.Parameter]:
        """With those that a subclass adds for its `layer`."""
        others = {each for layers in model.schedules().values() for each in layers.parameters()}
        return [each for each in model.parameters() if each not in others]

    def loss(self, model: UnfoldedSolver, batch: Any) -> tuple[Tensor, dict[str, Any]]:
        objective, twin = self.objective(model, batch.objective), copy.copy(model)
        vars(twin).update(
            settings=replace(model.settings, tolerance=0.0),
            layer=lambda *given: losses.clip_point(model.layer(*given), len(batch.G)),
        )
        run = twin.unroll(batch.G, objective)
        if self.settings.loss == "supervised":
            rates = rate_minoriser(batch.G @ run.Y * run.s[:, None], objective.alpha).rates
            loss = losses.supervised_loss(run, rates, batch.teacher_utility, batch.teacher_rates)
        else:  # the logarithm weighs weak and strong channels alike
            loss = -losses.over_layers((run.utilities[:, 1:] + TINY).log())
        gain = (run.history[:, -1] + TINY) / (run.history[:, 0] + TINY)
        return loss, {"train/log_gain_over_start": gain.log().mean()}

    def details(self, model: UnfoldedSolver, H: np.ndarray, part: str) -> dict[str, float | Figure]:
        """The EE after each layer, its typical steps as multiples of the paper's, the boundary."""
        steps: list[tuple[Tensor, ...]] = []
        with model.paper.policy.register_forward_hook(lambda _, __, out: steps.append(out)):
            means = model(H, self.system).history.mean(0) / 1e6
        found: dict[str, Any] = {f"{part}_ee_per_layer/{n:02}": ee for n, ee in enumerate(means)}
        for layer, values in enumerate(steps if part == "val" else [], 1):
            for name, value in zip(model.paper.policy.steps.names, values, strict=True):
                shown = value.median().exp() if name.startswith("log_") else value.median()
                found[f"step_sizes_{name.removeprefix('log_')}/{layer:02}"] = float(shown)
        if self.settings.tradeoff:
            found[f"{part}/boundary"] = figure = Figure(figsize=(5, 3.5), layout="constrained")
            axes = figure.subplots()
            for label, each in (("trained", model), ("untrained", model.untrained())):
                design = each.solve(H[:BOUNDARY_CHANNELS], self.system, BOUNDARY_ETAS)
                axes.plot(design.se.mean(0), design.ee.mean(0) / 1e6, marker="o", label=label)
            axes.set(xlabel="SE (bit/s/Hz)", ylabel="EE (Mbit/J)")
            axes.legend()
        return found


def _table(group: Group, label: Design | None) -> Batch:
    H = torch.from_numpy(aligned(group.H))
    objective = milac_objective(H, group.system)
    rates = torch.full(H.shape[:2], torch.nan, dtype=torch.double)
    utility = rates[:, 0]
    if label is not None:
        rates = torch.from_numpy(np.log1p(label.sinr))
        utility = objective.utility(rates, torch.from_numpy(label.total_power))
    return Batch(gram_root(H), objective.table(), utility, rates)
