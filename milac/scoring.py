"""A problem's stages put together: its model, its channel, and the score of any design."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec

import numpy as np
import torch
from torch import Tensor

from milac.architectures import (
    DIGITAL,
    MILAC,
    Architecture,
    architecture_of,
    coupled,
    seen_channels,
    uncoupled,
)
from milac.arrays import (
    Array,
    checked_channels,
    copied,
    is_tensor,
    like,
    to_numpy,
    with_subcarriers,
)
from milac.cells import Cells
from milac.checking import Checked, check_architecture
from milac.circuit.coupling import current_map
from milac.circuit.layout import Layout, layout_of
from milac.circuit.lossy import band_frequencies
from milac.circuit.network import stream_mapping
from milac.circuit.synthesis import has_ideal_network, susceptance, turned_baseband
from milac.circuit.tunable import PartNetwork
from milac.demands import with_demands
from milac.design import Design, stack
from milac.model import Model
from milac.stages.channel import Channel

ARRAYS = frozenset({"coupling", "own array"})  # the features that `behind_the_array` serves
_Options = ParamSpec("_Options")


def _frequencies(problem: Checked) -> np.ndarray:
    return band_frequencies(problem.system, with_subcarriers(problem.H).shape[1])


def model_of(problem: Checked, architecture: Architecture) -> Model:
    """With several cells, that of a station."""
    users, antennas = problem.H.shape[-2] // (problem.cells or 1), problem.H.shape[-1]
    model = Model.of(architecture, problem.system, users, antennas, problem.amplifier)
    return model._replace(power_model=problem.power_model)


def cells_design(problem: Checked, architecture: Architecture, W: Array, p: Array) -> Design:
    """The batch with W [samples, C, N, K] and p [samples, C, K], and the problem's demands."""
    network = Cells(model_of(problem, architecture), problem.cells)
    return with_demands(network.design(like(problem.H, W), W, p), problem.demands)


def network_of(problem: Checked, layout: Layout) -> PartNetwork:
    assert problem.part is not None
    if problem.board:
        return problem.board.network(_frequencies(problem), problem.S)
    return PartNetwork(layout, problem.part, _frequencies(problem), problem.S)


def channel_of(problem: Checked, behind: Architecture | None) -> Channel:
    """Tensors from the antennas' currents, or as the architecture `behind` coupled ones sees it."""
    given = problem.H if is_tensor(problem.H) else torch.tensor(checked_channels(problem.H, True))
    H = given = with_subcarriers(given)
    if "own array" in problem.features:
        H = torch.as_tensor(problem.array.channels(H.clone(), like(_frequencies(problem), H)))
        if H.shape != given.shape or not H.isfinite().all():
            name = type(problem.array).__name__
            raise ValueError(f"{name}.channels must return finite channels of the same shape")
    H, error = H.cdouble().resolve_conj(), None if problem.error is None else like(problem.error, H)
    if behind is not None and problem.S is not None:
        M = like(current_map(problem.S, behind.matches_array), H)
        H, error = H @ M, None if error is None else M.mH @ error @ M
    return Channel(H, None if error is None else error.expand(len(H), *error.shape[1:]))


def behind_the_array(
    solve: Callable[Concatenate[Checked, _Options], Design],
) -> Callable[Concatenate[Checked, _Options], Design]:
    """A fast solver knows isolated antennas, and gives a batch. An array only changes its channel.

    With this decorator, it gives the design that the problem's caller expects.
    """

    @wraps(solve)
    def solved(problem: Checked, /, *given: _Options.args, **named: _Options.kwargs) -> Design:
        if problem.features.isdisjoint(ARRAYS):
            return solve(problem, *given, **named).like(problem.given)
        H, S, start = problem.H, problem.S, problem.start and uncoupled(problem.start)
        if "own array" in problem.features:
            H = like(channel_of(problem, None).H, H).reshape(H.shape)
        H = seen_channels(H, S, problem.architecture)
        H, features = H if is_tensor(H) else checked_channels(H, True), problem.features - ARRAYS
        isolated = problem._replace(H=H, given=H, S=None, features=features, start=start)
        return presented(problem, coupled(solve(isolated, *given, **named), S))

    return solved


def presented(problem: Checked, design: Design) -> Design:
    """A batch on the problem's own channels, of the kind and the shape that its caller gave."""
    H = like(problem.H, design.W)
    H = (H[:, None] if design.p.ndim == 3 else H) + 0 * design.H
    design = replace(design, H=H, coupling=copied(problem.S))
    return with_demands(design, problem.demands).like(problem.given)


def model_design(model: Model, channel: Channel, F: Array, D: Array, is_band: bool) -> Design:
    """With F and D, where W and p do not tell them."""
    design = model.design(channel, F, D, is_band)
    if F is not None and (is_band or not model.architecture.is_ideal_milac):
        design.analog, design.baseband = (
            F[:, 0] if F.shape[1] == 1 else F,
            D if is_band else D[:, 0],
        )
    return design


def tuned_design(
    model: Model, network: PartNetwork, channel: Channel, farads: Tensor, D: Tensor, is_band: bool
) -> Design:
    """For each part's capacitance [samples, parts]."""
    voltages = network.voltages(farads)
    design = model_design(model, channel, F := network.currents(voltages), D, is_band)
    peaks = model.squared_peaks(network.peak_gains(farads, voltages), D).sqrt()
    design.analog, design.board = F if is_band else F[:, 0], network.board
    design.capacitance, design.peak_volts = map(network.layout.matrix, (farads, peaks))
    return design


def scored(problem: Checked, design: Design) -> Design:
    """`Problem.score`."""
    if not isinstance(design, Design):
        raise ValueError(f"score takes a milac.Design, not a {type(design).__name__}")
    if problem.cells or design.has_cells:
        return _scored_cells(problem, design)
    H, batch = problem.given, design.map(lambda x: x[None] if np.ndim(x) else np.array([x]))
    batch = batch if np.ndim(H) == 2 and design.p.shape[:-1] != (1,) else design
    samples, *band, users, antennas = problem.H.shape
    fitting = (samples, *batch.p.shape[1:-1], *band * batch.is_wideband, antennas, users)
    if tuple(batch.W.shape) != fitting or (batch.is_wideband and not band):
        raise ValueError(
            f"the design's W {list(design.W.shape)} does not fit H {list(np.shape(H))}"
        )
    problem = problem.traced()._replace(given=like(H, design.W) if is_tensor(design.W) else H)
    if batch.p.ndim == 2:
        return presented(problem, _scored(problem, batch))
    each = [_scored(problem, batch[:, n]) for n in range(batch.p.shape[1])]
    return presented(problem, stack(each))


def _scored_cells(problem: Checked, design: Design) -> Design:
    """W and p may be any stations' designs, such as a batch of C designs for single cells."""
    (samples, *_, everyone, antennas), H = problem.H.shape, problem.given
    shape = samples, problem.cells, antennas, everyone // (problem.cells or 1)
    if tuple(design.W.shape) not in (shape, shape[samples == 1 :]) or design.is_wideband:
        raise ValueError(
            f"the design's W {list(design.W.shape)} does not fit H {list(np.shape(H))}"
            + ", as it is for several cells and the problem has none" * (not problem.cells)
        )
    architecture = architecture_of(design.architecture)
    if not (architecture is MILAC or architecture is DIGITAL) or design.coupling is not None:
        raise ValueError("several cells score ideal MiLACs and digital arrays, without coupling")
    W, p = design.W.reshape(shape), design.p.reshape(samples, problem.cells, -1)
    if is_tensor(W) or is_tensor(H):
        problem = problem.traced()
        W, p = like(W, problem.H).cdouble(), like(p, problem.H).double()
    return cells_design(problem, architecture, W, p).like(like(H, W))


def _scored(problem: Checked, design: Design) -> Design:
    architecture, is_band = architecture_of(design.architecture), problem.H.ndim == 4
    check_architecture(architecture, "amplifier" in problem.features)
    model, S, size = model_of(problem, architecture), problem.S, problem.H.shape[-2:]
    is_for_array = np.array_equal(design.coupling, S)  # type: ignore[arg-type]

    def factors(F: Array, D: Array) -> tuple[Tensor | None, Tensor]:
        subcarriers = with_subcarriers(problem.H).shape[1]
        return F if F is None else _wide(F), _wide(D).expand(-1, subcarriers, -1, -1)

    if design.capacitance is not None and problem.part is not None:
        is_fitted = to_numpy(design.capacitance) != 0
        if (is_fitted != is_fitted[0]).any():
            raise ValueError("the designs of a batch must share one wiring")
        if problem.board:
            problem.board.part_values(design.capacitance)  # which refuses another wiring
        layout = problem.board.layout if problem.board else layout_of(is_fitted[0], *size)
        farads = torch.as_tensor(design.capacitance).double()[:, layout.ends[0], layout.ends[1]]
        D, channel = factors(None, design.baseband)[1], channel_of(problem, None)
        return tuned_design(model, network_of(problem, layout), channel, farads, D, is_band)
    if design.capacitance is not None:
        raise ValueError("a tuned design needs a problem with parts, which give its network")
    if has_ideal_network(architecture) and problem.part is not None:
        raise ValueError("an ideal network has no capacitances to score with these parts; tune one")
    if has_ideal_network(architecture) and not is_for_array:
        B, design = susceptance(design.numpy(), problem.system.topology), design.numpy()
        is_plain = design.baseband is None
        D = factors_of(design)[1] if is_plain else turned_baseband(design, B)
        both = factors(stream_mapping(B, D.shape[-1], S), D)
        return model_design(model, channel_of(problem, None), *both, is_band)
    both = factors(*factors_of(uncoupled(design)))
    return coupled(model_design(model, channel_of(problem, architecture), *both, is_band), S)


def utility_values(problem: Checked, design: Design) -> np.ndarray:
    """[samples] of the problem's `Utility`, for a NumPy design. One channel is one sample."""
    weights = np.ones_like(design.p) if design.priorities is None else design.priorities
    given = design.rates, design.total_power, weights / weights.max(-1, keepdims=True)
    batch = (torch.tensor(each if design.p.ndim > 1 else each[None]) for each in given)
    return to_numpy(problem.utility.value(*batch))


def _wide(matrices: Array) -> Tensor:
    tensor = matrices if is_tensor(matrices) else torch.tensor(np.array(matrices))
    wide: Tensor = with_subcarriers(tensor.to(torch.cdouble))
    return wide


def factors_of(design: Design) -> tuple[Array, Array]:
    """`Architecture.factors`, with the gradients of a MiLAC's W and p."""
    architecture = architecture_of(design.architecture)
    if design.baseband is not None or not (architecture.is_ideal_milac and is_tensor(design.W)):
        return architecture.factors(design)
    s = torch.where(design.p > 0, design.p, 1).sqrt()
    return design.W / s[:, None], torch.diag_embed(s * (design.p > 0))
