"""Sparse Bayesian learning: the gains x at the angles are Gaussian, with a spectrum to be found.

With Phi = D A, a user's pilots y = x Phi + n have the covariance S = Phi^H diag(spectrum) Phi +
noise I. Subcarriers share the spectrum. Each user is scaled to unit power, in single precision.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from classical.iterating import Iteration
from classical.policies import Constants, Policy, Steps
from classical.sounding.listening import Pilots

STEPS = Steps(("log_gain", "log_aim"), 8)
LEAST_NOISE = 1e-4  # of a user's power, for the grid's error
LOADING = 2e-4  # of S's mean eigenvalue, so that single precision can invert it
LEAST = 1e-6  # under each logarithm
LOG_UNIT = 4.0
SURPRISE = 2  # its place among the features
ENTRIES = 1 << 22  # of the outer products, over the samples that are solved together
MOST_POWER = 1e3  # at an angle, over the power that was heard


def power(x: Tensor) -> Tensor:
    """|x|^2, sooner than by a complex product."""
    return x.real.square() + x.imag.square()


def packed(hermitian: Tensor) -> Tensor:
    """[..., m^2] real numbers for matrices [..., m, m], with the same inner products."""
    return (hermitian.real + hermitian.imag).flatten(-2)


def unpacked(flat: Tensor) -> Tensor:
    square = flat.unflatten(-1, (math.isqrt(flat.shape[-1]), -1))
    return torch.complex(square + square.mT, square - square.mT) / 2


def outer(rows: Tensor) -> Tensor:
    """`packed(r^H r)` for rows [..., count, m], without the complex products."""
    a, b = rows.real.mT.contiguous(), rows.imag.mT.contiguous()
    products = torch.addcmul(
        a[..., None, :] * (a + b)[..., None, :, :], b[..., None, :], (b - a)[..., None, :, :]
    )
    return products.flatten(-3, -2).mT


class Evidence(NamedTuple):
    """The pilots, as the layers take them."""

    Phi: Tensor  # [samples or 1, subcarriers or 1, angles, m]
    products: Tensor  # `outer(Phi)`
    y: Tensor  # [samples, subcarriers, K, m]
    noise: Tensor  # [samples, K, 1]
    scale: Tensor  # [samples, K, 1] the power by which y and the noise were divided

    @classmethod
    def of(cls, pilots: Pilots, D: Tensor) -> "Evidence":
        scale = power(pilots.heard).mean((1, 3))[..., None] + pilots.noise
        Phi, y = D @ pilots.probes, pilots.heard * scale.rsqrt()[:, None]
        return cls(Phi, outer(Phi), y, pilots.noise / scale + LEAST_NOISE, scale)


class Belief(NamedTuple):
    """The posterior under a spectrum. Fields are [samples, K, angles], in the evidence's scale."""

    spectrum: Tensor
    prior: Tensor  # the spectrum before any layer
    aim: Tensor  # how much a further slot should listen at each angle
    q: Tensor  # [samples, subcarriers, K, angles] y S^-1 Phi^H
    s: Tensor  # the diagonal of Phi S^-1 Phi^H
    inverse: Tensor  # [samples, subcarriers or 1, K, m, m] S^-1

    @classmethod
    def under(cls, evidence: Evidence, spectrum: Tensor, prior: Tensor, aim: Tensor) -> "Belief":
        Phi, products, y, noise, _ = evidence
        S = unpacked(_times(spectrum[:, None], products))
        loading = noise[:, None] + LOADING * S.diagonal(0, -2, -1).real.mean(-1, True)
        S = S + loading[..., None] * torch.eye(y.shape[-1], device=y.device)
        inverse = torch.linalg.inv_ex(S).inverse
        s = _times(packed(inverse), products.mT).mean(1)
        q = _times((y[..., None] * inverse).sum(-2), Phi.mH)
        return cls(spectrum, prior, aim, q, s.clamp(min=LEAST), inverse)

    @property
    def mean(self) -> Tensor:
        """Of x, [samples, subcarriers, K, angles]."""
        return self.spectrum[:, None] * self.q

    @property
    def variance(self) -> Tensor:
        return self.spectrum * (1 - self.spectrum * self.s).clamp(min=0)

    def variance_along(self, evidence: Evidence, patterns: Tensor) -> Tensor:
        """[samples, K, beams] of x b^H, for the patterns b [samples, subcarriers, beams, angles].

        The angles overlap, so their errors are correlated, and `variance` would overstate it.
        """
        weighed = self.spectrum[:, None, :, None] * patterns[:, :, None]
        v = _times(weighed.flatten(2, 3), evidence.Phi).unflatten(2, weighed.shape[2:4])
        explained = (v @ self.inverse * v.conj()).real.sum(-1).mean(1)
        return (self.spectrum @ power(patterns).mean(1).mT - explained).clamp(min=0)


def _times(rows: Tensor, matrices: Tensor) -> Tensor:
    """As one product where all share the matrix, which broadcasting would copy."""
    return rows @ (matrices[0, 0] if matrices.shape[:2] == (1, 1) else matrices)


class SparseBayes(Iteration):
    """Its H is the `Evidence`, and its state a `Belief`. It needs no objective.

    With all steps at zero, it is Wipf and Nagarajan's update: spectrum times |q| / sqrt(s).
    """

    steps = STEPS

    def features(self, evidence: Evidence, now: Belief, surprise: Tensor) -> Tensor:
        """[samples, K, angles, features]. `surprise` is ln(|q|^2 / s)."""
        own, prior = ((each + LEAST).log() for each in (now.spectrum, now.prior))
        beside = (own.roll(1, -1) + own.roll(-1, -1)) / 2
        logs = (
            surprise,
            own,
            prior,
            beside,
            (now.s + LEAST).log(),
            evidence.noise.log().expand_as(own),
        )
        known = now.spectrum * now.s
        return torch.stack(
            [torch.ones_like(own), known, *(each / LOG_UNIT for each in logs)]
        ).movedim(0, -1)

    def step(self, H: Any, objective: Any, now: Belief, policy: Policy, index: int) -> Belief:
        surprise = (power(now.q).mean(1) / now.s + LEAST).log()
        log_gain, log_aim, *_ = policy(index, self.features(H, now, surprise))
        spectrum = (now.spectrum * (surprise / 2 + log_gain).exp()).clamp(LEAST**2, MOST_POWER)
        return Belief.under(H, spectrum, now.prior, spectrum * log_aim.exp())


def sbl(pilots: Pilots, D: Tensor, iterations: int) -> Tensor:
    """H [samples, subcarriers, K, N] after that many plain updates of a flat spectrum."""
    policy, iteration = Constants(STEPS, 1), SparseBayes()

    @torch.no_grad()
    def estimate(part: Pilots) -> Tensor:
        evidence = Evidence.of(part, D)
        reach = power(evidence.Phi).sum(-2).mean((1, 2))[:, None, None]
        flat = (1 / reach).expand(len(part.heard), part.heard.shape[2], len(D))
        belief = Belief.under(evidence, flat, flat, flat)
        for _ in range(iterations):
            belief = iteration.step(evidence, None, belief, policy, 0)
        return belief.mean @ D * evidence.scale.sqrt()[:, None]

    return pilots.in_parts(estimate, ENTRIES // (len(D) * pilots.heard.shape[-1] ** 2))
