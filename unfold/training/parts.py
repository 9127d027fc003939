"""The course for tuning a network of real parts."""

import numpy as np
from torch import Tensor

import classical
from classical.caching import Request
from classical.iterating import Search
from classical.networks.ascending import ideal_opening
from classical.networks.tuning import checked_bench
from classical.objective import Objective
from milac import Architecture, Design
from milac.architectures import TunedMilac
from milac.circuit.wirings import NAMES, checked_wiring, part_count
from unfold.network import UnfoldedSolver
from unfold.training.band import QuasiNewtonCourse

# (K, N, subcarriers). A wiring from a file keeps its own K and N.
SHAPES = ((2, 16, 1), (4, 16, 1), (4, 32, 1), (4, 64, 1), (4, 64, 1), (6, 64, 1))


class PartsCourse(QuasiNewtonCourse):
    """`asked` has the `parts` and the `wiring`. Its `control_bits` set their drive power."""

    part, truth_name = "parts", "tune"

    @property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        source, band = self.source, self.source.settings.band
        shapes = (
            SHAPES if self.asked["wiring"] in NAMES[1:] else ((source.users, source.antennas, 1),)
        )
        return shapes if band else tuple(shape[:2] for shape in shapes)

    def transmitter(self, users: int, antennas: int) -> Architecture:
        count = part_count(checked_wiring(self.asked["wiring"], users, antennas))
        return TunedMilac.of(count, self.asked.get("control_bits"))

    def bound(self, H: Tensor, objective: Objective, search: Search) -> Search:
        channels = np.ascontiguousarray(H.numpy(force=True))
        bench = checked_bench(channels, self.system, self.asked["parts"], self.asked["wiring"], 1)
        opening = ideal_opening(channels, objective.table().numpy(force=True), bench, 1)
        return bench.bound(search, H.shape[1], opening)

    def truth(self, H: np.ndarray) -> Request:
        return Request(classical.tune, H, self.system, self.asked, 32)

    def solve(self, model: UnfoldedSolver, H: np.ndarray) -> Design:
        return model.tune(H, self.system, **self.asked)
