"""Transmitters, x = F (alpha D s + n): an analog part F, a baseband part D and DACs between.

An architecture says what F and D may be, and what they cost. `milac.model` scores them all.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from milac import power
from milac.arrays import Array, abs2, copied, is_tensor, like, to_numpy
from milac.circuit.coupling import current_map
from milac.design import Design, refuse_cells
from milac.feasibility import is_feasible
from milac.model import Model
from milac.stages.amplifier import Amplifier
from milac.stages.channel import Channel
from milac.support.overrides import with_fields
from milac.system import System

Solver = Callable[..., Design]  # (H, system, weight=...) -> Design
_AnySolver = TypeVar("_AnySolver", bound=Solver)

TOLERANCE = 1e-6  # relative, on each rule
SHIFTER_FIGURES = ("phase_shifter_w", "shifter_loss_db")


class Architecture(str):
    """A kind of transmitter. It equals its name, and a subclass overrides what differs.

    `analog` is F [..., N, chains], or None for F = I, and `baseband` is D [..., chains, K].
    """

    solver: Solver | None = None
    amplifies_last = False  # whether the amplifiers follow F, or the DACs
    most_gain = 1.0  # of a beam, over the matched one's for the same sum(p)
    matches_array = False  # whether it takes back what coupled antennas reflect
    is_ideal_milac = False  # whether lossless admittances realise its F

    def solved_by(self, solver: _AnySolver) -> _AnySolver:
        """A decorator that names the architecture's classical solver."""
        self.solver = solver
        return solver

    def chains(self, system: System, users: int, antennas: int) -> int:
        return users

    def static_power(self, system: System, users: int, antennas: int) -> power.StaticPower:
        """In watts. Without an analog part, that is the chains, the oscillator and the site."""
        chain_w = power.rf_chain_power(system) + power.dac_pair_power(system)
        chains = self.chains(system, users, antennas)
        return power.StaticPower(chains * chain_w, 0.0, 0.0, system.oscillator_w + system.site_w)

    def stream_powers(self, analog: Array, baseband: Array, system: System) -> Array:
        """p [..., K] in watts, of which the amplifiers deliver alpha sum(p).

        After F, that counts what each stream and its share of the distortion radiate.
        """
        if not self.amplifies_last:
            return abs2(baseband).sum(-2)
        distortion = (abs2(analog) @ abs2(baseband)).sum(-2)
        return system.alpha * abs2(analog @ baseband).sum(-2) + system.beta * distortion

    def around_amplifiers(self, analog: Array, system: System) -> tuple[Array, Array]:
        """F as the maps before the amplifiers and after them. None stands for the identity."""
        return (analog, None) if self.amplifies_last else (None, analog)

    def rules(self, analog: Array, baseband: Array, system: System) -> dict[str, np.ndarray]:
        """Where each rule of the hardware holds [...], by its wording. Arrays are NumPy's."""
        return {}

    def relevant(self, system: System) -> System:
        """`system` with the parameters that this architecture ignores at their defaults."""
        names = ("drive_w", "topology", "stem_drive_w", "drive_power_scale", "baseband_w")
        return _at_defaults(system, *names)

    def score(
        self, H: Array, analog: Array, baseband: Array, system: System, band: bool = False
    ) -> Design:
        """The design on H [..., K, N]. Differentiable in torch.

        Over a `band`, H and D have an axis of subcarriers before their last two, and so may a
        dispersive F. An F with one axis less than D implies a band.
        """
        is_shared = analog is not None and analog.ndim < baseband.ndim
        each, band = analog[..., None, :, :] if is_shared else analog, band or is_shared
        p = self.stream_powers(each, baseband, system)
        design = _scored(self, H, each, baseband, system, band, p.mean(-2) if band else p)
        if analog is not None:
            design.analog, design.baseband = copied(analog), copied(baseband)
        return design

    def factors(self, design: Design) -> tuple[Array, Array]:
        """(analog, baseband) of one of its designs."""
        return (None, design.W) if design.baseband is None else (design.analog, design.baseband)

    def rescored(self, design: Design, H: Array, system: System, amplitude: Array) -> Design:
        analog, baseband = self.factors(design)
        scale = amplitude[(..., *[None] * (2 + design.is_wideband))]
        scored = self.score(H, analog, baseband * scale, system, design.is_wideband)
        scored.capacitance, scored.board = copied(design.capacitance), design.board
        if design.peak_volts is not None:
            scored.peak_volts = design.peak_volts * amplitude[..., None, None]
        return scored

    def verdicts(self, design: Design, system: System) -> dict[str, np.ndarray]:
        """`rules` for one of its designs, on every subcarrier, after those that all share."""
        design, band = uncoupled(design.numpy()), design.is_wideband
        analog: Array
        baseband: Array
        analog, baseband = (x if x is None else np.nan_to_num(x) for x in self.factors(design))
        if analog is not None and analog.ndim < baseband.ndim:
            analog = analog[..., None, :, :]
        transmit_w = power.transmit_power(self.stream_powers(analog, baseband, system), system)
        transmit_w = transmit_w.mean(-1, keepdims=True) if band else transmit_w
        found: dict[str, Any] = {
            "the design is finite": np.isfinite(design.W).all((-2, -1)),
            "the power is within the budget": transmit_w <= system.budget_w * (1 + TOLERANCE),
        } | self.rules(analog, baseband, system)
        return {rule: holds.all(-1) if band else holds for rule, holds in found.items()}


def _at_defaults(system: System, *names: str) -> System:
    return with_fields(system, **{name: getattr(System, name) for name in names})


def _scored(
    architecture: Architecture, H: Array, F: Array, D: Array, system: System, band: bool, p: Array
) -> Design:
    """By the model with the stock stages."""
    if not band:
        H, F, D = (None if each is None else each[..., None, :, :] for each in (H, F, D))
    return Model.of(architecture, system, *H.shape[-2:]).design(Channel(H), F, D, band, p)


class Digital(Architecture):
    """A DAC pair at each antenna: F = I."""

    def chains(self, system: System, users: int, antennas: int) -> int:
        return antennas

    def relevant(self, system: System) -> System:
        return _at_defaults(super().relevant(system), *SHIFTER_FIGURES)

    def rules(self, analog: Array, baseband: Array, system: System) -> dict[str, np.ndarray]:
        is_plain = np.full(baseband.shape[:-2], analog is None)
        return super().rules(analog, baseband, system) | {"there is no analog part": is_plain}


class Hybrid(Architecture):
    """Phase shifters from each chain to every antenna, or to a group.

    In the paper, an amplifier at each antenna makes up for any loss. With `shifter_loss_db`, each
    chain has one amplifier, as in a MiLAC, before its splitter, the shifters and any combiners.
    """

    amplifies_last = True
    is_fully_connected = True

    def wiring(self, antennas: int, chains: int) -> np.ndarray:
        """[N, chains]. Groups are neighbouring antennas, and differ in size by one at most."""
        groups = np.arange(antennas) * chains // antennas
        return np.asarray((groups[:, None] == np.arange(chains)) | self.is_fully_connected)

    def chains(self, system: System, users: int, antennas: int) -> int:
        return power.hybrid_chains(system, users, antennas)

    def path_loss(self, system: System, chains: int) -> float:
        """The factor on power from a splitter's output to the antenna, with lossy shifters.

        A matched combiner passes 1 / chains of each input, and all only where they agree.
        """
        return 10 ** (system.shifter_loss_db / 10) * (chains if self.is_fully_connected else 1)

    def stream_powers(self, analog: Array, baseband: Array, system: System) -> Array:
        if not system.shifter_loss_db:
            return super().stream_powers(analog, baseband, system)
        return self.path_loss(system, analog.shape[-1]) * (abs2(analog) @ abs2(baseband)).sum(-2)

    def around_amplifiers(self, analog: Array, system: System) -> tuple[Array, Array]:
        if not system.shifter_loss_db:
            return super().around_amplifiers(analog, system)
        chains = analog.shape[-1]
        losses = (abs2(analog).sum(-2)[..., None, :] * self.path_loss(system, chains)) ** 0.5
        return losses * like(np.eye(chains, dtype=complex), analog), analog / losses

    def static_power(self, system: System, users: int, antennas: int) -> power.StaticPower:
        shifters = int(self.wiring(antennas, self.chains(system, users, antennas)).sum())
        static = super().static_power(system, users, antennas)
        return static._replace(phase_shifters=shifters * system.phase_shifter_w)

    def rules(self, analog: Array, baseband: Array, system: System) -> dict[str, np.ndarray]:
        error = abs(abs(analog) - self.wiring(*analog.shape[-2:])).max((-2, -1))
        return super().rules(analog, baseband, system) | {
            "F has modulus one where it is wired, and is zero elsewhere": error <= TOLERANCE
        }


class SubConnectedHybrid(Hybrid):
    is_fully_connected = False


class Milac(Architecture):
    """A passive network, ||F||_2 <= 1, after a diagonal D = diag(sqrt p)."""

    matches_array = True

    def static_power(self, system: System, users: int, antennas: int) -> power.StaticPower:
        static = super().static_power(system, users, antennas)
        return static._replace(network=power.network_power(system, users, antennas))

    def rules(self, analog: Array, baseband: Array, system: System) -> dict[str, np.ndarray]:
        mixing = baseband * (1 - np.eye(baseband.shape[-1]))
        return super().rules(analog, baseband, system) | {
            "the network is passive": np.linalg.norm(analog, 2, (-2, -1)) <= 1 + TOLERANCE,
            "the baseband is diagonal": ~mixing.any((-2, -1)),
        }

    def relevant(self, system: System) -> System:
        return _at_defaults(system, "baseband_w", *SHIFTER_FIGURES)

    def factors(self, design: Design) -> tuple[Array, Array]:
        if design.baseband is not None:
            return design.analog, design.baseband
        W, s = to_numpy(design.W), np.sqrt(to_numpy(design.p))[..., None, :]
        return W / np.where(s > 0, s, 1), s * np.eye(W.shape[-1])


class DigitalMilac(Milac):
    """The digital-MiLAC hybrid: any K x K baseband D before the network."""

    def static_power(self, system: System, users: int, antennas: int) -> power.StaticPower:
        static = super().static_power(system, users, antennas)
        return static._replace(common=static.common + system.baseband_w)

    def rules(self, analog: Array, baseband: Array, system: System) -> dict[str, np.ndarray]:
        return super().rules(analog, 0 * baseband, system)

    def relevant(self, system: System) -> System:
        return _at_defaults(system, *SHIFTER_FIGURES)


class TunedMilac(Milac):
    """A MiLAC of real parts, named "milac-330-parts" or, with finite control, "...-4-bits"."""

    NAME = re.compile(r"milac-(\d+)-parts(?:-(\d+)-bits)?")

    @classmethod
    def of(cls, parts: int, bits: int | None) -> "TunedMilac":
        return cls(f"milac-{parts}-parts" + (f"-{bits}-bits" if bits else ""))

    def static_power(self, system: System, users: int, antennas: int) -> power.StaticPower:
        """Only fitted parts draw drive power, in proportion to their control bits."""
        parts, bits = self.NAME.findall(self)[0]
        drive_w = power.drive_power(system) * (int(bits) / power.STATED_BITS if bits else 1)
        return super().static_power(system, users, antennas)._replace(network=int(parts) * drive_w)


class _IdealMilac(Milac):
    """The paper's. Its designs are given as W = F D and p."""

    is_ideal_milac = True

    def rescored(self, design: Design, H: Array, system: System, amplitude: Array) -> Design:
        if design.baseband is not None:
            return super().rescored(design, H, system, amplitude)
        factor = amplitude[..., None]
        return score(H, design.W * factor[..., None], design.p * factor**2, system)

    def verdicts(self, design: Design, system: System) -> dict[str, np.ndarray]:
        if design.baseband is not None:
            return super().verdicts(design, system)
        holds = is_feasible(uncoupled(design).W, design.p, system)
        return {"W^H W <= diag(p), within the budget": holds}


MILAC, DIGITAL = _IdealMilac("milac"), Digital("digital")
DIGITAL_MILAC = DigitalMilac("digital-milac")
HYBRID_FC, HYBRID_SC = Hybrid("hybrid-fc"), SubConnectedHybrid("hybrid-sc")
BUILT_IN: dict[str, Architecture] = {
    str(each): each for each in (MILAC, DIGITAL, HYBRID_FC, HYBRID_SC, DIGITAL_MILAC)
}


def architecture_of(given: Any) -> Architecture:
    """`given` if it is an architecture, or the built-in one of that name."""
    if isinstance(given, Architecture):
        return given
    if isinstance(given, str) and TunedMilac.NAME.fullmatch(given):
        return TunedMilac(given)
    if not isinstance(given, str) or given not in BUILT_IN:
        raise ValueError(f"architecture {given!r} is not one of {tuple(BUILT_IN)}")
    return BUILT_IN[given]


def static_power(
    system: System, users: int, antennas: int, architecture: str = "milac"
) -> power.StaticPower:
    return architecture_of(architecture).static_power(system, users, antennas)


def score(H: Array, W: Array, p: Array, system: System) -> Design:
    """The MiLAC design (W [..., N, K], p [..., K]) on H [..., K, N]. Differentiable in torch."""
    # With D folded into F, the users hear the same, and nothing is divided by a p of zero.
    identity = like(np.eye(W.shape[-1], dtype=to_numpy(W[..., :0]).dtype), W)
    return _scored(MILAC, H, W, identity, system, False, copied(p))


def score_digital(H: Array, W: Array, system: System) -> Design:
    """A digital precoder W [..., N, K]."""
    return DIGITAL.score(H, None, W, system)


def score_hybrid(
    H: Array, analog: Array, baseband: Array, system: System, architecture: str
) -> Design:
    """F_RF [..., N, N_RF] and F_BB [..., N_RF, K] of "hybrid-fc" or "hybrid-sc"."""
    return architecture_of(architecture).score(H, analog, baseband, system)


def rescored(design: Design, H: Array, system: System, power_factor: Array = 1.0) -> Design:
    """The same transmitter on other channels, with its power times `power_factor` [...]."""
    refuse_cells(design, "rescored")
    architecture, amplitude = architecture_of(design.architecture), np.sqrt(power_factor)
    seen = seen_channels(H, S := design.coupling, architecture)
    scored = architecture.rescored(uncoupled(design), seen, system, amplitude)
    if design.amplifier is not None:
        scored = _behind(design.amplifier, scored, system)
        if np.any(amplitude != 1) and not design.amplifier.is_linear:
            scored.peak_volts = None  # which no longer grow with the amplitude
    return scored if S is None else replace(coupled(scored, S.copy()), H=copied(H))


def _behind(amplifier: Amplifier, design: Design, system: System) -> Design:
    """A design for isolated antennas, with its scores behind that amplifier."""
    architecture, is_band = architecture_of(design.architecture), design.is_wideband
    F, D = (x if x is None else like(x, design.W) + 0j for x in architecture.factors(design))
    H, F, D = (
        each if each is None or (is_band and each.ndim == design.W.ndim) else each[..., None, :, :]
        for each in (design.H + 0j, F, D)
    )
    model = Model.of(architecture, system, design.H.shape[-2], design.H.shape[-1], amplifier)
    found = model.design(Channel(H), F, D, is_band)
    scores = {name: getattr(found, name) for name in ("ee", "se", "sinr", "total_power")}
    return replace(design, **scores, amplifier=amplifier)


def seen_channels(H: Array, S: np.ndarray | None, architecture: str) -> Array:
    """H M: what that transmitter sees of the isolated elements' H, behind the array S."""
    if S is None:
        return H
    return _times(H, current_map(S, architecture_of(architecture).matches_array))


def _times(left: Array, M: np.ndarray) -> Array:
    return left @ like(M, left).to(left.dtype) if is_tensor(left) else left @ M


def _through(design: Design, M: np.ndarray, inverse: np.ndarray) -> Design:
    def sent(columns: Array) -> Array:
        return _times(columns.swapaxes(-1, -2), M.T).swapaxes(-1, -2)

    design = replace(design, W=sent(design.W), H=_times(design.H, inverse))
    if design.analog is not None and architecture_of(design.architecture).matches_array:
        design.analog = sent(design.analog)
    return design


def coupled(design: Design, S: np.ndarray | None) -> Design:
    """A design for `seen_channels` as one for H. W holds the currents, as does a MiLAC's F."""
    if S is None:
        return design
    architecture = architecture_of(design.architecture)
    M = current_map(S, architecture.matches_array)
    if design.baseband is None and not architecture.matches_array:
        design = replace(design, baseband=design.W)
    return replace(_through(design, M, np.linalg.inv(M)), coupling=S)


def uncoupled(design: Design) -> Design:
    """The inverse of `coupled`. A design without a coupling stays as it is."""
    if design.coupling is None:
        return design
    M = current_map(design.coupling, architecture_of(design.architecture).matches_array)
    return replace(_through(design, np.linalg.inv(M), M), coupling=None)
