"""The sets of layers. Each is an iteration and a policy, whose length is its depth."""

from collections.abc import Mapping
from math import log
from typing import Any, NamedTuple

from torch import nn

from classical.band.ascent import Ascent
from classical.band.transmitters import DigitalMilacBand
from classical.cells.rounds import Rounds
from classical.general.iteration import General
from classical.iterating import Iteration, Search
from classical.reduced.floors import muted_sets
from classical.reduced.splitting import Splitting
from classical.vector.lanes import LANES
from unfold.boards.opener import BOARD_STARTS, BoardOpener, BoardTuning
from unfold.cells.policy import PriceNetwork
from unfold.many.layers import ManyUsers
from unfold.many.proposer import Proposer
from unfold.opener import Opener, RealNetwork
from unfold.policies import Network, Table
from unfold.settings import NetworkSettings
from unfold.unrolling import LAST_LAYER, Paper


class Kind(NamedTuple):
    """A problem's stock layers."""

    iteration: type[Iteration]
    purpose: str
    flags: str  # of train.py, that train them
    tuned: Mapping[str, float]  # constants chosen on training users
    starts: int = 0  # at most; each costs a run up to the screening
    screening: int = 0  # layers that every start gets, before the best goes on alone
    depth_factor: int = 1  # a new model has this many times `settings.layers`


_ADMM = {"log_penalty": 1.2, "relaxation": 1.0, "log_slack": -1.0}
_MANY = {"log_penalty": 1.1, "relaxation": 1.0, "log_slack": -0.5}
_ROUNDS = {"first_price": -2.0, "first_static": -1.0, "log_price": -0.25, "damping": -3.5}
_ROUNDS |= {"log_budget": 0.25}
KINDS = {
    "paper": Kind(
        Paper,
        "the paper's problem",
        "no flag for another problem",
        {"log_step": log(3), "momentum": 0.5},
    ),
    "floors": Kind(Splitting, "minimum rates and priorities", "--min-rates or --priorities", _ADMM),
    "band": Kind(Ascent, "a band", "--band", {"log_step": 0.2, "log_stiffness": -1.5}, 4, 3),
    "digital_milac": Kind(
        DigitalMilacBand,
        "the digital-MiLAC",
        "--architecture digital-milac",
        {"log_step": -0.1},
        4,
        8,
    ),
    "many": Kind(ManyUsers, "many users", "--start learned", _MANY),
    "parts": Kind(RealNetwork, "real parts", "--parts", {"log_step": -0.1, "momentum": 0.1}, 2, 15),
    "general": Kind(General, "the general solver", "--problem", {}, 0, 40, 9),  # no constant helps
    "amplifiers": Kind(General, "real amplifiers", "--amplifier", {"power_step": 2.0}, 0, 20, 2),
    "boards": Kind(BoardTuning, "a board", "--board", {}, BOARD_STARTS, 30, 8),  # nor here
    "cells": Kind(Rounds, "several cells", "--cells", _ROUNDS),
}


class Layers(nn.Module):
    """One problem's layers. Replace `iteration` or `policy`, and they run in PyTorch."""

    iteration: Any  # an `Iteration`
    policy: Any  # a `Policy` for its `steps`

    def __init__(self, name: str, settings: NetworkSettings, seed: int = 0) -> None:
        super().__init__()
        self.name, self.kind = name, KINDS[name]
        self.iteration = ManyUsers(seed) if name == "many" else self.kind.iteration()
        steps, depth = self.iteration.steps, self.kind.depth_factor * settings.layers
        if name == "paper":
            self.policy = Network(steps, depth, settings.hidden, seed)
        else:
            self.policy = (
                PriceNetwork(steps, depth, seed) if name == "cells" else Table(steps, depth)
            )
        self._stock = type(self.iteration), type(self.policy)

    def __len__(self) -> int:
        return len(self.policy)

    @property
    def table(self) -> nn.Parameter:
        """[layers, steps, features] of a `Table`, and [rounds, steps] between cells."""
        return self.policy.rows if isinstance(self.policy, PriceNetwork) else self.policy.table

    @property
    def is_stock(self) -> bool:
        """Whether a compiled kernel can run them: no subclass, replaced method or hook."""
        own: Any = self._modules  # sooner than the attributes
        iteration, policy = own["iteration"], own["policy"]
        if (type(iteration), type(policy)) != self._stock or iteration.is_patched:
            return False
        if type(self) is not Layers or "search" in self.__dict__:
            return False
        for start in iteration._modules.values():
            if type(start) not in (Proposer, Opener, BoardOpener) or not start.is_plain():
                return False
        return bool(policy.is_plain())

    def search(self, settings: NetworkSettings, users: int, is_lossless: bool = False) -> Search:
        own: Any = self._modules
        iteration, policy, kind = own["iteration"], own["policy"], self.kind
        is_paper = self.name == "paper"  # whose policy may be any module, as it could in a release
        if not is_paper and getattr(policy, "steps", None) != iteration.steps:
            raise ValueError(
                f"model.{self.name}.policy must be a Policy for its iteration's {iteration.steps}"
            )
        # A kernel's lanes try as many starts or sets of floors in the time of one.
        muted = muted_sets(users, True)[: settings.candidates] if self.name == "floors" else None
        is_alone = self.name == "parts" and bool(iteration.opener.is_alone)
        return Search(
            iteration,
            policy,
            range(settings.layers if is_paper else len(policy)),
            settings.tolerance,
            muted_sets(users) if muted is None else muted,
            1 if is_alone else min(settings.candidates, kind.starts),
            kind.screening,
            LANES,
            is_lossless,
            self.is_stock,
            limit_name=LAST_LAYER,
        )
