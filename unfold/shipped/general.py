"""The problems that the shipped general layers train on. Each batch gets one of these kinds."""

import numpy as np

import milac


class Curved(milac.Amplifier):
    """Its draw grows as a power of its input, and equals the stock one's at `crossing_w`."""

    def __init__(self, exponent: float, crossing_w: float) -> None:
        self.exponent, self.crossing_w = exponent, crossing_w

    def draw(self, input_w: np.ndarray) -> np.ndarray:
        return self.crossing_w / 0.27 * (input_w / self.crossing_w) ** self.exponent


def mixed(H: np.ndarray, system: milac.System) -> milac.Problem:
    """The kind follows from the first channel, so that a batch repeats."""
    random = np.random.default_rng(int(abs(H[0]).sum() * 1e6))
    gains = (abs(H) ** 2).mean(-1)[..., None, None]
    share = 10 ** random.uniform(-2, -0.5)
    return milac.Problem(
        H,
        system,
        amplifier=Curved(random.uniform(0.5, 1), 10 ** random.uniform(-2.5, -0.5)),
        error_covariance=share * gains * np.eye(H.shape[-1]) if random.random() < 0.5 else None,
        wiring="star" if random.random() < 0.4 else None,
        min_rates=0.3 if random.random() < 0.3 else None,
    )
