"""The Python side of the sounder's kernel: its tables, and a call for each slot."""

from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from classical.sounding.listening import Listener
from classical.sounding.sparse_bayes import outer
from classical.vector.planar import HEIGHT, WIDTH
from milac.arrays import aligned
from unfold.sounding.kernels import slot as compiled
from unfold.sounding.settings import SounderShape
from unfold.sounding.site import SitePrior


class Weights(Protocol):
    """What the kernel reads of a sounder."""

    D: Tensor
    shape: SounderShape
    site: SitePrior
    probing: Any
    _modules: Any
    _buffers: Any

    def opening(self, slots: int) -> list[Tensor]: ...

    def arrays(self) -> tuple[np.ndarray, ...]: ...


def _padded(length: int, multiple: int) -> int:
    return -(-length // multiple) * multiple


def _widened(values: Tensor, rows: int = 1, fill: float = 0.0) -> np.ndarray:
    """Doubles, with the last two axes padded for `classical.vector.planar`."""
    *others, height, width = values.shape
    wide = np.full((*others, _padded(height, rows), _padded(width, WIDTH)), fill)
    wide[..., :height, :width] = values.numpy(force=True)
    return aligned(wide.view(complex)).view(float)


def _planes(matrix: Tensor) -> np.ndarray:
    matrix = matrix.resolve_conj()
    return _widened(torch.stack([matrix.real, matrix.imag]), WIDTH)


class Compiled:
    """Keeps the tables of the prior and the probes, until PyTorch counts a change of them."""

    def __init__(self) -> None:
        self._versions: list[tuple[int, int]] = []
        self._slots: dict[tuple[int, bool], tuple[np.ndarray, np.ndarray]] = {}

    @torch.no_grad()
    def _refresh(self, sounder: Weights) -> None:
        D, first = sounder.D, torch.cat(sounder.opening(sounder.shape.fixed_slots), -1)
        inverses, terms, spectra = sounder.site.tables(outer(D @ first)[0])
        wide = np.vstack([_widened(terms[:1], fill=-1e30), _widened(terms[1:])])
        self._first = first[0].numpy().astype(complex)
        self._tables = _planes(D), _planes(D.mH), _widened(inverses[0]), wide, _widened(spectra)
        self._count, self._slots = len(D), {}

    def _of_slot(self, sounder: Weights, *slot: Any) -> tuple[np.ndarray, np.ndarray]:
        if slot not in self._slots:
            with torch.no_grad():
                patterns, favours = sounder.probing.of_slot(*slot)
            self._slots[slot] = _planes(patterns.mH), favours.double().numpy()
        return self._slots[slot]

    def estimate(
        self, sounder: Weights, listener: Listener, slots: int, has_floors: bool
    ) -> np.ndarray | None:
        """The trusted H. Over a band it is None, and the listener keeps the first slot."""
        if slots < (fixed := sounder.shape.fixed_slots):  # the tables are for all of them
            return None
        modules: Any = sounder._modules
        weights = *modules["site"]._parameters.values(), *modules["probing"]._parameters.values()
        weights += (*modules["probing"]._buffers.values(), *sounder._buffers.values())
        versions = [(fixed, 0), *[(each.data_ptr(), each._version) for each in weights]]
        if versions != self._versions:
            self._refresh(sounder)
            self._versions = versions
        shape, samples, angles = sounder.shape, listener.samples, self._tables[1].shape[2]
        users, size = shape.users, shape.users * slots
        through = self._first.repeat(samples, 0)
        heard = listener.answer(through[..., :users])
        if heard.ndim == 4:
            listener.keep(heard)
            return None
        scalars, *network = modules["layers"]._modules["policy"].arrays() + sounder.arrays()
        rows = np.zeros((samples, 2, _padded(size, HEIGHT), angles))
        y = np.empty((samples, users, size), complex)
        spectra = np.zeros((samples, 2, users, angles))
        H = np.empty((samples, users, shape.antennas), complex)
        for slot in range(slots):
            at = slot * users if slot < fixed else 0
            heard = listener.answer(through[..., at : at + users]) if slot else heard
            y[..., slot * users : (slot + 1) * users] = heard
            if slot + 1 < fixed:
                continue
            own = shape.layers_after(slot)
            policy = scalars[own.start : own.stop], *network
            aiming = self._of_slot(sounder, min(slot + 1, slots - 1), has_floors)
            sizes = slot, slot + 1 < shape.slots, self._count, listener.noise
            probes = np.empty((samples, shape.antennas, users), complex)
            compiled.take_in(
                *sizes, *self._tables, *policy, *aiming, rows, y, spectra, through, probes, H
            )
            through = probes
        return H
