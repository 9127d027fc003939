"""The size of each architecture's amplifiers, where an evaluation is given none."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import classical
from data import ChannelSource
from evaluation.methods import Method
from evaluation.study import Setting, Study
from milac.support.command import say

SIZING_CHANNELS = 32


def sizing_channels(source: ChannelSource, count: int) -> np.ndarray:
    if not source.has_split("train"):
        raise ValueError("the channels are too few to choose the amplifiers' size; give --peak-dbm")
    return source.draw(None, "train")[:count]


def with_best_sizes(study: Study, methods: Sequence[Method]) -> Setting:
    """The study's setting, with a size for each architecture. The study's own layers choose it."""
    setting, sizes = study.setting, {}
    if not setting.lacks_size:
        return setting
    H, asked = sizing_channels(setting.source, SIZING_CHANNELS), study.asked(setting)
    asked |= {} if (present := study.present(setting)) is None else {"present": present}
    asked = {name: np.resize(rows, (len(H), H.shape[-2])) for name, rows in asked.items()}
    for method in [*methods, study.known["unfolded"]]:  # the last stands for the ground truth
        if method.problem and (name := str(method.architecture)) not in sizes:
            options: dict[str, Any] = asked | setting.options(method)
            amplifier, system = options.pop("amplifier"), setting.system
            if (problem := method.problem(H, system, **options)).amplifier is not None:
                raise ValueError("--problem sets an amplifier, and so does --amplifier")
            say(f"choosing the amplifiers' size for {name} on {len(H)} training channels")
            has_no_layers = "cells" in problem.features and name == "digital"
            solve: Any = classical.solve if has_no_layers else study.model.solve
            sizes[name] = classical.best_size(problem, amplifier, solve).peak_dbm
    return setting._replace(peaks_dbm=tuple(sizes.items()))
