"""Classical results as cached tasks, so that they are paid for once and survive a kill."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from milac import Design, System
from milac.architectures import architecture_of
from milac.circuit.ratings import without_rating_warning
from milac.demands import Demands, without_ceiling_warning
from milac.design import concatenate
from milac.own_problem import OwnProblem
from milac.support.overrides import derives_from_ours
from milac.support.storage import fingerprint
from milac.support.workers import Arrays, Task, Workers


class Request(NamedTuple):
    """`solver(H, system, **options)` for H [samples, ..., K, N], in tasks of `chunk` channels.

    The options `priorities` and `min_rates` may be [samples, K], and are then cut with H, as is
    an `incumbent`. A `time_limit` is part of the key: a proof that it left open is stored with its
    valid bound, and a longer limit solves it anew.
    """

    solver: Callable[..., Design]
    H: np.ndarray
    system: System
    options: Mapping[str, Any] = {}
    chunk: int = 256

    def parts(self) -> list["Request"]:
        """One request for each chunk, in order."""
        rows: dict[str, Any] = {
            name: np.asarray(values)
            for name, values in self.options.items()
            if name in Demands._fields and np.ndim(values) == 2 and len(values) != 1
        }
        rows |= {name: v.numpy() for name, v in self.options.items() if isinstance(v, Design)}
        for name, values in rows.items():
            count = len(values.p if isinstance(values, Design) else values)
            if count != len(self.H):
                raise ValueError(f"{name} has {count} rows for {len(self.H)} channels")
        cuts = [slice(first, first + self.chunk) for first in range(0, len(self.H), self.chunk)]
        return [
            self._replace(
                H=self.H[cut], options={**self.options, **{n: v[cut] for n, v in rows.items()}}
            )
            for cut in cuts
        ]


def source_fingerprint(root: Path) -> str:
    """Of the physics and the solvers under `root`, in every subfolder but the plumbing's."""
    sources = [path for name in ("milac", "classical") for path in (root / name).rglob("*.py")]
    plumbing = root / "milac" / "support"
    return fingerprint(*sorted(p.read_bytes() for p in sources if plumbing not in p.parents))


# Taken on import: a process that lives on keeps its code when the files change.
_LOADED_CODE = source_fingerprint(Path(__file__).parents[1])


def code_fingerprint() -> str:
    """Of the code that this process runs, so that the cache never hides an edit."""
    return _LOADED_CODE


def _solve(request: Request) -> Arrays:
    with without_ceiling_warning(), without_rating_warning():
        return design_to_arrays(request.solver(request.H, request.system, **request.options))


def design_to_arrays(design: Design) -> Arrays:
    """All but the channel, which the caller has."""
    arrays = design.arrays() | {"architecture": np.array(str(design.architecture))}
    del arrays["H"]
    return arrays if design.coupling is None else arrays | {"coupling": design.coupling}


def solve_cached(requests: Sequence[Request], workers: Workers, description: str) -> list[Design]:
    """The design of each request. Chunks are fixed, so the number of workers changes nothing."""
    parts = [whole.parts() for whole in requests]
    tasks = [
        Task(_key(part), _solve, (part,), code_fingerprint) for group in parts for part in group
    ]
    results = iter(workers.map(tasks, description))
    return [
        concatenate([design_from_arrays(next(results), part.H) for part in group])
        for group in parts
    ]


def _content(option: Any) -> Any:
    """A user's problem may read anything, so its results hold for one run alone."""
    if isinstance(option, OwnProblem):
        return option.token
    return (option.W, option.p) if isinstance(option, Design) else option


def _key(request: Request) -> str:
    name = f"{request.solver.__module__}.{request.solver.__qualname__}"
    options = [(option, _content(value)) for option, value in sorted(request.options.items())]
    # A user's class may change its answers with nothing in its fields to show it.
    given = request.system, *request.options.values()
    is_own = any(derives_from_ours(type(each)) for each in given)
    parts = name, options, request.system, request.H
    return uuid.uuid4().hex if is_own else fingerprint(code_fingerprint(), *parts)


def design_from_arrays(arrays: Arrays, H: np.ndarray) -> Design:
    if arrays["ee"].ndim == 2:  # an axis of etas follows the samples
        H = np.broadcast_to(H[:, None], (*arrays["p"].shape[:2], *H.shape[1:]))
    architecture = architecture_of(str(arrays["architecture"]))
    fields: dict[str, Any] = {**arrays, "H": H, "architecture": architecture}
    return Design(**fields)
