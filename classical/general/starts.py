"""Where the general solver begins: at fast designs for the nearest stock problem, or plainly."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from classical.band.network import flattened
from classical.band.openings import openings
from classical.boards.starts import resonant
from classical.general.families import Parts, Setting
from classical.general.iteration import General, Point
from classical.iterating import Search
from classical.minorisers import TINY
from classical.networks.starts import OFF_SHARE
from classical.objective import Objective
from classical.outer import joined
from classical.reduced.floors import muted_sets
from milac import Design
from milac.architectures import architecture_of
from milac.arrays import Array, abs2, adjoint, like, namespace, to_numpy, with_subcarriers
from milac.checking import Checked
from milac.stages.channel import Channel

Nearest = Callable[..., list[Design]]  # NumPy batches for H [samples, M, K, N] and an objective
Start = tuple[Tensor, Setting]  # the sample of each row, and its parameters
Factors = tuple[float, ...]  # on all powers
LEFT_OUT = 4  # the weakest served users, of whom a start leaves out each in turn
POWER_FACTORS = (1.0, 4.0, 1 / 4, 1 / 16, 1 / 256)
SMALL_ARRAY = 32  # antennas
# A network of few parts has more optima under a rating, and its starts cost less.
SCATTERS, SCATTERED_PARTS, MOST_SCATTERED = (0.1, 0.3, 1.0), 640, 24
HOP_STARTS, HOP_WIDTHS = 12, (0.1, 0.3, 0.6)  # of each round of basin hopping
LOADING = 1e-12  # keeps identical users' matrix invertible at any gain
EVEN_SHARE = 0.3  # of the highest power, that each user has in the start that serves all


def from_design(
    design: Design, iteration: General, objective: Objective, kinds: Any = None
) -> Setting:
    """With a board's `kinds` [starts], it takes only the design's beams and powers."""
    F, D = architecture_of(design.architecture).factors(design)
    F, D = F if F is None else torch.tensor(F), with_subcarriers(torch.tensor(D + 0j))
    family, loads = iteration.family, abs2(D).sum(-1).mean(1)
    D = D.expand(-1, iteration.shape[0], -1, -1)
    if kinds is not None and F is not None:
        return iteration.packed(family.of_beams(F, loads, kinds), D, objective)
    setting = family.of_design(F, design.capacitance, loads)
    return iteration.packed(setting, D, objective)


def _served(design: Design) -> np.ndarray:
    return np.asarray(design.p > OFF_SHARE * design.p.max(-1, keepdims=True))


def _fewer_users(worths: np.ndarray) -> np.ndarray:
    """[sets, samples, K]: the served users without one of the last few, and the best ones alone."""
    count, ranks = (worths > 0).sum(-1, keepdims=True), (-worths).argsort(-1, "stable").argsort(-1)
    sets = [(ranks < count) & (ranks != count - last) for last in range(1, LEFT_OUT + 1)]
    sets += [ranks < most for most in (count - 2, 3 * count // 4, count // 2, 0 * count)]
    return np.stack([each | (ranks == 0) & ~each.any(-1, keepdims=True) for each in sets])


@torch.no_grad()
def at_best_power(
    channel: Channel,
    objective: Objective,
    iteration: General,
    at: Setting,
    factors: Factors = POWER_FACTORS,
) -> Setting:
    """The starts, with all powers times the best of the `factors`. The others have their rows.

    A start that saturates its amplifiers would find no slope to leave by.
    """
    iteration, users = iteration.bound(model=iteration.coarse), objective.floors.shape[1]
    points = []
    for factor in factors:
        x = iteration.scaled(at.x, at.x.new_full((len(at.x), users), factor))
        points.append((x, iteration.repaired(channel, objective, Point(x, at.fixed))[1]))
    x, values = (torch.stack(each) for each in zip(*points, strict=True))
    return at._replace(x=x[values.argmax(0), torch.arange(len(at.x))])


def fast_starts(
    H: Tensor, objective: Objective, iteration: General, nearest: Nearest, varies_users: bool
) -> Iterator[Start]:
    """The nearest designs, and those for other users, as a change may alter who is worth it."""
    every, designs = torch.arange(len(H)), nearest(H.numpy(), objective)
    yield from ((every, from_design(each, iteration, objective)) for each in designs)
    if varies_users:
        yield from _for_other_users(H, objective, iteration, nearest, designs[0])


def for_other_users(
    H: np.ndarray, objective: Objective, is_linear: bool, nearest: Nearest, design: Design
) -> Iterator[tuple[np.ndarray, Design]]:
    """Samples, and for each a nearest design that serves other users than `design` does."""
    is_served, has_floor = _served(design), to_numpy(objective.floors) > 0
    if not is_linear and objective.ee_worth.any() and not is_served.all():
        # Small amplifiers make more users worth it, and the design for SE has them.
        index = np.flatnonzero(~is_served.all(-1))
        more = nearest(H[index], objective.take(index).for_se())[0]
        if len(rows := np.flatnonzero((_served(more) & ~is_served[index]).any(-1))):
            yield index[rows], more[rows]
    sets = _fewer_users(design.rates * to_numpy(objective.priorities) * is_served) | has_floor
    sample, sets = np.tile(np.arange(len(H)), len(sets)), sets.reshape(-1, H.shape[2])
    rows = np.unique(np.column_stack([sample, sets])[(is_served[sample] & ~sets).any(-1)], axis=0)
    if len(index := rows[:, 0].copy()):
        yield index, nearest(H[index] * rows[:, None, 1:, None], objective.take(index))[0]


def _for_other_users(
    H: Tensor, objective: Objective, iteration: General, nearest: Nearest, design: Design
) -> Iterator[Start]:
    is_linear = iteration.model.is_linear
    for rows, each in for_other_users(H.numpy(), objective, is_linear, nearest, design):
        yield torch.tensor(rows), from_design(each, iteration, objective.take(rows))


def _scattered(
    H: Tensor, objective: Objective, family: Parts, x: Tensor, seeds: range, widths: Factors
) -> Iterator[Tensor]:
    """For each seed, the controls x [samples, parts] with normal draws of the `widths` in turn.

    The strongest user takes the first stream's draws, so that the users' order changes nothing.
    """
    (first, second), (samples, _, users, antennas) = family.network.layout.ends, H.shape
    ranks = (-objective.priorities * abs2(H).sum((1, 3))).argsort(stable=True).argsort()
    ports = users + antennas
    places = torch.cat([ranks, torch.arange(users, ports).expand(samples, -1)], 1)
    for seed in seeds:
        random = torch.Generator().manual_seed(seed)
        drawn = torch.randn(ports, ports, dtype=x.dtype, generator=random)
        drawn = (drawn.triu() + drawn.triu(1).T)[places[:, first], places[:, second]]
        yield (x + widths[seed % len(widths)] * drawn).clamp(*family.bounds)


def scattered_starts(
    H: Tensor, objective: Objective, iteration: General, at: Setting
) -> Iterator[Start]:
    """For rated parts: controls near their resonance, with the powers of `at` or even ones in turn.

    A rating that binds favours settings and users that are far from any tuning without it.
    """
    family, every = cast(Parts, iteration.family), torch.arange(len(H))
    parts = len(family.network.layout.slots)
    if (count := min(2 * (SCATTERED_PARTS // parts - 1), MOST_SCATTERED)) <= 0:
        return
    D, rest = iteration.baseband(at.x), resonant(family.network, len(H))
    even = (D.abs().amax((1, 2, 3), True) * torch.eye(H.shape[2]) + 0j).expand_as(D)
    for kind, x in enumerate(_scattered(H, objective, family, rest, range(count), SCATTERS)):
        setting = Setting(x, at.scales[:, :parts], at.fixed)
        yield every, iteration.packed(setting, even if kind % 2 else D, objective)


def starts_around(
    H: Tensor, objective: Objective, iteration: General, at: Setting, hop: int
) -> Start:
    """For basin hopping: the settings `at` of real parts, with their controls moved at random."""
    x, seeds = iteration.analog_parameters(at.x), range(hop * HOP_STARTS, (hop + 1) * HOP_STARTS)
    moved = _scattered(H, objective, cast(Parts, iteration.family), x, seeds, HOP_WIDTHS)
    every, logs = torch.arange(len(H)), at.x[:, x.shape[1] :]
    both: Start = joined([(every, at._replace(x=torch.cat([own, logs], 1))) for own in moved])
    return both


def has_far_optima(problem: Checked) -> bool:
    """Whether a board's starts end so far apart, and cross so late, that each must run on."""
    assert problem.layout
    is_small = problem.layout.is_crowded or problem.layout.antennas < SMALL_ARRAY
    return is_small or not problem.features.isdisjoint({"min_rates", "max_volts"})


def board_starts(
    H: Tensor, objective: Objective, search: Search, nearest: Nearest, varies_users: bool
) -> Iterator[Start]:
    """Several from each ideal design. A tuning without the lines serves where they are short.

    A search without a limit on its starts takes all kinds, and other users too. Over a band, it
    also takes the board's tuning for the nearest flat channel.
    """
    iteration, every, is_thorough = search.iteration, torch.arange(len(H)), not search.starts
    family, designs = iteration.family, nearest(H.numpy(), objective)
    kinds, sample = torch.cartesian_prod(torch.arange(search.starts or family.kinds), every).T
    for design in designs:
        yield sample, from_design(design[sample.numpy()], iteration, objective.take(sample), kinds)
    if varies_users or is_thorough:
        yield from _for_other_users(H, objective, iteration, nearest, designs[0])
    if family.takes_lumped_start(is_thorough):
        for design in nearest(H.numpy(), objective, "lumped"):
            yield every, from_design(design, iteration, objective)
    if is_thorough and H.shape[1] > 1:
        for design in nearest(flattened(H)[:, None].numpy(), objective, "itself"):
            yield every, from_design(design, iteration, objective)


def nulling(Z: Array, p: Array) -> Array:
    """[..., chains, K] unit columns of regularised zero forcing, for Z [..., K, chains]."""
    identity = like(np.eye(Z.shape[-2]), Z)
    core = identity + Z @ adjoint(Z) * p[..., None, :] * (1 + LOADING * identity)
    B = adjoint(namespace(Z).linalg.solve(core, Z))
    return B / (abs2(B).sum(-2)[..., None, :] + TINY**2) ** 0.5


def plain_starts(
    H: Tensor, objective: Objective, iteration: General, search: Search, all_sets: bool
) -> Iterator[Start]:
    """Zero forcing for all users, and with `all_sets`, water-filling for many sets of them."""
    family, users = iteration.family, H.shape[2]
    muted = np.vstack([muted_sets(users, True), np.triu(np.ones((users, users), bool), 1)])
    search = search._replace(muted=muted if all_sets else muted[:1], starts=0)
    sample, V, g, loading = openings(H, Objective.from_table(objective.table().detach()), search)
    firsts = slice(None, None, len(search.muted))
    even = loading.p[firsts].maximum(EVEN_SHARE * loading.p[firsts].amax((1, 2), True))
    # Under floors all are served, and starts differ in who gets more than its floor.
    shares = loading.p[:, 0] / (loading.p[:, 0].amax(-1, True) + TINY)
    served = np.column_stack([sample, (shares + OFF_SHARE**2).log().round()])
    rows = np.unique(served, True, axis=0)[1][: None if all_sets else 0]
    sample, V, g = (torch.cat([each[firsts], each[rows]]) for each in (sample, V, g))
    p, own = torch.cat([even, loading.p[rows]]), objective.take(sample)
    V = nulling((V * g.sqrt()[:, None]).mH, p[:, 0])
    for kind in range(family.kinds):
        setting, D = family.of_beams(V, p[:, 0], kind), torch.diag_embed(p.sqrt() + 0j)
        if family.mixes:
            F = family.response(setting.x, setting.fixed)[0]
            gain = 1 if F is None else abs2(F).sum(2).mean((1, 2))[:, None, None]
            B = nulling(H[sample] if F is None else H[sample] @ F, p / gain)
            D = B * (p / gain).sqrt()[:, :, None]
        yield sample, iteration.packed(setting, D, own)
