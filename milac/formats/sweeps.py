"""Values between the frequencies of a sweep."""

import numpy as np

SAME_HZ = 1e-6  # relative: a file at one frequency may have it rounded


def is_covered(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each of the `wanted` hertz, by a sweep whose `known` ones rise."""
    return np.asarray((wanted >= known[0] * (1 - SAME_HZ)) & (wanted <= known[-1] * (1 + SAME_HZ)))


def check_covered(known: np.ndarray, wanted: np.ndarray, owner: str) -> None:
    def span(hertz: np.ndarray) -> str:
        return " to ".join(f"{each / 1e9:g}" for each in np.unique([hertz.min(), hertz.max()]))

    if not is_covered(known, wanted).all():
        raise ValueError(
            f"{owner} covers {span(known)} GHz, and misses the band, {span(wanted)} GHz; set the "
            "carrier and the bandwidth, or extend its sweep"
        )


def through(known: np.ndarray, values: np.ndarray, hertz: float) -> np.ndarray:
    """By Lagrange's polynomial through all values [known, ...]."""
    pairs = ((own, np.delete(known, n)) for n, own in enumerate(known))
    return np.tensordot([np.prod((hertz - o) / (own - o)) for own, o in pairs], values, 1)


def interpolated(known: np.ndarray, values: np.ndarray, hertz: float) -> tuple[np.ndarray, float]:
    """By the cubic through the nearest four of values [known, ...], and a guess at its error.

    The guess is what the farthest point adds. Two points show no bend, so theirs is the sagitta of
    a turn of phase between them.
    """
    distances = abs(known - hertz)
    if distances.min() <= SAME_HZ * hertz:
        return values[distances.argmin()], 0.0
    above = int(np.searchsorted(known, hertz))
    distances[max(above - 1, 0) : above + 1] = 0  # the two around it always count
    rows = distances.argsort(kind="stable")[:4]
    found = through(known[rows], values[rows], hertz)
    if len(rows) == 2:
        chord, size = abs(values[1] - values[0]), abs(values).max(0) + 1e-300
        return found, float((chord**2 / (8 * size)).max())
    return found, float(abs(found - through(known[rows[:-1]], values[rows[:-1]], hertz)).max())
