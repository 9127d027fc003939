"""The carrier's phase, exp(-j 2 pi f tau), which some ray tracers leave out of a path's gain.

Wireless InSite includes it. Sionna RT does not, and DeepMIMO's converter keeps its phases as they
are. Every direct path then has the same phase, up to a sign, whatever its length.
"""

import warnings
from typing import Literal

import numpy as np

from data.rays import Rays
from data.settings import BUNDLED_CELLS, BUNDLED_SCENARIO
from milac.system import LIGHT_M_PER_S

SAME_LENGTH = 1e-3  # relative; tracers round both the delays and the speed of light
ALIKE, BY_CHANCE = 0.8, 1e-4  # phases are alike above this mean resultant, if so unlikely by chance

Finding = Literal["missing", "included", "unknown"]
PHASE_STATEMENTS = {
    "added": "The carrier's phase, which the stored paths lack, is added.",
    "included": "The stored paths include the carrier's phase.",
    "missing": "The paths lack the carrier's phase, as --carrier-phase stored asks.",
    "unknown": "The paths have their stored phases, which may lack the carrier's.",
}


def with_carrier_phase(
    rays: Rays, setting: str, name: str, otherwise: str = "unknown"
) -> tuple[Rays, str]:
    """The rays of the scenario `name` as `carrier_phase` asks for them, and their state.

    The state is a key of PHASE_STATEMENTS. `otherwise` is the finding where these rays give none.
    """
    finding = own if (own := _finding(rays)) != "unknown" else otherwise
    if setting == "add" and finding == "included":
        raise ValueError(
            f"the paths of {name} have the carrier's phase already; leave --carrier-phase out"
        )
    if setting == "add" or (setting == "auto" and finding == "missing"):
        if rays.frequency_hz is None:
            raise ValueError(
                f"the carrier's phase cannot be added to the paths of {name}, as its params.json "
                "has no frequency under rt_params; enter it, or give --carrier-phase stored"
            )
        if setting == "auto" and name not in (BUNDLED_SCENARIO, BUNDLED_CELLS):
            warnings.warn(
                f"the paths of {name} lack the carrier's phase, so it is added from their delays; "
                "--carrier-phase add confirms that, and --carrier-phase stored keeps the files' "
                "phases",
                stacklevel=1,
            )
        degrees = rays.matrices["phase"] - 360 * rays.frequency_hz * rays.exact_delay
        phase = ((degrees + 180) % 360 - 180).astype("f4")
        return rays._replace(matrices=rays.matrices | {"phase": phase}), "added"
    if setting == "auto" and finding == "unknown":
        warnings.warn(
            f"the direct paths of {name} do not show whether its phases include the carrier's, so "
            "they are taken as stored. A scenario that deepmimo converted from Sionna RT lacks it: "
            "give --carrier-phase add, or confirm the files with --carrier-phase stored",
            stacklevel=1,
        )
    return rays, finding


def _finding(rays: Rays) -> Finding:
    """From the direct paths, and where they cannot tell, from the name of the ray tracer."""
    direct = _direct_paths(rays)
    stored = np.deg2rad(rays.matrices["phase"][direct].astype(float))
    cycles = (rays.frequency_hz or 0) * rays.exact_delay[direct]
    is_constant = _are_alike(stored)
    follows_length = _are_alike(stored + 2 * np.pi * cycles)
    if rays.frequency_hz is None and is_constant and np.ptp(rays.exact_delay[direct]) > 0:
        return "missing"
    if is_constant != follows_length:
        return "missing" if is_constant else "included"
    return "included" if "insite" in rays.tracer.lower() else "unknown"


def _direct_paths(rays: Rays) -> np.ndarray:
    """[receivers, paths]: without an interaction, or else first and as long as the distance."""
    exists = np.isfinite(rays.matrices["power"] + rays.matrices["phase"] + rays.exact_delay)
    if rays.interactions is not None and (direct := exists & (rays.interactions == 0)).any():
        return np.asarray(direct)
    length = np.where(exists, LIGHT_M_PER_S * rays.exact_delay, np.inf)
    distance = np.linalg.norm(rays.matrices["rx_pos"][:, :3] - rays.tx_pos, axis=1)[:, None]
    is_first = np.arange(length.shape[1]) == length.argmin(1)[:, None]
    return np.asarray(is_first & (abs(length - distance) <= SAME_LENGTH * distance))


def _are_alike(radians: np.ndarray) -> bool:
    """Up to a sign. n random phases reach a mean resultant R with about (1 - R)^((n - 1) / 2)."""
    if len(radians) < 2:
        return False
    resultant = min(1.0, abs(np.exp(2j * radians).mean()))
    return bool(resultant > ALIKE and (1 - resultant) ** ((len(radians) - 1) / 2) < BY_CHANCE)
