"""What an experiment is."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from evaluation.methods import Method
from evaluation.settings import EvaluationSettings
from evaluation.study import Setting, Study


class Experiment(NamedTuple):
    """`check` raises for whatever would fail in `run`, before anything is paid for or written."""

    is_asked: Callable[[EvaluationSettings], bool]
    check: Callable[[Setting, Sequence[Method]], None]
    run: Callable[[Study, Sequence[Method]], None]
    needs_cells: bool = False
