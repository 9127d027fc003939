"""What training needs of a problem: its data, its loss, and its ground truth."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor, nn

import classical
from classical.caching import Request
from classical.iterating import Search
from classical.objective import Objective
from data import ChannelSource
from milac import Design, System
from milac.demands import asks_for_floors
from milac.support.overrides import members, refuse_overrides
from unfold.network import UnfoldedSolver
from unfold.policies import Network, RowPolicy
from unfold.problems import Layers
from unfold.settings import NetworkSettings, TrainingSettings
from unfold.training import losses
from unfold.training.batches import at_random_etas, sampled_rows

TEACHERS: dict[str, Any] = {"best": classical.best_known, "dinkelbach": classical.dinkelbach}
DECODER_RATE = 1 / 3  # of the learning rate, as each entry of a network's decoder moves all layers


class Course(ABC):
    part: str  # the name of its layers in the model
    emphasis, blur = 2, 0.0  # for `losses.over_layers` and `losses.layer_blur`
    # At the paper's gains the start alone is almost optimal; stronger channels show the learning.
    validation_gains_db = {"val": 0.0, "val_27db": 27.0}
    chunk = 256  # channels in a task of ground truth
    tables: list[tuple[Tensor, ...]]  # for each shape: channels, objectives, and any labels

    def __init__(
        self,
        source: ChannelSource,
        system: System,
        settings: TrainingSettings,
        asked: dict[str, Any],
    ) -> None:
        """`asked` are the solvers' keyword arguments, such as `min_rates`."""
        self.source, self.system, self.settings, self.asked = source, system, settings, asked

    def label_requests(self) -> list[Request]:
        return []

    @abstractmethod
    def prepare(self, labels: Sequence[Design] = ()) -> None:
        """Draw the training problems into `tables`."""

    def batch(self, step: int, rank: int) -> tuple[Tensor, ...]:
        """Tensors with samples on their first axis, set by the seed, step and rank alone."""
        (H, table, *labels), random = sampled_rows(self.tables, self.settings, step, rank)
        has_etas = self.settings.tradeoff and self.settings.loss != "supervised"
        return H, at_random_etas(H, table, random) if has_etas else table, *labels

    def layers(self, model: UnfoldedSolver) -> Layers:
        layers: Layers = getattr(model, self.part)
        return layers

    def parameters(self, model: UnfoldedSolver) -> list[nn.Parameter]:
        return [*self.layers(model).parameters()]

    def parameter_groups(self, model: UnfoldedSolver) -> list[dict[str, Any]]:
        policy, trained = self.layers(model).policy, self.parameters(model)
        if not isinstance(policy, Network):
            return [{"params": trained}]
        return [
            {"params": [each for each in trained if each is not policy.decoder]},
            {"params": [policy.decoder], "lr": self.settings.learning_rate * DECODER_RATE},
        ]

    def objective(self, model: UnfoldedSolver, table: Tensor) -> Objective:
        """The model's own, for a batch's table."""
        building = ("of", "with_demands") + ("for_se", "at_eta") * self.settings.tradeoff
        refuse_overrides(
            model.objective,
            "which training cannot call, as its batches are made ahead; give added fields defaults",
            but={*members(Objective)} - {*building},
        )
        return model.objective.from_table(table)

    def log_values(self, H: Tensor, objective: Objective, search: Search) -> Tensor:
        """[samples, layers] to maximise."""
        raise NotImplementedError

    def loss(self, model: UnfoldedSolver, batch: Any) -> tuple[Tensor, dict[str, Any]]:
        """What the step descends, and what else TensorBoard shows of it."""
        H, objective, layers = batch[0], self.objective(model, batch[1]), self.layers(model)
        search = layers.search(NetworkSettings(), H.shape[-2], self.system.topology == "stem")
        with layers.policy.register_forward_hook(lambda *call: losses.clip_steps(call[-1], len(H))):
            values = self.log_values(H, objective, search._replace(tolerance=-1.0))
        return -losses.over_layers(values, self.emphasis), {}

    def smooth_gradients(self, model: UnfoldedSolver) -> None:
        """Neighbouring layers want similar steps, and a single layer's gradient is mostly noise."""
        policy = self.layers(model).policy
        if isinstance(policy, RowPolicy) and (gradient := policy.rows.grad) is not None:
            blur = losses.layer_blur(len(policy), self.blur).to(gradient.device)
            policy.rows.grad = torch.tensordot(blur, gradient, 1)

    def truth(self, H: np.ndarray) -> Request:
        """The ground truth for validation channels."""
        return Request(TEACHERS[self.settings.teacher], H, self.system, self.asked, self.chunk)

    @property
    def truth_name(self) -> str:
        """The method of evaluate.py that `truth` runs."""
        return self.settings.teacher

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return model.solve(H, self.system, **self.asked)

    def details(self, model: UnfoldedSolver, H: np.ndarray, part: str) -> dict[str, float | Figure]:
        """For TensorBoard, on the validation channels `part`."""
        if not isinstance(policy := self.layers(model).policy, RowPolicy):
            return {}
        return {
            f"step_sizes_{self.part}_{name}/{layer:02}": value
            for layer, row in enumerate(policy.constants().tolist(), 1)
            for name, value in zip(policy.steps.names, row, strict=True)
        }

    def warn_of_lost_floors(self, objectives: Tensor) -> None:
        """For the given setting's table of objectives, with the floors that can be met."""
        kept = Objective.from_table(objectives).floors
        if asks_for_floors(self.asked) and not kept.any():
            warnings.warn(
                "no training channel can meet any minimum rate of --min-rates, so the layers do "
                "not learn from them; lower them",
                stacklevel=1,
            )
