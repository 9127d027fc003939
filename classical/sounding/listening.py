"""The record of the slots so far, and the call that adds one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from milac.architectures import seen_channels
from milac.arrays import Array, to_numpy, with_subcarriers

PROBE_LOADING = 1e-9  # of their Gram matrix, so that dependent columns stay passive
MOST_HEARD = 1e15  # its square is the most gain that a solver takes
Hear = Callable[[np.ndarray], Array]  # one slot, as `milac.Uplink`


class Pilots(NamedTuple):
    """`heard` is H `probes` plus noise. The last axes run over the chains of all slots."""

    probes: Tensor  # [samples or 1, subcarriers or 1, N, measurements]
    heard: Tensor  # [samples, subcarriers, K, measurements]
    noise: float  # its variance

    def then(self, later: "Pilots") -> "Pilots":
        probes = torch.broadcast_tensors(self.probes[..., :1], later.probes[..., :1])[0].shape[:-1]
        both = [each.expand(*probes, -1) for each in (self.probes, later.probes)]
        return Pilots(torch.cat(both, -1), torch.cat([self.heard, later.heard], -1), self.noise)

    def of(self, rows: slice) -> "Pilots":
        probes = self.probes if len(self.probes) == 1 else self.probes[rows]
        return Pilots(probes, self.heard[rows], self.noise)

    def parts(self, samples: int) -> list[slice]:
        """The rows of that many samples at a time, and at least one."""
        size = max(1, samples)
        return [slice(first, first + size) for first in range(0, len(self.heard), size)]

    def in_parts(self, estimate: Callable[["Pilots"], Tensor], samples: int) -> Tensor:
        """`estimate` on that many samples at a time, which bounds its memory."""
        return torch.cat([estimate(self.of(rows)) for rows in self.parts(samples)])


class Listener:
    """A caller's `hear`, with its answers checked, as a function from probes to `Pilots`.

    All answers must have one `shape`, by default the first one's.
    """

    def __init__(
        self,
        hear: Hear,
        samples: int,
        users: int,
        noise: float,
        chains: int = 0,
        shape: tuple[int, ...] = (),
    ) -> None:
        self.chains = chains or users
        self.hear, self.samples, self.users, self.noise = hear, samples, users, noise
        self._shape = shape
        self._kept: np.ndarray | None = None

    @property
    def is_band(self) -> bool:
        return len(self._shape) == 4

    def answer(self, probes: np.ndarray) -> np.ndarray:
        """Through copies, as `hear` may overwrite its probes, or refill what it returned."""
        try:
            heard = self.hear(probes.copy())
        except ValueError as error:
            raise ValueError(
                f"the measurement function `hear` refused probes for K = {self.users} and N = "
                f"{probes.shape[-2]}, which are those of this estimator's training: {error}"
            ) from error
        heard = checked_answer(heard, self.samples, self.users, self.chains)
        if heard.shape != (self._shape or heard.shape):
            raise ValueError(
                f"the measurement function `hear` returned {list(heard.shape)} after "
                f"{list(self._shape)}"
            )
        if probes.ndim == 4 and heard.shape[:-2] != probes.shape[:2]:
            raise ValueError(
                f"the measurement function `hear` must return the {probes.shape[1]} subcarriers "
                "of these probes"
            )
        self._shape = heard.shape
        return heard.copy()

    def keep(self, heard: np.ndarray) -> None:
        """The answer to the next call, which has been heard already."""
        self._kept = heard

    def __call__(self, probes: Tensor) -> Pilots:
        heard, self._kept = self._kept, None
        if heard is None:
            each = to_numpy(probes.expand(self.samples, -1, -1, -1)).astype(complex)
            heard = self.answer(each[:, 0] if each.shape[1] == 1 else each)
        wide = with_subcarriers(heard)
        return Pilots(probes, probes.new_tensor(np.ascontiguousarray(wide)), self.noise)


def through_array(
    ask: Callable[[Tensor], Pilots], S: np.ndarray | None, architecture: str
) -> Callable[[Tensor], Pilots]:
    """Behind coupled antennas, probes A hear H M A. With M A in the record, H is estimated."""
    if S is None:
        return ask
    M = torch.from_numpy(seen_channels(np.eye(len(S)), S, architecture))

    def asked(probes: Tensor) -> Pilots:
        pilots = ask(probes)
        return pilots._replace(probes=M.to(pilots.probes) @ pilots.probes)

    return asked


def checked_answer(heard: Array, samples: int, users: int, chains: int) -> np.ndarray:
    """What `hear` returned as [samples, K, chains] or [samples, subcarriers, K, chains]."""
    heard = heard if type(heard) is np.ndarray else to_numpy(heard)
    if heard.dtype.kind not in "fc" or heard.ndim not in (3, 4) or len(heard) != samples:
        raise ValueError(
            "the measurement function `hear` must return numbers [samples, users, chains] for "
            f"{samples} samples, with any subcarriers after the samples, not {heard.dtype} of "
            f"shape {list(heard.shape)}"
        )
    if heard.shape[-2:] != (users, chains):
        raise ValueError(
            f"the measurement function `hear` returned {heard.shape[-2]} users on "
            f"{heard.shape[-1]} chains, but these probes are for K = {users}; train an estimator "
            f"with --users {heard.shape[-2]}"
        )
    if not abs(heard).max(initial=0) <= MOST_HEARD or not heard.size:
        raise ValueError(
            "the measurement function `hear` returned nothing, NaN, infinity or a gain above 300 dB"
        )
    return heard


def orthonormal(X: Tensor) -> Tensor:
    """Passive probes [..., N, chains] that span the columns of X, by a loaded Cholesky factor."""
    wide = X.to(torch.cdouble)
    gram = wide.mH @ wide
    loading = PROBE_LOADING * gram.diagonal(0, -2, -1).real.sum(-1, keepdim=True) + 1e-60
    R = torch.linalg.cholesky_ex(
        gram + torch.diag_embed(loading.expand(gram.shape[:-1])), upper=True
    ).L
    return torch.linalg.solve_triangular(R, wide, upper=True, left=False).to(X.dtype)
