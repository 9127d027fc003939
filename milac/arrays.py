"""NumPy and torch arrays behind one door, without importing torch for callers who have none."""

import sys
from types import ModuleType
from typing import Any

import numpy as np

Array = Any  # a NumPy array or a torch tensor

MAX_USERS = 128
MAX_ANTENNAS = 16_384
MAX_GAIN = 1e30
ALIGNMENT_BYTES = 64


def is_tensor(value: object) -> bool:
    if type(value) is np.ndarray:  # torch's own check is slow for what is not a tensor
        return False
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def namespace(value: Array) -> ModuleType:
    """The module whose functions take `value`."""
    return sys.modules["torch"] if is_tensor(value) else np


def to_numpy(value: Array) -> np.ndarray:
    if type(value) is np.ndarray:
        return value
    if is_tensor(value):
        return value.detach().cpu().resolve_conj().resolve_neg().numpy()
    return np.asarray(value)


def _torch_can_share(array: np.ndarray) -> bool:
    """NumPy lets a complex number start half a number off, where torch crashes."""
    return array.flags.writeable and array.ctypes.data % array.itemsize == 0


def aligned(array: np.ndarray) -> np.ndarray:
    """`array` as complex128 that starts on a cache line, copied only if it is not that already.

    Torch's BLAS may round by address, and arrays from a socket or a mapped file start anywhere.
    """
    if array.dtype == complex and array.flags.carray and array.ctypes.data % ALIGNMENT_BYTES == 0:
        return array
    size = 16 * array.size
    memory = np.empty(size + ALIGNMENT_BYTES, np.uint8)
    copy = memory[-memory.ctypes.data % ALIGNMENT_BYTES :][:size].view(complex).reshape(array.shape)
    copy[...] = array
    return copy


def like(value: Array, template: Array) -> Array:
    """`value` as the same kind of array as `template`, on the same device."""
    if is_tensor(template):
        if isinstance(value, np.ndarray) and not _torch_can_share(value):
            value = value.copy()
        return sys.modules["torch"].as_tensor(value, device=template.device)
    return to_numpy(value)


def copied(value: Array) -> Array:
    """With memory of its own. A broadcast axis stays one, and a tensor keeps its gradient."""
    if type(value) is np.ndarray and not value.flags.c_contiguous and 0 in value.strides:
        once = tuple(slice(None if stride else 1) for stride in value.strides)
        whole = value[once].copy()
        return whole if whole.shape == value.shape else np.broadcast_to(whole, value.shape)
    if is_tensor(value):
        return value.clone()
    return None if value is None else np.array(value)


def abs2(value: Array) -> Array:
    """|value|^2, smooth at zero."""
    return (value * value.conj()).real


def adjoint(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal(0, -2, -1)


def with_subcarriers(batch: Array) -> Array:
    """[samples, M, rows, columns]: a narrowband batch gets an axis of one subcarrier."""
    return batch if batch.ndim == 4 else batch[:, None]


def check_size(users: int, antennas: int) -> None:
    if users > antennas:
        raise ValueError(
            f"there are more users than antennas (K = {users} > N = {antennas}); "
            "H must be [K, N] or [samples, K, N] with K <= N"
        )
    if users > MAX_USERS:
        raise ValueError(f"K = {users} users is above the limit of {MAX_USERS}")
    if antennas > MAX_ANTENNAS:
        raise ValueError(f"N = {antennas} antennas is above the limit of {MAX_ANTENNAS}")


def numeric(H: Array) -> np.ndarray:
    try:
        channels = H if type(H) is np.ndarray else to_numpy(H)
    except (TypeError, ValueError) as error:
        raise ValueError(f"H is not an array of numbers: {error}") from None
    if channels.dtype.kind not in "iufc":
        raise ValueError(f"H must hold real or complex numbers, not {channels.dtype}")
    return channels


def shaped_channels(H: Array, band: bool = False) -> np.ndarray:
    """`H` as [samples, K, N] in its own precision, with its type and shape checked.

    With `band`, H may also be [samples, subcarriers, K, N], and then stays so.
    """
    channels = numeric(H)
    if channels.ndim not in (2, 3, 3 + band):
        others = ", or [samples, subcarriers, K, N]" if band else " for a narrowband solver"
        raise ValueError(
            f"H must be [K, N] or [samples, K, N]{others}, not of shape {channels.shape}"
        )
    if channels.size == 0:
        raise ValueError(f"H is empty: its shape is {channels.shape}")
    check_size(*channels.shape[-2:])
    return channels if channels.ndim > 2 else channels[None]


def check_values(channels: np.ndarray) -> None:
    """Raise on the first channel of [samples, ..., K, N] that no solver can take."""
    is_slot = channels.size <= 4096 and channels.dtype == complex and channels.flags.carray
    if is_slot and np.vdot(channels, channels).real <= MAX_GAIN:  # even all gains together
        return
    for first in range(0, len(channels), 4096):
        part = channels[first : first + 4096].astype(complex, copy=False)
        with np.errstate(over="ignore", invalid="ignore"):
            unusable = ~(abs2(part).sum(-1) <= MAX_GAIN).reshape(len(part), -1).all(-1)
        if unusable.any():
            index = int(unusable.argmax())
            if not np.isfinite(part[index]).all():
                raise ValueError(f"H is not finite: channel {first + index} holds NaN or infinity")
            raise ValueError(f"channel {first + index} of H has a gain above the limit of 300 dB")


def checked_channels(H: Array, band: bool = False) -> np.ndarray:
    """`shaped_channels` as complex128, fully checked and fit for `torch.from_numpy`."""
    channels = shaped_channels(H, band)
    check_values(channels)
    return aligned(channels)
