"""`Passive.response` and its gradient: an ideal network is Q U, for the lifted X = Q R."""

from typing import NamedTuple

import numpy as np

from classical.vector.compiling import allocating, subroutine
from classical.vector.lanes import LANES, conj
from classical.vector.planar import (
    DENSE,
    HEIGHT,
    adjoint_product,
    cholesky,
    copy,
    entry,
    load,
    load_adjoint,
    new_planes,
    padded,
    product,
    set_entry,
    store,
)
from classical.vector.views import load_span, store_span


class Lifting(NamedTuple):
    """All are planar. The first three have a row for each antenna and each reflection."""

    Q: np.ndarray
    bar: np.ndarray  # a slope in Q's conjugate
    spare: np.ndarray
    U: np.ndarray  # [K, K], as are the next two
    inverse: np.ndarray  # R^-H
    square: np.ndarray


@allocating
def new_lifting(rows: int, users: int) -> Lifting:
    tall = new_planes(6, rows, padded(users, LANES))
    square = new_planes(6, padded(users, HEIGHT), padded(users, LANES))
    return Lifting(tall[:2], tall[2:4], tall[4:], square[:2], square[2:4], square[4:])


@subroutine
def lift(own: Lifting, x: np.ndarray, users: int, out: np.ndarray) -> None:
    """Set `out` to Q U, for the planar X that x begins with."""
    X, rows = own.spare, own.Q.shape[1]
    copy(x[: X.size], X)
    adjoint_product(X, X, own.square, (users, rows, users), DENSE)
    cholesky(own.square, own.inverse, users)
    load_adjoint(own.inverse, own.square, users, users)
    product(X, own.square, own.Q, rows, users, users)
    product(own.Q, own.U, out, rows, users, users)


@subroutine
def unlift(own: Lifting, pulls: np.ndarray, users: int, gradient: np.ndarray) -> None:
    """Set the gradient in X of 2 Re sum(pulls Q U)."""
    bar, spare, square, rows = own.bar, own.spare, own.square, own.Q.shape[1]
    for row in range(rows):
        for column in range(0, bar.shape[2], LANES):
            store(spare, row, column, 2.0 * conj(load(pulls, row, column)))
    load_adjoint(own.U, square, users, users)
    product(spare, square, bar, rows, users, users)
    adjoint_product(own.Q, bar, square, (users, rows, users), DENSE)
    for i in range(users):
        square[1, i, i] = 0.0
        for j in range(i):
            set_entry(square, i, j, entry(square, j, i).conjugate())
    product(own.Q, square, spare, rows, users, users)
    for at in range(0, bar.size, LANES):
        store_span(bar, at, load_span(bar, at) - load_span(spare, at))
    product(bar, own.inverse, spare, rows, users, users)
    copy(spare, gradient)
