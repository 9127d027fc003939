"""The problems that the shipped general layers train on: those that take the most layers."""

import numpy as np

import milac


class Curved(milac.Amplifier):
    """Its draw grows as a power of its input, and equals the stock one's at `crossing_w`."""

    def __init__(self, exponent: float, crossing_w: float) -> None:
        self.exponent, self.crossing_w = exponent, crossing_w

    def draw(self, input_w: np.ndarray) -> np.ndarray:
        return self.crossing_w / 0.27 * (input_w / self.crossing_w) ** self.exponent


def rated(H: np.ndarray, system: milac.System) -> milac.Problem:
    """The figures follow from the first channel, so that a batch repeats."""
    random = np.random.default_rng(int(abs(H[0]).sum() * 1e6))
    spacing = random.uniform(0.25, 0.5)
    return milac.Problem(
        H,
        system,
        parts=milac.Varactor(max_volts=random.uniform(0.3, 0.8)),
        coupling=milac.dipole_coupling(H.shape[-1], spacing) if random.random() < 0.4 else None,
        amplifier=Curved(random.uniform(0.7, 1), 10 ** random.uniform(-2.5, -0.5)),
    )
