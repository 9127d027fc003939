"""Running methods on the same channels, for one setting or many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

import milac
from classical.caching import solve_cached
from data import ChannelSettings, ChannelSource, Scenario, open_channels
from data.sampling import Split
from evaluation.methods import Method
from evaluation.report import Report
from evaluation.settings import EvaluationSettings
from milac import Design, System
from milac.support.options import kinds
from milac.support.workers import Workers
from unfold.network import UnfoldedSolver


class Setting(NamedTuple):
    """All that a sweep can change."""

    channels: ChannelSettings
    system: System
    evaluation: EvaluationSettings

    def changed(self, changes: Mapping[str, Any]) -> "Setting":
        groups: list[Any] = [*self]
        return Setting(
            *(
                replace(group, **{n: v for n, v in changes.items() if n in kinds(type(group))})
                for group in groups
            )
        )

    @property
    def source(self) -> ChannelSource:
        band = System(
            bandwidth_hz=self.system.bandwidth_hz, noise_figure_db=self.system.noise_figure_db
        )
        return _source(self.channels, band)


_source = lru_cache(maxsize=2)(open_channels)


@dataclass
class Study:
    """One evaluation's shared parts."""

    setting: Setting
    model: UnfoldedSolver
    workers: Workers
    report: Report

    @property
    def split(self) -> Split:
        """Test users, so that no model meets its training data; a file that it never saw, whole."""
        source = self.setting.source
        was_seen = self.model.provenance.get("channels") == source.fingerprint
        default: Split = "test" if was_seen or isinstance(source, Scenario) else "all"
        return self.setting.evaluation.split or default

    def draw(self, setting: Setting) -> np.ndarray:
        evaluation = setting.evaluation
        return setting.source.draw(evaluation.samples, self.split, evaluation.seed)

    def run(
        self, settings: Sequence[Setting], methods: Sequence[Method], description: str
    ) -> list[dict[str, Design]]:
        """Each method's designs at each setting, all on that setting's draws."""
        cases = [(self.draw(setting), setting.system) for setting in settings]
        slow = [method for method in methods if method.is_cached]
        requests = [method.request(*case) for case in cases for method in slow]
        cached = iter(solve_cached(requests, self.workers, description))
        return [
            {
                method.name: next(cached) if method.is_cached else _checked(method, H, system)
                for method in methods
            }
            for H, system in cases
        ]


def _checked(method: Method, H: np.ndarray, system: System) -> Design:
    """A user's method is scored here, and cannot win with a design that no MiLAC realises."""
    if method.source is None:
        return method.solve(H, system)
    design = method.solve(H.copy(), system)
    samples, users, antennas = H.shape
    shapes = [tuple(getattr(design, name, np.empty(0)).shape) for name in ("W", "p")]
    if not isinstance(design, Design) or shapes != [(samples, antennas, users), (samples, users)]:
        raise ValueError(f"the method {method.name} must return milac.score(H, W, p, system)")
    design = design.numpy()
    if not (feasible := milac.is_feasible(design.W, design.p, system)).all():
        raise ValueError(f"the method {method.name} is infeasible on channel {feasible.argmin()}")
    return replace(milac.score(H, design.W, design.p, system), iterations=design.iterations)
