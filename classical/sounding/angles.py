"""The grid of angles on which a channel is sparse: h = x D, for a row x of path gains."""

import math

import torch
from torch import Tensor

OVERSAMPLING = 2  # angles for each element, along each axis of the array


def _line(elements: int, oversampling: int) -> Tensor:
    angles = oversampling * elements if elements > 1 else 1
    sines = 2 * torch.arange(angles, dtype=torch.double) / angles - 1
    return torch.exp(1j * torch.pi * sines[:, None] * torch.arange(elements)) / elements**0.5


def angle_count(antennas: int, rows: int = 1) -> int:
    """The number of `steering_rows`."""
    return math.prod(OVERSAMPLING * each for each in (rows, antennas // rows) if each > 1)


def steering_rows(antennas: int, rows: int = 1, oversampling: int = OVERSAMPLING) -> Tensor:
    """D [angles, N] with rows of unit length, for a half-wavelength array of that many rows.

    The sines run from -1 up. A planar array counts its elements along a row first.
    """
    return torch.kron(_line(rows, oversampling), _line(antennas // rows, oversampling)).to(
        torch.cfloat
    )
