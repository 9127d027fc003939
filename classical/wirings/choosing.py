"""The wiring with the highest mean EE on training channels, under a budget of parts."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from classical.routes import tune
from classical.wirings.candidates import prunings, regular_wirings, variations
from milac import System
from milac.arrays import Array, checked_channels
from milac.circuit.lossy import part_admittances
from milac.circuit.parts import Part, checked_part
from milac.circuit.ratings import without_rating_warning
from milac.circuit.wirings import part_count
from milac.system import checked_system

PRUNED_SHARE = 0.1  # of the parts, in one step
GIVE_UP = 0.95  # pruning ends below this share of the best EE within the budget
CHUNK_ENTRIES = 1 << 22  # a design holds (K + N)^2 capacitances


class WiringChoice(NamedTuple):
    """Each EE is a mean over the training channels, in bit/J, with any priorities."""

    wiring: np.ndarray  # [K + N, K + N] boolean
    ee: float
    star_ee: float
    part_counts: np.ndarray  # [points] rising: each number of parts that the search met
    ee_by_count: np.ndarray  # [points] the best that it found with that many


class _Trial(NamedTuple):
    wiring: np.ndarray
    parts: int
    ee: float


def choose_wiring(
    H: Array,
    system: System | None = None,
    parts: Part | None = None,
    budget: int | None = None,
    *,
    control_bits: int | None = None,
    priorities: Any = None,
    threads: int | None = None,
    on_trial: Callable[[int, float], object] | None = None,
) -> WiringChoice:
    """Compare regular wirings, then prune the best. Each trial is `tune` on all of H.

    H holds training channels, [samples, K, N] or [samples, subcarriers, K, N]; a hundred are
    enough. `budget` is the most parts; by default, as many as raise the EE. `priorities` are
    the same for every channel. `on_trial` is called with each trial's number of parts and its EE.
    """
    if budget is not None and (
        isinstance(budget, bool) or not isinstance(budget, Integral) or budget < 1
    ):
        raise ValueError(f"budget must be a whole number of parts, 1 or more, not {budget!r}")
    if np.ndim(priorities) > 1:
        raise ValueError("a wiring is chosen for one set of priorities, [K], for all channels")
    channels, system = checked_channels(H, band=True), checked_system(system)
    if system.topology == "stem":
        raise ValueError('topology "stem" fixes the wiring, so there is none to choose')
    part, (users, antennas) = checked_part(parts, system.carrier_hz), channels.shape[-2:]
    options = {"control_bits": control_bits, "priorities": priorities, "threads": threads}
    most, chunk = budget or math.inf, max(1, CHUNK_ENTRIES // (users + antennas) ** 2)
    trials: dict[bytes, _Trial] = {}
    uses: dict[bytes, np.ndarray] = {}  # each fitted part's summed |susceptance|

    def tried(wiring: np.ndarray) -> _Trial:
        if (key := wiring.tobytes()) not in trials:
            total, uses[key] = 0.0, np.zeros(wiring.sum())
            for start in range(0, len(channels), chunk):
                with without_rating_warning():
                    design = tune(channels[start : start + chunk], system, part, wiring, **options)
                siemens = part_admittances(design.capacitance[:, wiring], part, system.carrier_hz)
                total += float(design.priority_ee.sum())
                uses[key] += abs(siemens.imag).sum(0)
            trials[key] = _Trial(wiring, part_count(wiring), total / len(channels))
            if on_trial:
                on_trial(*trials[key][1:])
        return trials[key]

    def best(among: Iterable[_Trial], limit: float = math.inf) -> _Trial:
        return max((t for t in among if t.parts <= limit), key=lambda t: (t.ee, -t.parts))

    def pruned(now: _Trial) -> _Trial | None:
        """The pruning that loses the least EE for each part that it saves."""
        count, use = math.ceil(PRUNED_SHARE * now.parts), np.zeros(now.wiring.shape)
        use[now.wiring] = uses[now.wiring.tobytes()]
        count = int(min(count, now.parts - most)) if now.parts > most else count
        smaller = [
            tried(wiring)
            for wiring in prunings(now.wiring, use, users, count)
            if wiring[:users, users:].any() and part_count(wiring) < now.parts
        ]
        return min(smaller, key=lambda t: (now.ee - t.ee) / (now.parts - t.parts), default=None)

    regular = [tried(wiring) for wiring in regular_wirings(users, antennas)]
    now: _Trial | None = best([best(regular), *map(tried, variations(best(regular).wiring, users))])
    while now and (now.parts > most or now.ee > GIVE_UP * best(trials.values(), most).ee):
        now = pruned(now)

    chosen, counts = best(trials.values(), most), sorted({t.parts for t in trials.values()})
    curve = [max(t.ee for t in trials.values() if t.parts == count) for count in counts]
    return WiringChoice(chosen.wiring, chosen.ee, regular[0].ee, np.array(counts), np.array(curve))
