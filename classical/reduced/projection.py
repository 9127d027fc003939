"""The projection onto the spectral-norm ball, with a gradient that survives repeated values."""

from typing import Any

import torch
from torch import Tensor


class _ClippedInverseRoot(torch.autograd.Function):
    """h(A) for Hermitian A >= 0, with h(x) = min(1, x^-1/2).

    Autograd through `eigh` divides by eigenvalue gaps, and the iterates are close to unitary.
    The Daleckii-Krein formula needs only the divided differences of h, which are bounded.
    """

    @staticmethod
    def forward(ctx: Any, A: Tensor) -> Tensor:
        values, vectors = torch.linalg.eigh(A)
        ctx.save_for_backward(values, vectors)
        return (vectors * values.clamp(min=1).rsqrt()[..., None, :]) @ vectors.mH

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> Tensor:
        values, vectors = ctx.saved_tensors
        excess = (values - 1).clamp(min=0)
        row, column = (1 + excess[..., None]).sqrt(), (1 + excess[..., None, :]).sqrt()
        # The chain rule for divided differences: x^-1/2 after max(x, 1).
        gap = values[..., None] - values[..., None, :]
        clip_slope = torch.where(
            gap.abs() > 1e-12,
            (excess[..., None] - excess[..., None, :]) / gap,
            (excess[..., None] > 0).to(gap.dtype),
        )
        slopes = -clip_slope / (row * column * (row + column))
        return vectors @ (slopes * (vectors.mH @ upstream @ vectors)) @ vectors.mH


def clipped_inverse_root(A: Tensor) -> Tensor:
    """A^-1/2 for a Hermitian A [..., K, K], with its eigenvalues raised to one at least."""
    return _ClippedInverseRoot.apply(A)


def projection(X: Tensor) -> Tensor:
    """X [..., K, K] with its singular values clipped to one: X h(X^H X)."""
    return X @ clipped_inverse_root(X.mH @ X)
