"""The Python side of the kernel for many users."""

from collections.abc import Sequence

import numpy as np

from classical.iterating import Search
from classical.reduced.kernels.designs import design_from, new_results, solve_in_chunks
from classical.reduced.kernels.objective import rows_for
from milac import Design, System
from unfold.many.kernels import solving
from unfold.unrolling import stop_reasons

CHUNK_ENTRIES = 4096  # of the Gram matrices in a thread's chunk


def compiled_design(
    H: np.ndarray,
    objectives: np.ndarray,
    system: System,
    search: Search,
    threads: int | None,
    parameters: Sequence[np.ndarray] = (),
) -> Design:
    """For H [samples, K, N]. `parameters` stand for the proposer's two and the table."""
    parameters = parameters or (*search.iteration.proposer.arrays(), search.table)
    W, scores = new_results(*H.shape)

    def solve(channels: np.ndarray, part: slice) -> bool:
        problem = (channels, rows_for(objectives, part), system.bandwidth_hz)
        return bool(solving.solve(*problem, *parameters, search.tolerance, W[part], scores[part]))

    solve_in_chunks(solve, H, threads, least=max(1, CHUNK_ENTRIES // H.shape[1] ** 2))
    design = design_from(H, W, scores)
    design.stop_reason = stop_reasons(design.iterations, len(parameters[-1]))
    return design
