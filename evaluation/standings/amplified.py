"""One contender behind real amplifiers, as a cached task: its size, and its designs."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import classical
import unfold
from classical.caching import code_fingerprint
from evaluation.imperfections import on_the_truth
from milac import Board, MemorylessAmplifier, Problem, System, Varactor, net_ee
from milac.circuit.ratings import without_rating_warning
from milac.pilots import USUAL_BLOCK
from milac.support.storage import fingerprint
from milac.support.workers import Arrays, Task
from unfold.storage import CODE_FILE, SHIPPED, weights_file


class Entry(NamedTuple):
    """A transmitter, whose amplifier may still lack a size."""

    architecture: str
    system: System
    part: Varactor | None
    amplifier: MemorylessAmplifier
    board: Board | None
    checkpoint: str | None

    def problem(self, H: np.ndarray, **hardware: Any) -> Problem:
        hardware |= {"parts": self.part, "board": self.board}
        return Problem(H, self.system, architecture=self.architecture, **hardware)

    def sizing(self, training: np.ndarray) -> Task:
        """It gives `peak_dbm`."""
        return self._task(_size, training)

    def scoring(self, seen: np.ndarray, H: np.ndarray, slots: int) -> Task:
        """It gives the `ee` on H of a design for what is `seen`, net of that many pilot slots."""
        return self._task(_score, seen, H, slots)

    def sized(self, peak_dbm: float) -> "Entry":
        return self._replace(amplifier=replace(self.amplifier, peak_dbm=peak_dbm))

    def _task(self, function: Any, *arguments: Any) -> Task:
        file = weights_file(self.checkpoint) if self.checkpoint else SHIPPED
        weights = [each.read_bytes() for each in (file, *file.parent.glob(CODE_FILE))]
        key = fingerprint(_code(), function.__name__, self[:-1], weights, arguments)
        return Task(key, function, (self, *arguments), _code)


@cache
def _code() -> str:
    files = [*sorted(Path(unfold.__file__).parent.rglob("*.py")), Path(__file__)]
    return fingerprint(code_fingerprint(), [file.read_bytes() for file in files])


def _size(entry: Entry, training: np.ndarray) -> Arrays:
    with without_rating_warning():
        solve = unfold.load(entry.checkpoint).solve
        sizing = classical.best_size(entry.problem(training), entry.amplifier, solve)
    return {"peak_dbm": np.array(sizing.peak_dbm)}


def _score(entry: Entry, seen: np.ndarray, H: np.ndarray, slots: int) -> Arrays:
    with without_rating_warning():
        design = unfold.load(entry.checkpoint).solve(entry.problem(seen, amplifier=entry.amplifier))
    return {"ee": net_ee(on_the_truth(design, H, entry.system), entry.system, slots, USUAL_BLOCK)}
