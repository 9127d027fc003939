"""The result of every solver, and the scoring that fills it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from milac.arrays import Array, abs2, is_tensor, like, namespace, to_numpy
from milac.power import Architecture, energy_efficiency, static_power, total_power, transmit_power
from milac.rates import sinr, spectral_efficiency
from milac.system import System


@dataclass(eq=False, repr=False, slots=True)
class Design:
    """Beamformers and their scores. `...` is empty for one channel and [samples] for a batch."""

    W: Array  # [..., N, K]
    p: Array  # [..., K] watts before quantisation; the transmit power is alpha sum(p)
    ee: Array  # [...] bit/J
    se: Array  # [...] bit/s/Hz
    sinr: Array  # [..., K]
    total_power: Array  # [...] watts
    H: Array  # [..., K, N] the channel that it was scored on
    architecture: Architecture = "milac"
    iterations: Array = None  # [...] WMMSE iterations, layers or convex solves
    rounds: Array = None  # [...] Dinkelbach rounds
    stop_reason: Array = None  # [...] NumPy strings
    history: Array = None  # [..., steps + 1] the objective, held at its last value once stopped
    failed_solves: Array = None  # [...] SCA subproblems that failed or were inaccurate
    seconds: Array = None  # [...] SCA's time for the channel, all weights together
    analog: Array = None  # [..., N, N_RF] a hybrid's F_RF
    baseband: Array = None  # [..., N_RF, K] a hybrid's F_BB
    network: Array = None  # [..., K + N, K + N] siemens, where admittances are discrete

    def arrays(self) -> dict[str, Array]:
        """The arrays that are set, by name."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        del values["architecture"]
        return {name: value for name, value in values.items() if value is not None}

    def map(self, change: Callable[[Array], Array]) -> "Design":
        """A copy with `change` applied to each array."""
        return replace(self, **{name: change(value) for name, value in self.arrays().items()})

    def __getitem__(self, index: Any) -> "Design":
        """The designs at `index` of the leading axes."""
        return self.map(lambda value: value[index])

    def numpy(self) -> "Design":
        return self.map(to_numpy)

    def like(self, H: Array) -> "Design":
        """This batch as a solver's caller expects it: H's array kind, and unbatched if H is."""

        def converted(value: Array) -> Array:
            is_text = not is_tensor(value) and value.dtype.kind == "U"
            return value if is_text else like(value, H)

        design = self if type(H) is type(self.W) is np.ndarray else self.map(converted)
        return design[0] if np.ndim(H) == 2 else design

    def __repr__(self) -> str:
        ee, se = to_numpy(self.ee).mean(), to_numpy(self.se).mean()
        return (
            f"Design({self.architecture}, W {list(self.W.shape)}, "
            f"mean EE {ee / 1e6:.1f} Mbit/J, mean SE {se:.2f} bit/s/Hz)"
        )


def concatenate(designs: Sequence[Design]) -> Design:
    """NumPy batches joined along the samples."""
    parts = {name: [getattr(design, name) for design in designs] for name in designs[0].arrays()}
    if "history" in parts:
        longest = max(part.shape[-1] for part in parts["history"])
        parts["history"] = [
            part[..., np.minimum(np.arange(longest), part.shape[-1] - 1)]
            for part in parts["history"]
        ]
    return replace(designs[0], **{name: np.concatenate(values) for name, values in parts.items()})


def stack(designs: Sequence[Design]) -> Design:
    """Batches on the same channels, joined along a new axis after the samples."""
    parts = {name: [getattr(design, name) for design in designs] for name in designs[0].arrays()}
    return replace(designs[0], **{name: namespace(v[0]).stack(v, 1) for name, v in parts.items()})


def _scored(
    H: Array, W: Array, p: Array, dac_coupling: Array, system: System, architecture: Architecture
) -> Design:
    user_sinr = sinr(H @ W, system.alpha, dac_coupling)
    se = spectral_efficiency(user_sinr)
    static_w = static_power(system, H.shape[-2], H.shape[-1], architecture).total
    total_w = total_power(transmit_power(p, system), static_w, system)
    return Design(
        W, p, energy_efficiency(se, total_w, system), se, user_sinr, total_w, H, architecture
    )


def score(H: Array, W: Array, p: Array, system: System) -> Design:
    """The MiLAC design (W [..., N, K], p [..., K]) on H [..., K, N]. Differentiable in torch."""
    return _scored(H, W, p, None, system, "milac")


def score_digital(H: Array, W: Array, system: System) -> Design:
    """A digital precoder, whose distortion covariance is alpha beta diag(W W^H)."""
    dac_coupling = (abs2(H) * abs2(W).sum(-1)[..., None, :]).sum(-1)
    return _scored(H, W, abs2(W).sum(-2), dac_coupling, system, "digital")


def score_hybrid(
    H: Array, analog: Array, baseband: Array, system: System, architecture: Architecture
) -> Design:
    """A hybrid, whose distortion covariance is alpha beta F_RF diag(F_BB F_BB^H) F_RF^H."""
    W, loads = analog @ baseband, abs2(baseband)
    dac_coupling = (abs2(H @ analog) @ loads).sum(-1)
    p = system.alpha * abs2(W).sum(-2) + system.beta * (abs2(analog) @ loads).sum(-2)
    design = _scored(H, W, p, dac_coupling, system, architecture)
    return replace(design, analog=analog, baseband=baseband)


def rescored(design: Design, H: Array, system: System, power_factor: Array = 1.0) -> Design:
    """The same transmitter on other channels, with its power times `power_factor` [...]."""
    amplitude = np.sqrt(power_factor)[..., None, None]
    if design.architecture == "milac":
        return score(H, design.W * amplitude, design.p * amplitude[..., 0] ** 2, system)
    if design.architecture == "digital":
        return score_digital(H, design.W * amplitude, system)
    return score_hybrid(H, design.analog, design.baseband * amplitude, system, design.architecture)
