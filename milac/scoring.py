"""A problem's stages put together: its model, its channel, and the score of any design."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from milac.architectures import Architecture, architecture_of, coupled, uncoupled
from milac.arrays import Array, is_tensor, like, to_numpy, with_subcarriers
from milac.circuit.coupling import current_map
from milac.circuit.layout import Layout, layout_of
from milac.circuit.lossy import band_frequencies
from milac.circuit.network import stream_mapping
from milac.circuit.synthesis import has_ideal_network, susceptance, turned_baseband
from milac.circuit.tunable import PartNetwork
from milac.demands import with_demands
from milac.design import Design, stack
from milac.model import Model
from milac.problem import Checked, check_architecture
from milac.stages.channel import Channel


def _frequencies(problem: Checked) -> np.ndarray:
    return band_frequencies(problem.system, with_subcarriers(problem.H).shape[1])


def model_of(problem: Checked, architecture: Architecture) -> Model:
    static_w = architecture.static_power(problem.system, *problem.H.shape[-2:]).total
    stages = problem.amplifier, problem.power_model
    kind = "amplifier" not in problem.features, problem.amplifier.is_linear
    return Model(architecture, problem.system, static_w, *stages, *kind)


def network_of(problem: Checked, layout: Layout) -> PartNetwork:
    assert problem.part is not None
    return PartNetwork(layout, problem.part, _frequencies(problem), problem.S)


def channel_of(problem: Checked, behind: Architecture | None, H: Array = None) -> Channel:
    """From the antennas' currents, or as the architecture `behind` coupled antennas sees it.

    A tensor H takes the place of the problem's copy, and keeps its gradients.
    """
    given = H.reshape(problem.H.shape).cdouble() if is_tensor(H) else torch.tensor(problem.H)
    H = given = with_subcarriers(given)
    if "own array" in problem.features:
        H = torch.as_tensor(problem.array.channels(H.clone(), like(_frequencies(problem), H)))
        if H.shape != given.shape or not H.isfinite().all():
            name = type(problem.array).__name__
            raise ValueError(f"{name}.channels must return finite channels of the same shape")
    error = H.new_zeros(1, 0) if problem.error is None else like(problem.error, H)
    channel = Channel(H.cdouble(), error)
    if behind is not None and problem.S is not None:
        channel = channel.through(like(current_map(problem.S, behind.matches_array), H))
    return Channel(channel.H, channel.error.expand(len(H), *error.shape[1:]))


def tuned_design(
    model: Model, network: PartNetwork, channel: Channel, farads: Tensor, D: Tensor, is_band: bool
) -> Design:
    """For each part's capacitance [samples, parts]."""
    voltages = network.voltages(farads)
    design, found = model.design(channel, F := network.currents(voltages), D, is_band)
    peaks = found.squared_peaks(network.peak_gains(farads, voltages)).sqrt()
    design.analog = F if is_band else F[:, 0]
    design.capacitance, design.peak_volts = map(network.layout.matrix, (farads, peaks))
    return design


def presented(problem: Checked, design: Design, H: Array) -> Design:
    """A batch as the problem's caller expects it, whose channels are H."""
    given = like(H if is_tensor(H) else problem.H, design.W).reshape(problem.H.shape)
    given = given[:, None] if design.p.ndim == 3 else given
    whole = given.expand(design.H.shape) if is_tensor(given) else given + 0 * design.H
    design = replace(design, H=whole + 0, coupling=problem.S)
    return with_demands(design, problem.demands).like(H)


def scored(problem: Checked, design: Design, H: Array) -> Design:
    """`Problem.score`."""
    if not isinstance(design, Design):
        raise ValueError(f"score takes a milac.Design, not a {type(design).__name__}")
    batch = design.map(lambda each: each[None] if np.ndim(each) else np.array([each]))
    batch = batch if np.ndim(H) == 2 and design.p.shape[:-1] != (1,) else design
    samples, *band, users, antennas = problem.H.shape
    fitting = (samples, *batch.p.shape[1:-1], *band * batch.is_wideband, antennas, users)
    if tuple(batch.W.shape) != fitting or (batch.is_wideband and not band):
        raise ValueError(
            f"the design's W {list(design.W.shape)} does not fit H {list(np.shape(H))}"
        )
    if batch.p.ndim == 2:
        found = _scored(problem, batch, H)
    else:
        found = stack([_scored(problem, batch[:, n], H) for n in range(batch.p.shape[1])])
    return presented(problem, found, like(H, design.W) if is_tensor(design.W) else H)


def _scored(problem: Checked, design: Design, H: Array) -> Design:
    architecture, is_band = architecture_of(design.architecture), problem.H.ndim == 4
    check_architecture(architecture, "amplifier" in problem.features)
    model, S = model_of(problem, architecture), problem.S
    is_for_array = np.array_equal(design.coupling, S)  # type: ignore[arg-type]

    def factors(F: Array, D: Array) -> tuple[Tensor | None, Tensor]:
        subcarriers = with_subcarriers(problem.H).shape[1]
        return F if F is None else _wide(F), _wide(D).expand(-1, subcarriers, -1, -1)

    if design.capacitance is not None and problem.part is not None:
        is_fitted = to_numpy(design.capacitance) != 0
        if (is_fitted != is_fitted[0]).any():
            raise ValueError("the designs of a batch must share one wiring")
        layout = layout_of(is_fitted[0], *problem.H.shape[-2:])
        farads = torch.as_tensor(design.capacitance).double()[:, layout.ends[0], layout.ends[1]]
        D, channel = factors(None, design.baseband)[1], channel_of(problem, None, H)
        return tuned_design(model, network_of(problem, layout), channel, farads, D, is_band)
    if design.capacitance is not None:
        raise ValueError("a tuned design needs a problem with parts, which give its network")
    if has_ideal_network(architecture) and problem.part is not None:
        raise ValueError("an ideal network has no capacitances to score with these parts; tune one")
    if has_ideal_network(architecture) and not is_for_array:
        B, design = susceptance(design.numpy(), problem.system.topology), design.numpy()
        is_plain = design.baseband is None
        D = _factors(design)[1] if is_plain else turned_baseband(design, B)
        both = factors(stream_mapping(B, D.shape[-1], S), D)
        return model.design(channel_of(problem, None, H), *both, is_band)[0]
    both = factors(*_factors(uncoupled(design)))
    return coupled(model.design(channel_of(problem, architecture, H), *both, is_band)[0], S)


def _wide(matrices: Array) -> Tensor:
    tensor = matrices if is_tensor(matrices) else torch.tensor(np.array(matrices))
    wide: Tensor = with_subcarriers(tensor.to(torch.cdouble))
    return wide


def _factors(design: Design) -> tuple[Array, Array]:
    """`Architecture.factors`, with the gradients of a MiLAC's W and p."""
    architecture = architecture_of(design.architecture)
    if design.baseband is not None or not (architecture.is_ideal_milac and is_tensor(design.W)):
        return architecture.factors(design)
    s = torch.where(design.p > 0, design.p, 1).sqrt()
    return design.W / s[:, None], torch.diag_embed(s * (design.p > 0))
