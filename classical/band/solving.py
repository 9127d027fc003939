"""A MiLAC design over a band, from the kernel or from PyTorch."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from classical.admission import Attempts, admitted
from classical.band import ascent
from classical.band.kernels import solving as compiled
from classical.band.link import least_shares
from classical.demands import Demands, with_demands
from classical.etas import at_etas
from classical.objective import Objective
from classical.reduced.floors import muted_sets
from classical.reduced.kernels.designs import (
    EE,
    ITERATIONS,
    SE,
    TOTAL_POWER,
    new_scores,
    solve_in_chunks,
)
from classical.reduced.kernels.objective import objective_table, rows_for
from classical.reduced.problem import milac_objective
from milac import Design, System
from milac.architectures import MILAC, architecture_of
from milac.arrays import checked_channels, like, namespace, to_numpy

SAFE_STEPS = {"power_step": -0.4}
SCREENING, THOROUGH_SCREENING = 30, 100
BREADTH = 10  # sets of floors of each size: all, up to five users
CHUNK_WORK = 20_000  # iterations times subcarriers in a thread's chunk


def compiled_design(
    H: np.ndarray,
    objectives: np.ndarray,
    system: System,
    search: ascent.Search,
    threads: int | None,
) -> Design:
    """For H [samples, M, K, N], and a table of objectives without floors."""
    samples, subcarriers, users, antennas = H.shape
    F, D = (
        np.empty((samples, antennas, users), complex),
        np.zeros((samples, subcarriers, users, users), complex),
    )
    W, sinr = np.empty((samples, subcarriers, antennas, users), complex), np.empty(H.shape[:3])
    scores = new_scores(samples, users)

    def solve(channels: np.ndarray, part: slice) -> bool:
        problem = (channels, rows_for(objectives, part), system.bandwidth_hz, *search)
        return bool(compiled.solve(*problem, F[part], D[part], W[part], sinr[part], scores[part]))

    solve_in_chunks(
        solve, H, threads, least=max(1, CHUNK_WORK // (len(search.schedule) * subcarriers))
    )
    scored = (scores[:, :users], scores[:, EE], scores[:, SE], sinr, scores[:, TOTAL_POWER])
    depth = scores[:, ITERATIONS].astype(np.int64)
    return Design(W, *scored, H, MILAC, depth, analog=F, baseband=D)


def eager_design(H: Tensor, objective: Objective, system: System, search: ascent.Search) -> Design:
    """The same in PyTorch: differentiable, and with floors."""

    def attempt(sample: Tensor, enforced: Tensor) -> Attempts:
        own = objective.take(sample)
        return ascent.run(H[sample], replace(own, floors=own.floors * enforced), search)[0]

    F, p, depth = admitted(attempt, least_shares(H, objective), BREADTH).state
    # The root's slope is infinite at zero.
    amplitudes = torch.where(p > 0, p, 1).sqrt() * (p > 0)
    design = MILAC.score(H, F[:, : H.shape[-1]], torch.diag_embed(amplitudes + 0j), system)
    design.iterations = depth
    return design


def with_stop_reasons(design: Design, search: ascent.Search, limit_name: str) -> Design:
    design.stop_reason = np.where(
        to_numpy(design.iterations) == len(search.schedule), limit_name, "converged"
    )
    return design


def converging_search(
    users: int, system: System, iterations: int, tolerance: float, is_thorough: bool
) -> ascent.Search:
    """Constant steps, from the starts that mute one contested user or, thoroughly, any users."""
    muted, schedule = (
        muted_sets(users, is_thorough),
        ascent.STEPS.constant(iterations, **SAFE_STEPS),
    )
    screening, starts = (THOROUGH_SCREENING, 0) if is_thorough else (SCREENING, len(muted))
    return ascent.Search(schedule, tolerance, screening, muted, starts, system.topology == "stem")


def solved(
    H: np.ndarray,
    system: System,
    eta: Any,
    demands: Demands | None,
    search: ascent.Search,
    threads: int | None,
    *,
    is_eager: bool = False,
    limit_name: str = "iteration limit",
) -> Design:
    """At any eta and without gradients: in the kernel, unless there are floors."""
    is_eager |= demands is not None and demands.has_floors
    if not is_eager and type(eta) is float and eta == 0:
        table = objective_table(system, H.shape[2], H.shape[3], demands)
        design = with_stop_reasons(
            compiled_design(H, table, system, search, threads), search, limit_name
        )
        return with_demands(design, demands)
    batch = torch.from_numpy(H := checked_channels(H, band=True))

    def solve(objective: Objective) -> Design:
        if is_eager:
            design = eager_design(batch, objective, system, search).numpy()
        else:
            design = compiled_design(H, objective.table().numpy(), system, search, threads)
        return with_stop_reasons(design, search, limit_name)

    with torch.no_grad():
        plain = milac_objective(batch, system).with_demands(demands)
        return with_demands(at_etas(solve, plain, eta), demands)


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
