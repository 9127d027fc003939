"""A learned start for a network of real parts, and how far each part moves in a step."""

import math

import numpy as np
import torch
from torch import nn

from classical.minorisers import TINY
from classical.networks.iteration import Tuning
from classical.networks.starts import OFF_SHARE, Opening
from classical.policies import Replaceable
from milac.arrays import Array, is_tensor, like, namespace, to_numpy
from milac.circuit.layout import ANTENNA_TIE, FEED, ROLES, Layout
from milac.circuit.network import Z0
from milac.circuit.parts import Law, Part

FEATURES = 7
SHIFT_UNITS = np.array([0.5, 0.2, 0.1, 0.03, 0.03])  # of each role's susceptance, times Z0
USUAL_ANTENNAS = 64


def _features(p: np.ndarray, layout: Layout, law: Law) -> np.ndarray:
    """[samples, K + 1, FEATURES] of each stream's port and of any antenna's, for p [samples, M, K].

    A part has the sum of its two ports'.
    """
    p = p.sum(1)
    shares = p / (p.max(-1, keepdims=True) + TINY)
    is_on, features = shares > OFF_SHARE, np.empty((len(p), layout.users + 1, FEATURES))
    size = math.log(min(layout.antennas / USUAL_ANTENNAS, 4)) / 2
    inductance = min(max(Z0 * (law.offset - law.lowest), 0), 1)  # how inductive it can be
    loss = min(math.sqrt(law.ohms / Z0 * 4), 1.5)
    features[:] = 0.5, 0, 0, 0, size / 2, inductance / 2, loss / 2
    features[:, :-1, 1], features[:, :-1, 2] = is_on, np.sqrt(shares)
    features[..., 3] = np.log(is_on.sum(-1, keepdims=True).clip(1, 8)) / 2
    return features


class Opener(Replaceable):
    """Linear in a part's features, with weights for its role. At zero it changes nothing.

    A start's susceptance b becomes b exp(gain + bend b) + shift. L-BFGS takes the scales as its
    first guess at the inverse curvature: a strong stream's parts want the shorter steps. A wiring
    with more ties among its antennas than feeds takes the scales alone, as it ends higher so.
    """

    is_alone: torch.Tensor  # whether it was trained to do without the second start

    def __init__(self) -> None:
        super().__init__()
        # The rows are the log scale, the gain and the shift.
        self.weights = nn.Parameter(torch.zeros(ROLES, 3, FEATURES, dtype=torch.double))
        self.bends = nn.Parameter(torch.zeros(ROLES, dtype=torch.double))
        self.register_buffer("is_alone", torch.tensor(False))

    def forward(self, opening: Opening, layout: Layout, law: Law) -> tuple[Array, Array]:
        """The controls and their scales, [samples, starts, parts], of the kind of `opening.x`."""
        x, xp, roles = opening.x, namespace(opening.x), layout.roles
        weights, bends = (self.weights.to(x), self.bends) if is_tensor(x) else self.arrays()
        features = like(_features(to_numpy(opening.p), layout, law), x)
        of_ports = xp.einsum("skf,rof->oskr", features, weights).reshape(3, len(x), 1, -1)
        first, second = np.minimum(layout.ends, layout.users) * ROLES + roles
        log_scale, gain, shift = of_ports[..., first] + of_ports[..., second]
        ties, feeds = (len(layout.by_role[role][0]) for role in (ANTENNA_TIE, FEED))
        if opening.is_first and ties <= feeds:
            units = SHIFT_UNITS.copy()
            units[FEED] *= math.sqrt(USUAL_ANTENNAS / layout.antennas)
            b, unit = x - Z0 * law.offset, like(units[roles], x)
            x = x + b * xp.expm1(gain + bends[roles] * b.clip(-1, 1)) + unit * shift
        return x, xp.exp(log_scale) + 0 * x


class RealNetwork(Tuning):
    """The iteration for real parts, from the start of its `opener`."""

    loads = None  # its antennas are isolated; the general layers tune behind coupled ones

    def __init__(self) -> None:
        super().__init__()
        self.opener = Opener()

    def _shaped(self, opening: Opening, layout: Layout, part: Part) -> tuple[Array, Array]:
        shaped: tuple[Array, Array] = self.opener(opening, layout, part.law)
        return shaped
