"""First settings for a network of real parts, from an ideal design. Controls are times Z0."""

from typing import NamedTuple

import numpy as np

from milac.arrays import Array, namespace
from milac.circuit.layout import ANTENNA_SHUNT, FEED, STREAM_SHUNT, TIE, Layout
from milac.circuit.network import Z0
from milac.circuit.parts import Law

COUPLING, PAIRING = 1.5, 0.3  # the norm of a stream's couplings, and its tie to a helper stream
OFF_SHARE = 1e-4  # of the highest power
# A coupling is real, so a stream takes one real part of its beam, at one of these phases. Where a
# start is paired, a stream that is off carries the other part.
KINDS = ((0.0, True), (0.0, False), (0.25, False), (-0.25, False), (0.5, True), (0.25, True))
_TURNS, _IS_PAIRED = np.array(KINDS).T[..., None, None]


class Opening(NamedTuple):
    x: Array  # [samples, starts, parts]
    p: Array  # [samples, M, K]
    level: Array  # [samples] as in `classical.band.loading.Loading`
    is_free: np.ndarray  # [samples, parts]
    is_first: bool = False  # x is from `first_controls`, and not from a tuning


def first_controls(
    F: np.ndarray, p: np.ndarray, layout: Layout, law: Law, starts: int
) -> np.ndarray:
    """[samples, starts, parts] for the ideal F [samples, N, K] and mean powers p [samples, K]."""
    _, antennas, users = F.shape
    is_on, ranks = p > OFF_SHARE * p.max(-1, keepdims=True), (-p).argsort(-1, "stable").argsort(-1)
    helps = (ranks[:, None] == (ranks + is_on.sum(-1, keepdims=True))[..., None]) & is_on[..., None]
    phases = np.pi * _TURNS[:starts] - np.angle((F * F).sum(1))[:, None, None] / 2
    beams = F[:, None] * (is_on[:, None, None] * np.exp(1j * phases))  # [samples, starts, N, K]
    ties = helps[:, None] * _IS_PAIRED[:starts]

    (feeds, streams, ports), is_fitted = layout.by_role[FEED], np.zeros((antennas, users))
    is_fitted[fed := (ports - users), streams] = 1
    b = (beams.real + beams.imag @ ties) * is_fitted
    # A shunt can cancel a negative sum of couplings, but hardly a positive one.
    b *= np.where(b.sum(2, keepdims=True) > 0, -COUPLING, COUPLING) / np.sqrt(
        (b * b).sum(2, keepdims=True) + 1e-18
    )
    b = np.maximum(b, Z0 * (law.lowest - law.offset)) * is_fitted
    ties = PAIRING * (ties + ties.swapaxes(-1, -2))

    x, (tied, first, second) = np.zeros((*b.shape[:2], len(layout.slots))), layout.by_role[TIE]
    x[..., feeds], x[..., tied] = b[..., fed, streams], ties[..., first, second]
    totals = -np.concatenate([b.sum(2) + ties.sum(2), b.sum(3)], -1)
    for shunts, ports, _ in (layout.by_role[role] for role in (STREAM_SHUNT, ANTENNA_SHUNT)):
        x[..., shunts] = totals[..., ports]
    return np.asarray((x + Z0 * law.offset).clip(*law.bounds))


def water_level(g: Array, p: Array, priorities: Array, alpha: Array) -> Array:
    """[samples] for mean gains and powers [samples, K], and alpha [samples, 1]."""
    x = alpha * g * p
    levels = (1 + x) * (1 + (1 - alpha) * x) / (alpha**2 * g * priorities + 1e-60)
    return namespace(x).amin(levels, -1)
