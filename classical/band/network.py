"""A passive F as the top of a matrix with orthonormal columns, and steps along that manifold.

The lifted matrix is [samples, N + K, K]. Its last K rows are what the network reflects. Each column
has a stiffness, so that a weak stream's beam gives way to a strong one's.
"""

import torch
from torch import Tensor

from classical.minorisers import TINY
from milac.arrays import Array, abs2, adjoint, like, namespace

POWER_ITERATIONS = 2  # from the strongest subcarrier, which is near already
REFLECTED = 0.1  # amplitude at the start: a column that reflects nothing never begins to
SEED_LOSS = 1e-4  # the share of power that a seed reflects at least, for the same reason
NUDGE = 1e-4  # keeps the first beams independent, even for identical or all-zero users


def dominant_directions(H: Tensor) -> Tensor:
    """[samples, N, K] each user's strongest unit beam over H [samples, M, K, N]."""
    strongest = abs2(H).sum(-1).argmax(1)
    V = H.gather(1, strongest[:, None, :, None].expand(-1, 1, -1, H.shape[-1])).conj()
    for _ in range(POWER_ITERATIONS):
        V = (H.conj() * (H * V).sum(-1, keepdim=True)).sum(1, keepdim=True)
        V = V * (abs2(V).sum(-1, keepdim=True) + TINY**2).rsqrt()
    return V[:, 0].mT


def flattened(H: Tensor) -> Tensor:
    """[samples, K, N] each user's dominant direction at its mean gain: a flat band's own H."""
    rows = dominant_directions(H).mH
    return rows * (abs2((H * rows.conj()[:, None]).sum(-1)).mean(1) + TINY**2).sqrt()[..., None]


def strongest_first(p: Array) -> Array:
    """The permutation matrices [samples, K, K] that put the columns in that order."""
    xp = namespace(p)
    identity = xp.eye(p.shape[-1], dtype=xp.complex128, device=p.device)
    return identity[xp.argsort(-p, stable=True)].swapaxes(1, 2)


def completed(F: Array, is_lossless: bool) -> Array:
    """A passive F over the rows that it reflects. Those of a lossless one are zero."""
    xp, F = namespace(F), F * (1 - SEED_LOSS) ** 0.5
    unsent = torch.as_tensor(xp.eye(F.shape[-1], dtype=F.dtype, device=F.device) - adjoint(F) @ F)
    rest = like(torch.linalg.cholesky_ex(unsent, upper=True).L, F)  # NumPy's raises at a NaN
    return xp.concatenate([F, rest * (not is_lossless)], 1)


def lifted(V: Tensor, is_lossless: bool) -> Tensor:
    """Not yet orthonormal. A lossless network, as a stem is, reflects nothing."""
    antennas, users = V.shape[1:]
    nudge = NUDGE * torch.eye(antennas, users, dtype=V.dtype, device=V.device)
    rest = torch.eye(users, dtype=V.dtype, device=V.device) * (0.0 if is_lossless else REFLECTED)
    return torch.cat([V + nudge, rest.expand(len(V), -1, -1)], 1)


def orthonormaliser(F: Tensor, stiffness: Tensor) -> Tensor:
    """T [samples, K, K] such that F T is Gram and Schmidt's result, stiffest column first."""
    shuffle = strongest_first(stiffness).to(F.dtype)
    R = torch.linalg.qr(F @ shuffle).R
    R = R * R.diagonal(0, 1, 2).sgn().conj()[..., None]
    return shuffle @ torch.linalg.solve_triangular(R, shuffle.mT, upper=True)


def along(F: Tensor, move: Tensor, stiffness: Tensor) -> Tensor:
    """The move that keeps the columns orthonormal and is nearest `move`, by their stiffness."""
    overlap = F.mH @ move
    shares = stiffness[..., None] / (stiffness[..., None] + stiffness[:, None])
    return move - F @ ((overlap + overlap.mH) * shares)


def inner(a: Tensor, b: Tensor, stiffness: Tensor) -> Tensor:
    return ((a.conj() * b).real.sum(1) * stiffness).sum(-1)
