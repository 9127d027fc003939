"""What the general solver's kernel accepts, and its Python side."""

from typing import Any, NamedTuple

import numpy as np
import torch

from classical.general.circuits import circuit_of, from_voltages, has_circuit, ideal_circuit
from classical.general.families import Family, Setting
from classical.general.iteration import Best
from classical.general.kernels.amplifiers import Amplifiers
from classical.general.kernels.network import Circuit
from classical.general.kernels.searching import Effort, Found, Starts, search_each
from classical.general.starts import Factors, Start
from classical.iterating import Search
from classical.objective import Objective
from classical.outer import mapped, take
from classical.reduced.kernels.designs import kernel_input
from classical.vector.compiling import run_in_chunks
from classical.vector.lanes import LANES
from classical.vector.planar import to_planes, zero_planes
from milac.amplifiers.memoryless import MemorylessAmplifier
from milac.arrays import to_numpy
from milac.checking import DEMANDS, Checked
from milac.circuit.tunable import PartNetwork
from milac.model import Model
from milac.scoring import ARRAYS, network_of
from milac.stages.channel import Channel

ACCEPTED = DEMANDS | ARRAYS | {"parts", "board", "max_volts", "amplifier"}
# Over a band with twice as many subcarriers, a search interpolates the circuit between this many
# frequencies. A share of its layers then runs on the exact circuit, and all of them if that has
# ended short of what the interpolation promised.
FREQUENCIES, EXACT_SHARE, MOST_SHORTFALL = 4, 1 / 8, 0.005
LEAST_LAYERS = 40  # for which that pays
WIDEST_BAND = 0.06  # of the carrier; beyond it, the search exploits the interpolation's errors


def accepts(problem: Checked) -> bool:
    """A MiLAC behind linear or tabulated amplifiers: ideal, or of varactors that `has_circuit`."""
    if not problem.features <= ACCEPTED:
        return False
    if problem.amplifier and not isinstance(problem.amplifier, MemorylessAmplifier):
        return False
    return problem.layout is None or has_circuit(network_of(problem, problem.layout))


def _amplifiers(model: Model, users: int) -> Amplifiers:
    if model.is_stock:
        return Amplifiers(np.empty((0, 1, 4)), 1.0, 1.0)
    own: Any = model.amplifier
    series, *others = own._tables
    splines = np.array([series[..., 0].real, series[..., 0].imag, *others])
    return Amplifiers(splines, float(own.peak_w(users)), own._passed**2)


def _slots(circuit: Circuit, users: int) -> tuple[np.ndarray, int]:
    """The kernel's places for the analog part's parameters, and for the first of the powers."""
    if len(circuit.parts):
        return np.arange(len(circuit.parts)), circuit.figures.shape[1]
    planes = zero_planes((rows := len(circuit.ports)) + 1, users)
    places = np.arange(planes.size).reshape(planes.shape)[:, :rows, :users]
    return places.transpose(1, 2, 0).ravel(), planes.size


class Kernel(NamedTuple):
    """For one problem's hardware."""

    network: PartNetwork | None  # None is an ideal one
    exact: Circuit
    rough: Circuit | None
    amplifiers: Amplifiers
    bounds: tuple[float, float] = Family.bounds

    @classmethod
    def ideal(cls, model: Model, subcarriers: int, users: int, antennas: int) -> "Kernel":
        circuit = ideal_circuit(subcarriers, users, antennas)
        return cls(None, circuit, None, _amplifiers(model, users))

    @classmethod
    def of(cls, iteration: Any, antennas: int) -> "Kernel":
        """For a bound `General`."""
        subcarriers, _, users = iteration.shape
        network = getattr(iteration.family, "network", None)
        if network is None:
            return cls.ideal(iteration.model, subcarriers, users, antennas)
        amplifiers, bounds = _amplifiers(iteration.model, users), iteration.family.bounds
        is_smooth = np.ptp(network.frequencies) <= WIDEST_BAND * network.frequencies.mean()
        is_rough = is_smooth and subcarriers >= 2 * FREQUENCIES
        rough = circuit_of(network, FREQUENCIES) if is_rough else None
        return cls(network, circuit_of(network), rough, amplifiers, bounds)

    def best(
        self, search: Search, channel: Channel, objective: Objective, start: Start, factors: Factors
    ) -> Best:
        """The best run of each sample. Each start first takes the best of the powers' `factors`."""
        H, table = to_numpy(channel.H), np.asarray(objective.table())
        rows = kernel_input(from_voltages(H, self.network) if self.network else H)
        table = np.array(np.broadcast_to(table, (len(H), table.shape[1])), order="C")
        if self.rough is None or len(search.layers) < LEAST_LAYERS:
            return self._searched(self.exact, search, rows, table, start, factors)
        rough = self._searched(self.rough, search, rows, table, start, factors)
        whole, every = search._replace(screening=0), torch.arange(len(H))
        brief = whole._replace(layers=search.layers[: int(EXACT_SHARE * len(search.layers))])
        best = self._searched(self.exact, brief, rows, table, (every, rough.at))
        is_short = (rough.value > 0) & (best.value < (1 - MOST_SHORTFALL) * rough.value)
        if len(short := np.flatnonzero(is_short)):
            start = every[: len(short)], take(best.at, short)
            again = self._searched(self.exact, whole, rows[short], table[short], start)
            best = mapped(lambda old, new: old.index_put((is_short,), new), best, again)
        return best._replace(depth=rough.depth)

    def _searched(
        self,
        circuit: Circuit,
        search: Search,
        rows: np.ndarray,
        table: np.ndarray,
        start: Start,
        factors: Factors = (),
    ) -> Best:
        (samples, subcarriers, users, _), sample = rows.shape, start[0].numpy()
        order, (low, high) = sample.argsort(kind="stable"), self.bounds
        x, scales, fixed = (each.numpy(force=True)[order] for each in start[1])
        (analog, first), logs = _slots(circuit, users), subcarriers * users
        slots = np.r_[analog, first : first + logs]
        packed = np.zeros((3, len(x), first + logs + -logs % LANES))
        packed[0, :, :first], packed[1] = np.clip(0, low, high), 1.0
        packed[:2, :, slots], packed[2][:, slots] = (x, scales), 1.0
        if self.network:
            packed[2][:, analog] = np.isnan(fixed)
        U = zero_planes(len(x), 0, 0) if self.network else to_planes(fixed)
        effort = Effort(
            search.table,
            len(search.policy),
            float(search.tolerance),
            min(search.screening, len(search.layers)),
            (float(low), float(high), first),
            np.log(np.array(factors, float)),
        )
        counts, points = np.empty((2, samples), np.int64), np.empty((2, samples, packed.shape[2]))
        found = Found(counts[0], points[0], points[1], np.empty(samples), counts[1])
        ends = sample[order].searchsorted(np.arange(samples + 1))
        hardware = circuit, self.amplifiers, bool(self.network and self.network.stated.max_volts)

        def work(part: slice) -> None:
            starts = Starts(ends[part.start : part.stop + 1], packed[0], packed[1], packed[2], U)
            results = Found(*(each[part] for each in found))
            search_each(*hardware, rows[part], table[part], effort, starts, results)

        run_in_chunks(work, samples, search.threads, least=1)
        needs = np.exp(found.last[:, first : first + logs]).reshape(samples, -1, users).mean(1)
        at = found.x[:, slots], scales[found.start], fixed[found.start]
        rest = map(torch.from_numpy, (found.value, found.depth, needs))
        return Best(Setting(*map(torch.from_numpy, at)), *rest)
