"""Wall-clock time from H to W on one thread, with the warm-up left out."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from evaluation.demands import at
from milac.support.threads import limited_threads

BUDGET_S = 1.0


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def timings(solve: Callable[..., Any], H: np.ndarray, **asked: np.ndarray) -> dict[str, Any]:
    """Microseconds for a channel alone (the median) and for each channel of a batch.

    Each kind gets about BUDGET_S, so a slow solver is timed on the first channels only.
    `asked` are demands [samples, K], which `solve` gets for the channels of each call.
    """

    def call(index: int | slice) -> Callable[[], Any]:
        if H.ndim == 4 and isinstance(index, int):  # three axes would be a narrowband batch
            index = slice(index, index + 1)
        return partial(solve, H[index], **at(asked, index))

    with limited_threads(1):
        call(0)()
        alone: list[float] = []
        while len(alone) < 3 or (sum(alone) < BUDGET_S and len(alone) < max(len(H), 100)):
            alone.append(seconds(call(len(alone) % len(H))))
        batch = H[: max(32, int(8 * BUDGET_S / np.mean(alone)))]
        together: list[float] = []
        while sum(together) < BUDGET_S and len(together) < 25:
            together.append(seconds(call(slice(len(batch)))))
    return {
        "alone_us": float(np.median(alone) * 1e6),
        "batch_us": float(np.median(together) / len(batch) * 1e6),
        "timed_alone": len(alone),
        "timed_batch": len(batch),
    }
