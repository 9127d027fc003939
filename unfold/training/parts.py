"""The courses for tuning a network of real parts."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import classical
from classical.caching import Request
from classical.iterating import Search
from classical.networks.ascending import Bench, ascended, ideal_opening
from classical.networks.starts import Opening
from classical.objective import Objective
from milac import Architecture, Design, FiniteQ, Varactor
from milac.architectures import TunedMilac
from milac.checking import checked_problem
from milac.circuit.parts import Part
from milac.circuit.wirings import NAMES, checked_wiring, part_count
from unfold.network import UnfoldedSolver
from unfold.training.band import QuasiNewtonCourse
from unfold.training.evolution import EvolvingCourse, Judge
from unfold.training.losses import signed_log

# (K, N, subcarriers). A wiring from a file keeps its own K and N.
SHAPES = ((2, 16, 1), (4, 16, 1), (4, 32, 1), (4, 64, 1), (4, 64, 1), (6, 64, 1))
OPENER_SHAPES = (*SHAPES, (4, 64, 1), (4, 8, 1), (8, 32, 1), (4, 256, 1), (4, 32, 4))
OTHER_PARTS = (*(Varactor(ohms=ohms) for ohms in (0.3, 2.5, 12.0)), FiniteQ())
OTHER_SHARE = 0.4  # of the batches, that take another part, and that take another wiring
DENSEST = 32  # antennas of a full wiring in training, whose cost is cubic


class PartsCourse(QuasiNewtonCourse):
    """`asked` has the `parts` and the `wiring`. Its `control_bits` set their drive power."""

    part, truth_name = "parts", "tune"
    sizes: tuple[tuple[int, int, int], ...] = SHAPES

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        source, band = self.source, self.source.settings.band
        is_sparse = self.asked["wiring"] in NAMES[1:]
        shapes = self.sizes if is_sparse else ((source.users, source.antennas, 1),)
        return shapes if band else tuple(shape[:2] for shape in shapes)

    def parameters(self, model: UnfoldedSolver) -> list[nn.Parameter]:
        """A layer's lesson says nothing of the start."""
        resting = set(model.parts.iteration.opener.parameters())
        return [each for each in super().parameters(model) if each not in resting]

    def transmitter(self, users: int, antennas: int) -> Architecture:
        count = part_count(checked_wiring(self.asked["wiring"], users, antennas))
        return TunedMilac.of(count, self.asked.get("control_bits"))

    def bench(self, H: np.ndarray, part: Part, wiring: Any) -> Bench:
        return Bench.of(checked_problem(H, self.system, parts=part, wiring=wiring), 1)

    def bound(self, H: Tensor, objective: Objective, search: Search) -> Search:
        channels = np.ascontiguousarray(H.numpy(force=True))
        bench = self.bench(channels, self.asked["parts"], self.asked["wiring"])
        opening = ideal_opening(channels, objective.table().numpy(force=True), bench, 1)
        return bench.bound(search, H.shape[1], opening)

    def truth(self, H: np.ndarray) -> Request:
        return Request(classical.tune, H, self.system, self.asked, 32)

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return model.tune(H, self.system, **self.asked)


class OpenerCourse(EvolvingCourse, PartsCourse):
    """The start with the steps. A wide mixture also varies the parts and a named wiring."""

    sizes, spreads = OPENER_SHAPES, (0.1, 0.1, 0.03)  # the opener's two parameters, and the table

    def parameters(self, model: UnfoldedSolver) -> list[nn.Parameter]:
        return [*model.parts.parameters()]

    def judge(
        self, model: UnfoldedSolver, H: np.ndarray, table: np.ndarray, random: np.random.Generator
    ) -> Judge:
        part, wiring = self.asked["parts"], self.asked["wiring"]
        is_wide = self.settings.mixture == "wide"
        if is_wide and random.random() < OTHER_SHARE:
            part = OTHER_PARTS[random.integers(len(OTHER_PARTS))]
        if is_wide and wiring == "star" and random.random() < OTHER_SHARE:
            wiring = str(random.choice(["stem", "full"] if H.shape[-1] <= DENSEST else ["stem"]))
        bench, layers = self.bench(H, part, wiring), copy.deepcopy(model.parts)
        search = layers.cpu().search(model.settings, H.shape[2])
        x, p, level, is_free, _ = ideal_opening(H, table, bench, 1)

        def value(rows: slice, arrays: list[np.ndarray], depth: int) -> float:
            for parameter, array in zip(layers.parameters(), arrays, strict=True):
                parameter.data.copy_(torch.from_numpy(array))
            opening = Opening(x[rows], p[rows], level[rows], is_free[rows], True)
            own = search._replace(layers=range(depth))
            found = ascended(H[rows], table[rows], bench, opening, own)
            return signed_log(torch.from_numpy(found.value)).item()

        return value
