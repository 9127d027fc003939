"""Whether the tuners' kernel, which knows a part by its `law`, may run a user's part."""

import numpy as np

from classical.band.kernels.circuit import BEND, LOSS, OFFSET, OHMS, STRETCH, laws
from milac.circuit.network import Z0
from milac.circuit.parts import PROBES, Part

AGREEMENT = 1e-10  # in Z0 Y


def departure(part: Part, frequencies: np.ndarray) -> np.ndarray:
    """[frequencies, PROBES] Z0 times the part's admittance, less the kernel's for its `law`."""
    law, t = laws(part, frequencies).T[..., None], np.linspace(*part.law[3:5], PROBES) * Z0
    t = t * np.where(t < 0, 1 / law[STRETCH], law[STRETCH]) / (1 + law[BEND] * t)
    lawful = 1j * t / (1 + 1j * law[OHMS] * t) - 1j * law[OFFSET] + law[LOSS] * abs(t)
    farads = part.capacitances()
    return np.asarray(Z0 * np.array([part.admittance(farads, f) for f in frequencies]) - lawful)


def follows_law(part: Part, frequencies: np.ndarray) -> bool:
    return bool(abs(departure(part, frequencies)).max() < AGREEMENT)
