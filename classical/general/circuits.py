"""A MiLAC's network, as the general solver's kernel takes it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from classical.general.iteration import ROUNDING
from classical.general.kernels import network as stage
from classical.general.kernels.envelope import Envelope, envelope_of
from classical.general.kernels.network import Circuit
from classical.vector.lanes import LANES
from milac import Varactor
from milac.circuit.boards.crossbar import GROUND, Crossbar, Elements
from milac.circuit.boards.errors import feeds
from milac.circuit.coupling import array_admittance, voltage_map
from milac.circuit.layout import Layout
from milac.circuit.network import Z0
from milac.circuit.parts import is_stock
from milac.circuit.tunable import PartNetwork
from milac.support.overrides import overridden


class Nodal(NamedTuple):
    """A network's nodes, numbered in the order of their elimination."""

    nodes: int
    ports: np.ndarray  # [K + N]
    parts: np.ndarray  # [2, parts]; the second may be GROUND
    fixed: Elements  # with the ports' loads
    linked: int = 0  # as for `envelope_of`


def has_circuit(network: PartNetwork) -> bool:
    """Coupled antennas would fill a crossbar's band."""
    part, board = network.stated, network.board
    if type(part) is not Varactor or not is_stock(part) or overridden(part):
        return False
    return board is None or (type(board.fixed) is Crossbar and network.coupling is None)


def _lumped(layout: Layout, S: np.ndarray | None, count: int) -> Nodal:
    """The leaves come first, and the streams last."""
    ports, users = np.argsort([*layout.leaves, *layout.hub[::-1]]), layout.users
    parts = ports[layout.ends]
    parts[1, parts[0] == parts[1]] = GROUND
    ends, own = np.stack([ports, np.full_like(ports, GROUND)]), np.ones(len(ports), complex)
    mutual = 0 * own
    if S is not None:
        loads, pairs = array_admittance(S), np.triu_indices(len(S), 1)
        ends, own[users:] = np.hstack([ends, ports[users:][np.stack(pairs)]]), loads.diagonal()
        own, mutual = np.r_[own, 0 * loads[pairs]], np.r_[mutual, loads[pairs]]
    each = (np.broadcast_to(values, (count, len(values))) for values in (own, mutual))
    return Nodal(len(ports), ports, parts, Elements(ends, *each))


def _on_crossbar(crossbar: Crossbar, lines: Elements, has_crosstalk: bool) -> Nodal:
    """From the last antenna to the streams' ports, whose sources then need no forward pass.

    The antennas' lines come first unless crosstalk joins them. That halves the band of the rest.
    """
    ports, ones = crossbar.port_nodes, np.ones((len(lines.own), len(crossbar.port_nodes)))
    loads = np.stack([ports, np.full_like(ports, GROUND)]), ones, 0 * ones
    ends, own, mutual = map(np.hstack, zip(lines, loads, strict=True))
    grid = crossbar.grid[::-1, :, ::-1]
    order = grid.transpose(2, 0, 1) if has_crosstalk else grid.transpose(0, 2, 1)
    places = np.r_[order.argsort(None), GROUND]
    fixed, linked = Elements(places[ends], own, mutual), 0 if has_crosstalk else grid[0].size
    return Nodal(crossbar.nodes, places[ports], places[crossbar.part_nodes], fixed, linked)


@lru_cache(maxsize=8)
def _envelope(nodes: int, ends: bytes, linked: int = 0) -> Envelope:
    rows, columns = np.sort(np.frombuffer(ends, np.int64).reshape(2, -1), 0)
    return envelope_of(nodes, rows[rows != GROUND], columns[rows != GROUND], linked)


def _places(shape: Envelope, ends: np.ndarray) -> np.ndarray:
    """[3, elements] of the entries that each changes. The ground's is a spare one."""
    (rows, columns), ground = np.sort(ends, 0), len(shape.first)
    places = np.stack([columns, rows, shape.places(rows, columns)])
    places[1:, rows == GROUND] = ground
    return places


def _figures(part: Any, errors: Any, parts: int) -> np.ndarray:
    """With `BuiltParts`' errors."""
    law, omega, table = part.law, part.omega, np.zeros((stage.FIGURES, parts + -parts % LANES))
    low, high = Z0 * omega * part.capacitance(np.array([law.lowest, law.highest]))

    def error(name: str) -> Any:
        return errors.get(name, 0.0)

    own = table[:, :parts]
    own[stage.DRAWN_REACTANCE], own[stage.SHUNT] = law.series_ohms / Z0, Z0 * law.offset
    own[stage.SCALE] = error("scale") - error("bend") * (high + low) / (high - low)
    own[stage.BEND] = 2 * error("bend") / (high - low)
    own[stage.OHMS] = (law.ohms + error("ohms")) / Z0
    own[stage.REACTANCE] = (law.series_ohms + omega * error("henries")) / Z0
    own[stage.STRAY_B], own[stage.STRAY_G] = Z0 * omega * error("stray_f"), Z0 * error("stray_s")
    own[stage.LIVE] = 1 - error("stuck")
    if part.max_volts:
        own[stage.RATED] = 2 * Z0 * (1 + 2 * ROUNDING) / part.max_volts**2 * (own[stage.LIVE] != 0)
    return table


def interpolation(hertz: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's `count` frequencies for that band, and Lagrange's weights [M, count] on them."""
    middle, half = hertz.mean(), np.ptp(hertz) / 2 * len(hertz) / (len(hertz) - 1)
    nodes = legendre.leggauss(count)[0]
    wanted, known = (legendre.legvander(at, count - 1) for at in ((hertz - middle) / half, nodes))
    return middle + half * nodes, wanted @ np.linalg.inv(known)


@lru_cache(maxsize=8)
def ideal_circuit(subcarriers: int, users: int, antennas: int) -> Circuit:
    nothing = np.empty(0, np.int64)
    return Circuit(
        _envelope(antennas + users, nothing.tobytes()),
        np.ones((subcarriers, 1)),
        np.empty((0, 2, 1, 0)),
        np.empty(0),
        np.empty((stage.FIGURES, 0)),
        nothing.reshape(0, 3),
        np.roll(np.arange(antennas + users), users),
        np.empty(0, complex),
    )


def circuit_of(network: PartNetwork, frequencies: int | None = None) -> Circuit:
    """It is solved at that many `frequencies`, or else at each subcarrier's."""
    layout, board, hertz = network.layout, network.board, network.frequencies
    hertz, weights = (
        interpolation(hertz, frequencies) if frequencies else (hertz, np.eye(len(hertz)))
    )
    errors = board.errors if board else {}
    if board:
        lines = board.fixed.elements(hertz, errors)
        nodal = _on_crossbar(board.fixed, lines, "crosstalk_f" in errors)
    else:
        nodal = _lumped(layout, network.coupling, len(hertz))
    every = np.hstack([nodal.fixed.ends, nodal.parts]).astype(np.int64)
    shape = _envelope(nodal.nodes, every.tobytes(), nodal.linked)
    places, size = _places(shape, nodal.fixed.ends).ravel(), shape.start[-1]
    values = np.hstack([nodal.fixed.own, nodal.fixed.own, nodal.fixed.mutual])
    fixed = [[[np.bincount(places, own, size)] for own in (v.real, v.imag)] for v in values]
    return Circuit(
        shape,
        weights,
        np.array(fixed),
        2 * np.pi * hertz / network.stated.omega,
        _figures(network.stated, errors, len(layout.slots)),
        np.ascontiguousarray(_places(shape, nodal.parts).T),
        nodal.ports,
        2 * feeds(errors, len(nodal.ports))[: layout.users],
    )


def from_voltages(H: np.ndarray, network: PartNetwork) -> np.ndarray:
    """The channels from the voltages at the network's ports for the antennas."""
    if board := network.board:
        return np.asarray(H * feeds(board.errors, board.ports)[board.users :])
    return H if network.coupling is None else H @ voltage_map(network.coupling)
