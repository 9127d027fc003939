"""The layers of the problems beyond the paper's: how each is searched, and its tuned constants."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from torch import Tensor

from classical.band import ascent, quasi_newton
from classical.band.search import Search
from classical.reduced import splitting
from classical.reduced.floors import muted_sets
from classical.schedules import Steps
from classical.vector.lanes import LANES
from milac import System
from unfold.many import layers as many
from unfold.settings import NetworkSettings

MANY_USERS = 7  # from here up, a learned start takes over from the paper's layers
# With fewer antennas for each user than this, the learned start loses up to 0.5% of the EE to the
# paper's layers, which then run beside it.
CROWDED_ANTENNAS = 1.5
LAST_LAYER = "last layer"
BAND_STARTS, PARTS_STARTS = 4, 2


class Layers(NamedTuple):
    steps: Steps
    tuned: Mapping[str, float]  # constants set by hand on training users
    screening: int = 0  # layers that every start gets, before the best goes on alone


# By the name of the model's `Schedule`.
PROBLEMS = {
    "floors": Layers(splitting.STEPS, {"log_penalty": 1.2, "relaxation": 1.0, "log_slack": -1.0}),
    "band": Layers(ascent.STEPS, {"log_step": 0.2, "log_stiffness": -1.5}, 3),
    "digital_milac": Layers(quasi_newton.STEPS, {"log_step": -0.1}, 8),
    "many": Layers(many.STEPS, {"log_penalty": 1.1, "relaxation": 1.0, "log_slack": -0.5}),
    "parts": Layers(quasi_newton.STEPS, {"log_step": -0.1, "momentum": 0.1}, 15),
}


def floor_search(
    table: Tensor | np.ndarray, settings: NetworkSettings, users: int
) -> splitting.Search:
    muted = muted_sets(users, is_thorough=True)[: settings.candidates]
    return splitting.Search(table, settings.tolerance, LANES, muted, 0, LAST_LAYER)


def band_search(
    problem: str, table: Tensor | np.ndarray, settings: NetworkSettings, users: int, system: System
) -> Search:
    starts, is_stem = min(settings.candidates, BAND_STARTS), system.topology == "stem"
    screening = PROBLEMS[problem].screening
    return Search(
        table, settings.tolerance, screening, muted_sets(users), starts, is_stem, LAST_LAYER
    )
