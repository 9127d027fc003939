"""A network as a list of parts, and as a Touchstone file."""

import math
from typing import Any

import numpy as np

from milac.circuit.network import Z0, assembled, components, scattering_matrix
from milac.circuit.synthesis import turned_baseband
from milac.design import Design
from milac.system import System

OPEN_SIEMENS = 1e-6  # a reactance of a megohm: 45 aF or 45 uH at 3.5 GHz
OPEN_TOLERANCE = 1e-6  # on each entry of Theta, and so of F


def fitted_parts(B: np.ndarray) -> np.ndarray:
    """The `components` of B [ports, ports] in siemens, with 0 for those that are open circuits.

    The limit is OPEN_SIEMENS, lowered tenfold until Theta stays within OPEN_TOLERANCE.
    """
    values, theta, limit = components(B), scattering_matrix(B), OPEN_SIEMENS
    while (is_open := (abs(values) < limit) & (values != 0)).any():
        fitted = np.where(is_open, 0.0, values)
        if abs(scattering_matrix(assembled(fitted)) - theta).max() <= OPEN_TOLERANCE:
            return fitted
        limit /= 10
    return values


def component_rows(values: np.ndarray, system: System) -> list[dict[str, Any]]:
    """A capacitor or an inductor at the carrier for each of `values` [ports, ports] but 0."""
    omega, rows = 2 * math.pi * system.carrier_hz, []
    for n, m in np.argwhere(np.triu(values)).tolist():
        siemens = float(values[n, m])
        rows.append(
            {
                "kind": "shunt" if n == m else "coupling",
                "port": n + 1,
                "other_port": 0 if n == m else m + 1,
                "susceptance_s": siemens,
                "capacitance_f": siemens / omega if siemens > 0 else None,
                "inductance_h": -1 / (omega * siemens) if siemens < 0 else None,
            }
        )
    return rows


def baseband_rows(design: Design, B: np.ndarray) -> list[dict[str, Any]]:
    """The entries but 0 of one design's baseband, in sqrt(W), as its network B needs them.

    Ports and users count from 1, and subcarriers from 0.
    """
    baseband = turned_baseband(design.numpy(), B)
    baseband = baseband if design.is_wideband else baseband[None]
    return [
        {"subcarrier": m, "port": n + 1, "user": k + 1, "real": gain.real, "imaginary": gain.imag}
        for (m, n, k), gain in zip(
            np.argwhere(baseband).tolist(), baseband[baseband != 0].tolist(), strict=True
        )
    ]


def touchstone(B: np.ndarray, users: int, system: System) -> str:
    """The scattering matrix of B [ports, ports] at the carrier, as the text of an .sNp file."""
    return sweep_touchstone([system.carrier_hz], scattering_matrix(B)[None], ports_remark(users, B))


def ports_remark(users: int, matrix: np.ndarray) -> str:
    return f"the first {users} of {len(matrix)} are stream inputs, the rest antennas"


def sweep_touchstone(hertz: Any, S: np.ndarray, remark: str) -> str:
    """The text of an .sNp file, for S [frequencies, ports, ports]."""
    import skrf  # slow to import

    frequency = skrf.Frequency.from_f(hertz, unit="Hz")
    network = skrf.Network(frequency=frequency, s=S, z0=Z0, name="milac")
    network.comments = f" MiLAC: {remark}"
    return str(network.write_touchstone(return_string=True, form="ri", skrf_comment=False))
