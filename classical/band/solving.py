"""A design over a band, from the kernel or from PyTorch."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from classical.band.kernels import solving as compiled
from classical.band.search import Family, Search, designed
from classical.comparing import Narrowband, or_unasked
from classical.demands import Demands, with_demands
from classical.etas import at_etas
from classical.objective import Objective
from classical.outer import Limits
from classical.reduced.floors import muted_sets
from classical.reduced.kernels.designs import (
    EE,
    ITERATIONS,
    SE,
    TOTAL_POWER,
    kernel_input,
    new_scores,
    solve_in_chunks,
)
from classical.reduced.kernels.objective import objective_table, rows_for
from classical.schedules import Steps
from milac import Design, System
from milac.architectures import MILAC, architecture_of
from milac.arrays import checked_channels, like, namespace
from milac.design import concatenate

Kernel = Callable[..., Design]  # `compiled_design`, with its threads given

SAFE_POWER_STEP = -0.4
SCREENING, THOROUGH_SCREENING = 30, 100
EAGER_ENTRIES = 1 << 17  # of H in one PyTorch batch, which each start and set of floors copies
CHUNK_WORK = 20_000  # iterations times subcarriers in a thread's chunk


def compiled_design(
    H: np.ndarray,
    objectives: np.ndarray,
    system: System,
    search: Search,
    threads: int | None,
    narrowband: Narrowband | None = None,
) -> Design:
    """For H [samples, M, K, N], and a table of objectives without floors. See `Family`."""
    samples, subcarriers, users, antennas = H.shape
    least = max(1, CHUNK_WORK // (len(search.schedule) * subcarriers))
    seed_W, seed_p = np.empty((0, antennas, users), complex), np.empty((0, users))
    if narrowband is not None:
        flat = np.empty((samples, users, antennas), complex)
        solve_in_chunks(lambda each, part: compiled.flatten(each, flat[part]), H, threads, least)
        seed = narrowband(flat, Objective.from_table(objectives))
        seed_W, seed_p = kernel_input(seed.W), np.array(seed.p, order="C")
    F, D = (
        np.empty((samples, antennas, users), complex),
        np.zeros((samples, subcarriers, users, users), complex),
    )
    W, sinr = np.empty((samples, subcarriers, antennas, users), complex), np.empty(H.shape[:3])
    scores = new_scores(samples, users)

    def solve(channels: np.ndarray, part: slice) -> bool:
        problem = (channels, rows_for(objectives, part), system.bandwidth_hz, *search[:-1])
        arrays = (each[part] for each in (seed_W, seed_p, F, D, W, sinr, scores))
        return bool(compiled.solve(*problem, *arrays))

    solve_in_chunks(solve, H, threads, least)
    scored = (scores[:, :users], scores[:, EE], scores[:, SE], sinr, scores[:, TOTAL_POWER])
    depth = scores[:, ITERATIONS].astype(np.int64)
    return Design(
        W, *scored, H, MILAC, depth, None, search.stop_reasons(depth), analog=F, baseband=D
    )


def converging_search(
    steps: Steps, users: int, system: System, limits: Limits, is_thorough: bool = False
) -> Search:
    """Constant steps, from the starts that mute one contested user or, thoroughly, any users."""
    if limits.pgd_steps:
        raise ValueError("limits.pgd_steps applies to the narrowband MiLAC without floors alone")
    (iterations, tolerance), muted = limits.without_rounds, muted_sets(users, is_thorough)
    screening, starts = (THOROUGH_SCREENING, 0) if is_thorough else (SCREENING, len(muted))
    schedule = steps.constant(iterations, power_step=SAFE_POWER_STEP)
    return Search(schedule, tolerance, screening, muted, starts, system.topology == "stem")


def solved(
    family: Family,
    H: np.ndarray,
    system: System,
    eta: Any,
    demands: Demands | None,
    search: Search,
    kernel: Kernel | None = None,
) -> Design:
    """H [samples, M, K, N] at any eta, without gradients: in `kernel`, unless there are floors."""
    if kernel:
        kernel = partial(kernel, narrowband=family.narrowband)
        if type(eta) is float and eta == 0 and not (demands and demands.has_floors):
            users, antennas = H.shape[2:]
            table = objective_table(system, users, antennas, demands)  # spares PyTorch's overhead
            return with_demands(kernel(H, table, system, search), demands)
    batch = torch.from_numpy(H := checked_channels(H, band=True))
    length = max(1, EAGER_ENTRIES // H[0].size)

    def solve(objective: Objective) -> Design:
        if kernel and not objective.floors.any():
            return kernel(H, objective.table().numpy(), system, search)
        parts = (slice(first, first + length) for first in range(0, len(H), length))
        return concatenate(
            [designed(family, batch[p], objective.take(p), system, search).numpy() for p in parts]
        )

    with torch.no_grad():
        plain = family.objective(batch, system).with_demands(demands)
        return with_demands(at_etas(or_unasked(solve), plain, eta), demands)


def in_kernel(threads: int | None) -> Kernel:
    return partial(compiled_design, threads=threads)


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
