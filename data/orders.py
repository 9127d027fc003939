"""The axis orders that fit a shape: the one taken without --axes, and the hint about the rest."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from data import sionna
from data.axes import NAMES, Order, cells_fault
from data.settings import DEFAULT_USERS, ChannelSettings
from milac.arrays import MAX_ANTENNAS, MAX_USERS
from milac.formats import StoredArray

_COMMON = [
    tuple(order.split(","))
    for order in (
        "antennas",
        "users,antennas",
        "antennas,users",
        "pool,antennas",
        "antennas,pool",
        "samples,users,antennas",
        "samples,antennas,users",
        "users,antennas,samples",
        "antennas,users,samples",
        "users,samples,antennas",
        "antennas,samples,users",
        "pool,antennas,subcarriers",
        "pool,subcarriers,antennas",
        "antennas,subcarriers,pool",
        "users,antennas,subcarriers",
        "antennas,subcarriers,users",
        "samples,users,antennas,subcarriers",
        "samples,subcarriers,users,antennas",
        "samples,antennas,users,subcarriers",
        "samples,subcarriers,antennas,users",
        "users,antennas,subcarriers,samples",
        "users,antennas,samples,subcarriers",
        "antennas,users,subcarriers,samples",
    )
]
# Once a flag says that there are subcarriers, they may be anywhere; samples stay first or last.
_SNAPSHOTS = list(permutations(("users", "antennas", "subcarriers")))
_WITH_SUBCARRIERS = list(
    dict.fromkeys(
        [
            *_COMMON,
            *permutations(("pool", "antennas", "subcarriers")),
            *_SNAPSHOTS,
            *(("samples", *order) for order in _SNAPSHOTS),
            *((*order, "samples") for order in _SNAPSHOTS),
        ]
    )
)
# With several base stations. These are offered, and never taken without --axes or --cells.
_WITH_CELLS = [
    tuple(order.split(","))
    for order in (
        "cells,users,antennas",
        "cells,pool,antennas",
        "samples,cells,users,antennas",
        "cells,samples,users,antennas",
        "samples,users,cells,antennas",
        "users,antennas,cells,samples",
        "antennas,users,cells,samples",
        "cells,pool,antennas,subcarriers",
        "pool,cells,antennas,subcarriers",
        "samples,cells,users,antennas,subcarriers",
        "samples,cells,subcarriers,users,antennas",
        "samples,users,cells,antennas,subcarriers",
    )
]
_BATCH = ("samples", "users", "antennas")
_BAND_BATCH = ("samples", "subcarriers", "users", "antennas")
_CELL_BATCH = ("samples", "cells", "users", "antennas")
_LAYOUTS = {
    "DeepMIMO's pool": ("pool", "1", "antennas", "subcarriers"),
    "Sionna's frequency response": ("samples", "users", "1", "1", "antennas", "1", "subcarriers"),
}
# A lone matrix with more users or antennas than these may well be a pool.
USUAL_USERS, USUAL_ANTENNAS = 32, 256
# From this many on, a batch's users may well be the antennas or subcarriers of a pool.
SMALL_ARRAY = 8
USUAL_CELLS = 57  # nineteen sites of three sectors


def evident_order(stored: StoredArray, settings: ChannelSettings) -> tuple[Order, list[str]]:
    """The order to take without --axes, and what to warn of. Raises if there is none."""
    shape, fitting = stored.array.shape, fitting_orders(stored, settings)
    order = _as_cells(stored, settings) or _layout(stored, settings) or _as_a_band(stored, settings)
    order = None if settings.base_station else order or _as_it_stands(stored, settings)
    if order and settings.cells and not _fits(order, settings):
        order = None
    if order is None and sionna.has_time_steps(stored.array):
        advice = _sionnas_hint(stored, settings)
        raise ValueError(f"its shape {list(shape)} has too many axes. {advice}")
    if order is None:
        raise ValueError(
            f"its shape {list(shape)} {_cause(stored, settings)}. {_hint(fitting, settings)}"
        )
    doubt = f"its shape {list(shape)} was read as {order} ({_sizes(order, settings)})"
    rivals = [other for other in fitting if _is_rival(other, order, stored, settings)]
    if sionna.has_time_steps(stored.array):
        advice = f"Confirm that with --axes {order}. {_sionnas_hint(stored, settings)}"
        return order, [f"{doubt}. {advice}"]
    if not rivals and "parts" not in order.names:
        return order, []
    if order.length("users") == order.length("antennas"):
        doubt += ", but a square matrix does not show whether users are rows or columns"
    doubt += f". Confirm that with --axes {order}"
    if rivals:
        doubt += f", or give another order that fits: {_offers(rivals, settings)}"
    return order, [doubt]


def other_orders(stored: StoredArray, named: Order | None, settings: ChannelSettings) -> str:
    """What to add to a refusal of --axes, if `named` does not fit the shape and others do."""
    if named and _fits(named, settings) and named.length("1") == 1:
        return ""
    if sionna.has_time_steps(stored.array):
        return f". {_sionnas_hint(stored, settings)}"
    fitting = fitting_orders(stored, settings)
    return f". {_hint(fitting, settings)}" if fitting else ""


def fitting_orders(stored: StoredArray, settings: ChannelSettings) -> list[Order]:
    """The common orders that fit the shape, with K <= N, and agree with the flags."""
    has_subcarriers = settings.band or settings.subcarrier is not None
    namings = _namings(stored, (_WITH_SUBCARRIERS if has_subcarriers else _COMMON) + _WITH_CELLS)
    orders = (Order(names, stored.array.shape, stored.stacked) for names in namings)
    is_asked = settings.base_station or settings.cells
    usual = (o for o in orders if o.length("cells") <= USUAL_CELLS or is_asked)
    return [order for order in usual if _fits(order, settings)]


def _namings(stored: StoredArray, orders: list[tuple[str, ...]]) -> Iterator[tuple[str, ...]]:
    """Each common order on the axes longer than 1; of real numbers, also beside parts."""
    shape = stored.array.shape
    pairs = [axis for axis, length in enumerate(shape) if length == 2 and _is_real(stored)]
    for parts in (*pairs, None):
        axes = [axis for axis, length in enumerate(shape) if length > 1 and axis != parts]
        for common in (common for common in orders if len(common) == len(axes)):
            named = dict(zip(axes, common, strict=True)) | {parts: "parts"}
            yield tuple(named.get(axis, "1") for axis in range(len(shape)))


def _is_real(stored: StoredArray) -> bool:
    return not np.iscomplexobj(stored.array)


def _fits(order: Order, settings: ChannelSettings) -> bool:
    if settings.cells and cells_fault(order, settings):
        return False
    antennas, users = order.length("antennas"), order.length("users") // (settings.cells or 1)
    if "pool" in order.names:
        users = settings.users or min(DEFAULT_USERS, antennas)
    has_subcarrier = "subcarriers" in order.names and (settings.subcarrier or 0) < order.length(
        "subcarriers"
    )
    has_links = {*order.names[: order.stacked][-2:]} == {"users", "antennas"}  # an item for each
    return (
        users <= min(antennas, MAX_USERS)
        and antennas <= MAX_ANTENNAS
        and (settings.users or users, settings.antennas or antennas) == (users, antennas)
        and ("pool" not in order.names or users <= order.length("pool"))
        and (settings.subcarrier is None or has_subcarrier)
        and (settings.band or 1) <= order.length("subcarriers")
        and settings.base_station < order.length("cells")
        and (has_links or order.names.index("antennas") >= min(order.stacked, len(order.names) - 1))
    )


def _matching_layout(shape: tuple[int, ...]) -> tuple[str, Order] | None:
    for title, names in _LAYOUTS.items():
        ones = [axis for axis, name in enumerate(names) if name == "1"]
        if len(names) == len(shape) and all(shape[axis] == 1 for axis in ones):
            return title, Order(names, shape)
    return None


def _layout(stored: StoredArray, settings: ChannelSettings) -> Order | None:
    """A library's own layout, unless its last axis is still open to doubt."""
    match = _matching_layout(stored.array.shape)
    if match and _as_a_band(stored, settings):  # one subcarrier: a pool only if K can be drawn
        drawn = replace(settings, users=settings.users or DEFAULT_USERS)
        match = match if _fits(match[1], drawn) else None
    is_settled = stored.array.shape[-1:] == (1,) or settings.subcarrier is not None
    return match[1] if match and (is_settled or settings.band) else None


def _as_a_band(stored: StoredArray, settings: ChannelSettings) -> Order | None:
    """With --band, [samples, subcarriers, K, N], perhaps before an axis of parts."""
    shape = stored.array.shape
    parts = ("parts",) if shape[-1:] == (2,) and _is_real(stored) else ()
    if not settings.band or len(shape) - len(parts) != len(_BAND_BATCH):
        return None
    order = Order((*_BAND_BATCH, *parts), shape, stored.stacked)
    return order if _fits(order, settings) else None


def _as_cells(stored: StoredArray, settings: ChannelSettings) -> Order | None:
    """With --cells, [C, C K, N] or [samples, C, C K, N], perhaps before an axis of parts."""
    shape = stored.array.shape
    parts = ("parts",) if len(shape) > 3 and shape[-1] == 2 and _is_real(stored) else ()
    count = len(shape) - len(parts)
    if not settings.cells or settings.subcarrier is not None:
        return None
    if count == 4 or (count == 3 and settings.cells > 1):
        return Order((*_CELL_BATCH[-count:], *parts), shape, stored.stacked)
    return None


def _as_it_stands(stored: StoredArray, settings: ChannelSettings) -> Order | None:
    """[K, N] or [samples, K, N], perhaps after axes of 1 or before an axis of parts."""

    def fits(users: int, antennas: int) -> bool:
        wanted = (settings.users or users, settings.antennas or antennas)
        return users <= antennas and wanted == (users, antennas)

    shape = stored.array.shape
    if _matching_layout(shape) or (settings.band or 1) > 1 or settings.subcarrier is not None:
        return None
    parts = ("parts",) if len(shape) == 4 and shape[-1] == 2 and _is_real(stored) else ()
    core = shape[: len(shape) - len(parts)]
    while len(core) > 3 and core[0] == 1:
        core = core[1:]
    if len(core) not in (2, 3) or not fits(*core[-2:]):
        return None
    if len(core) == 3 and stored.from_matlab and not stored.stacked and fits(*core[:2]):
        return None
    ones = ("1",) * (len(shape) - len(core) - len(parts))
    return Order((*ones, *_BATCH[-len(core) :], *parts), shape, stored.stacked)


def _is_rival(other: Order, order: Order, stored: StoredArray, settings: ChannelSettings) -> bool:
    """Whether `other` reads the array otherwise than `order`, and is common for such a file."""
    pairs = zip(other.names, order.names, order.shape, strict=True)
    if all(theirs == ours for theirs, ours, n in pairs if n > 1):
        return False
    if "cells" in other.names:
        is_many = settings.users is None and order.length("users") > USUAL_USERS
        is_narrow = bool(settings.cells) and "subcarriers" not in other.names
        return is_narrow and ("pool" not in other.names or is_many)
    samples, users, antennas = map(order.length, _BATCH)
    names = [name for name in other.names if name not in ("1", "parts")]
    if "pool" in order.names and names[:2] == ["users", "antennas"] and "samples" not in names:
        return order.length("pool") <= USUAL_USERS  # one snapshot, as QuaDRiGa gives it
    if settings.band and _matching_layout(order.shape):  # [samples, 1, K, N] looks like a pool
        return "pool" in order.names and tuple(names) == _BATCH
    if settings.band and "subcarriers" in order.names:
        return names[-1] != "samples" or stored.from_matlab or antennas > max(order.shape[:3])
    if "subcarriers" in order.names:
        return False
    if "subcarriers" in names:  # a pool or a snapshot over a band, as measured sets come
        is_settled = settings.users or settings.antennas or stored.stacked
        return users >= SMALL_ARRAY and not is_settled
    if "pool" in names:
        is_unusual = users > USUAL_USERS if names[0] == "pool" else antennas > USUAL_ANTENNAS
        return settings.users is None and (is_unusual or (samples > 1 and names[0] == "pool"))
    if names[1:2] == ["samples"]:  # a cell for each user
        return bool(stored.stacked)
    if names[-1] == "samples":  # MATLAB's habit; elsewhere, if the last axis is the longest
        return stored.from_matlab or antennas > max(samples, users)
    return True


def _cause(stored: StoredArray, settings: ChannelSettings) -> str:
    shape = stored.array.shape
    if settings.base_station:
        return "does not show which axis holds the base stations of --base-station"
    if (order := _as_cells(stored, settings)) and (fault := cells_fault(order, settings)):
        return f"does not fit: read as {order}, {fault}"
    if order or (settings.cells or 1) > 1:
        return (
            f"is not [samples, C, C K, N] or [C, C K, N] with the C = {settings.cells} of --cells, "
            "K <= N and the given flags"
        )
    if match := _matching_layout(shape):
        return (
            f"does not show what the last axis holds. If it is {match[0]}, "
            f"give --subcarrier, 0 to {shape[-1] - 1}, or --band {shape[-1]} for them all"
        )
    if (settings.band or 1) > 1:
        return (
            "is not [samples, subcarriers, K, N] with K <= N, the given sizes and at least the "
            f"{settings.band} subcarriers of --band"
        )
    if settings.subcarrier is not None:
        return "does not show which axis holds the subcarriers of --subcarrier"
    if len(shape) not in (2, 3):
        return "is not [K, N] or [samples, K, N]"
    if shape[-2] > shape[-1]:
        return f"has more users than antennas (K = {shape[-2]} > N = {shape[-1]}) as it stands"
    if (settings.users or shape[-2], settings.antennas or shape[-1]) != shape[-2:]:
        return "does not end in the given --users and --antennas"
    return "can be read in more than one way"


def _hint(orders: list[Order], settings: ChannelSettings) -> str:
    if orders:
        return f"These orders fit: {_offers(orders, settings)}"
    return (
        "No common order fits it and the flags, with K <= N. Name each axis with --axes, from "
        f"{', '.join(NAMES[:-1])} and 1; of any other axis "
        "(paths, a user's antennas), save one index"
    )


def _sionnas_hint(stored: StoredArray, settings: ChannelSettings) -> str:
    shape = stored.array.shape
    fitting = [order for order in sionna.orders(shape) if _fits(order, settings)]
    if not fitting:
        return f"{sionna.time_advice(shape)}. {sionna.LINK_ADVICE}"
    return f"{sionna.time_advice(shape)}: {_offers(fitting, settings, may_conjugate=False)}"


def _offers(orders: list[Order], settings: ChannelSettings, may_conjugate: bool = True) -> str:
    is_open = settings.subcarrier is None and not settings.band

    def offer(order: Order) -> str:
        flags = f"--axes {order}" + " --conjugate" * (order.has_columns and may_conjugate)
        if "subcarriers" in order.names and is_open:
            flags += " --subcarrier 0"
        return f"{flags} ({_sizes(order, settings)})"

    text = "; ".join(map(offer, orders))
    if is_open and not settings.cells and any("subcarriers" in order.names for order in orders):
        text += ". To design for M subcarriers together, give --band M in place of --subcarrier 0"
    is_chosen = settings.base_station or settings.cells
    if not is_chosen and any("cells" in order.names for order in orders):
        text += ". Of the cells, --base-station picks one, from 0, and --cells takes all"
    if may_conjugate and any(order.has_columns for order in orders):
        text += ". --conjugate is for columns h_k with y = h^H w; leave it out if y = h^T w"
    return text


def _sizes(order: Order, settings: ChannelSettings) -> str:
    samples, users, antennas = map(order.length, _BATCH)
    users //= settings.cells or 1
    if "pool" in order.names:
        sizes = f"a pool of {order.length('pool')} users, N = {antennas}"
    else:
        sizes = f"{samples} sample{'s' * (samples > 1)}, K = {users}, N = {antennas}"
    if "cells" in order.names:
        which = "each" if settings.cells else "one"
        sizes = f"{sizes}, from {which} of {order.length('cells')} base stations"
    if "subcarriers" in order.names:
        sizes += f", if the axis of {order.length('subcarriers')} is subcarriers"
    return sizes
