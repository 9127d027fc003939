"""A design over a band, from the kernel or from PyTorch."""

from dataclasses import replace

import numpy as np
import torch

from classical.band.compiled import BATCHES
from classical.band.search import BandIteration, designed
from classical.comparing import Solve, or_unasked
from classical.etas import at_etas
from classical.iterating import Search
from classical.objective import Objective
from classical.outer import Limits
from classical.policies import Constants
from classical.reduced.floors import muted_sets
from classical.reduced.kernels.objective import objective_table
from milac import Design, System
from milac.architectures import MILAC, architecture_of
from milac.arrays import (
    Array,
    abs2,
    aligned,
    checked_channels,
    is_tensor,
    like,
    namespace,
    with_subcarriers,
)
from milac.checking import Checked
from milac.demands import with_demands
from milac.design import concatenate

SAFE_POWER_STEP = -0.4  # full steps of water-filling can cycle between users who interfere
SCREENING, THOROUGH_SCREENING = 30, 100  # iterations, after which the starts seldom change rank
EAGER_ENTRIES = 1 << 17  # of H in one PyTorch batch, which each start and set of floors copies


def converging_search(
    iteration: BandIteration, users: int, system: System, limits: Limits, is_thorough: bool = False
) -> Search:
    """Constant steps, from the starts that mute one contested user or, thoroughly, any users."""
    if limits.pgd_steps:
        raise ValueError(
            "limits.pgd_steps applies only to the narrowband MiLAC without minimum rates"
        )
    (count, tolerance), muted = limits.without_rounds, muted_sets(users, is_thorough)
    screening, starts = (THOROUGH_SCREENING, 0) if is_thorough else (SCREENING, len(muted))
    policy = Constants(iteration.steps, count, power_step=SAFE_POWER_STEP)
    search = Search(iteration, policy, range(count), tolerance, muted, starts, screening)
    return search._replace(is_lossless=system.topology == "stem")


def solved(
    problem: Checked, search: Search, threads: int | None = None, kind: type[Objective] = Objective
) -> Design:
    """For H [samples, M, K, N]. A tensor gives a differentiable design.

    An array is solved in a kernel, where the layers are a MiLAC's or a digital-MiLAC's stock ones.
    """
    H, system, eta, demands = problem.H, problem.system, problem.eta, problem.demands
    architecture = search.iteration.architecture
    if _has_kernel(H, search):
        table = objective_table(system, H.shape[2], H.shape[3], demands, True, architecture)
        plain = Objective.from_table(table)
    else:
        static_w = architecture.static_power(system, *H.shape[2:]).total
        batch = H if is_tensor(H) else torch.from_numpy(H := checked_channels(H, band=True))
        plain = kind.checked(system, static_w, batch, demands)
    solve = or_unasked(_solver(H, system, search, threads))
    return with_demands(plain.reported(at_etas(solve, plain, eta), system), demands)


def _has_kernel(H: Array, search: Search) -> bool:
    return search.is_compiled and search.iteration.architecture in BATCHES and not is_tensor(H)


def _solver(H: Array, system: System, search: Search, threads: int | None) -> Solve:
    if _has_kernel(H, search):
        return BATCHES[search.iteration.architecture](H, system, search, threads).designed
    if is_tensor(H):
        return lambda objective: designed(H, objective, system, search)
    batch = torch.from_numpy(aligned(H))
    length = max(1, EAGER_ENTRIES // batch[0].numel())

    def solve_part(objective: Objective, part: slice) -> Design:
        own = search._replace(start=search.start and search.start[part])
        return designed(batch[part], objective.take(part), system, own).numpy()

    @torch.no_grad()
    def solve(objective: Objective) -> Design:
        objective, firsts = objective.in_torch(len(H)), range(0, len(H), length)
        return concatenate([solve_part(objective, slice(n, n + length)) for n in firsts])

    return solve


def onward(
    H: np.ndarray,
    system: System,
    search: Search,
    threads: int | None,
    start: Design,
    objective: Objective,
) -> Design:
    """From an earlier design alone, for a checked batch with or without subcarriers."""
    is_diagonal = search.iteration.architecture is MILAC
    if start.is_wideband and is_diagonal:
        start = replace(start, W=start.analog * np.sqrt(start.p)[:, None])
    elif start.is_wideband:  # one subcarrier's baseband sets the first prices
        D = start.baseband[:, (middle := H.shape[1] // 2)]
        start = replace(start, H=start.H[:, middle], baseband=D, p=abs2(D).sum(1))
    search = search._replace(start=start, muted=search.muted[:0])
    design = _solver(with_subcarriers(H), system, search, threads)(objective)
    if H.ndim == 4:
        return design
    design = without_subcarriers(design)
    return replace(design, analog=None, baseband=None) if is_diagonal else design


def without_subcarriers(design: Design) -> Design:
    """A design on a single subcarrier, without that axis."""
    narrow = replace(design, W=design.W[..., 0, :, :], H=design.H[..., 0, :, :])
    return replace(narrow, sinr=design.sinr[..., 0, :], baseband=design.baseband[..., 0, :, :])


def one_subcarrier(design: Design) -> Design:
    """A narrowband batch, with the axis of subcarriers that its caller gave."""
    analog, baseband = design.analog, design.baseband
    if baseband is None and architecture_of(design.architecture).is_ideal_milac:
        xp, p = namespace(design.p), design.p[..., None, :]
        amplitudes = xp.sqrt(xp.where(p > 0, p, 1.0))
        analog = design.W / amplitudes
        baseband = amplitudes * (p > 0) * like(np.eye(p.shape[-1], dtype=complex), p)
    return replace(
        design,
        W=design.W[..., None, :, :],
        H=design.H[..., None, :, :],
        sinr=design.sinr[..., None, :],
        analog=analog,
        baseband=None if baseband is None else baseband[..., None, :, :],
    )
