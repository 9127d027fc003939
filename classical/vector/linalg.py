"""Small dense linear algebra on lanes: products, solves, eigenvalues and the projection."""

from typing import NamedTuple

import numpy as np

from classical.vector.compiling import inlined, subroutine
from classical.vector.lanes import (
    Mask,
    Real,
    abs2,
    absolute,
    any_lane,
    as_complex,
    conj,
    copysign,
    maximum,
    minimum,
    real,
    sqrt,
    where,
)
from classical.vector.views import Matrix, Vector, new_matrix, new_vector, size

MAX_SWEEPS = 30  # a guard: Jacobi's method converges quadratically
# An off-diagonal entry this small, relative to its two diagonal entries, counts as zero. It
# bounds the projection's error, and with it any excess over ||Y||_2 = 1.
JACOBI_TOLERANCE = 1e-10


class Spectrum(NamedTuple):
    """Working room for the eigendecomposition A = V diag(values) V^H."""

    A: Matrix
    V: Matrix
    values: Vector


@subroutine
def new_spectrum(scratch: np.ndarray, users: int) -> Spectrum:
    A, V = new_matrix(scratch, users), new_matrix(scratch, users)
    return Spectrum(A, V, new_vector(scratch, users))


@subroutine
def copy_where(chosen: Mask, Y: Matrix, s: Vector, into_Y: Matrix, into_s: Vector) -> None:
    for i in range(size(Y)):
        into_s[i] = where(chosen, s[i], into_s[i])
        for j in range(size(Y)):
            into_Y[i, j] = where(chosen, Y[i, j], into_Y[i, j])


@subroutine
def lower_product(G: Matrix, Y: Matrix, out: Matrix) -> None:
    """out = G Y for a lower-triangular G."""
    for i in range(size(G)):
        for j in range(size(G)):
            total = G[i, 0] * Y[0, j]
            for k in range(1, i + 1):
                total += G[i, k] * Y[k, j]
            out[i, j] = total


@subroutine
def load_gram(X: Matrix, spectrum: Spectrum) -> None:
    """A = X^H X, with its diagonal in `values`."""
    for i in range(size(X)):
        norm = abs2(X[0, i])
        for k in range(1, size(X)):
            norm += abs2(X[k, i])
        spectrum.values[i] = norm
        for j in range(i + 1, size(X)):
            total = conj(X[0, i]) * X[0, j]
            for k in range(1, size(X)):
                total += conj(X[k, i]) * X[k, j]
            spectrum.A[i, j] = total


@inlined
def _rotate(spectrum: Spectrum, p: int, q: int, floor: Real) -> bool:
    """Zero A[p, q], p < q, in the lanes where it still matters. Only A's upper half is kept."""
    A, V, values = spectrum
    entry, first, second = A[p, q], values[p], values[q]
    square = abs2(entry)
    needed = square > JACOBI_TOLERANCE**2 * maximum(first, floor) * maximum(second, floor)
    if not any_lane(needed):
        return False
    half_gap = 0.5 * (second - first)
    radius = sqrt(half_gap * half_gap + square)
    reach = absolute(half_gap) + radius
    scale = 1.0 / sqrt(2.0 * radius * reach)
    cosine = where(needed, reach * scale, 1.0)
    sine = entry * where(needed, copysign(scale, half_gap), 0.0)
    shift = where(needed, copysign(2.0 * radius * square * scale * scale, half_gap), 0.0)
    values[p], values[q] = first - shift, second + shift
    A[p, q] = where(needed, 0.0, entry)
    for k in range(p):
        a, b = A[k, p], A[k, q]
        A[k, p], A[k, q] = cosine * a - conj(sine) * b, cosine * b + sine * a
    for k in range(p + 1, q):
        a, b = A[p, k], A[k, q]
        A[p, k], A[k, q] = cosine * a - sine * conj(b), cosine * b + sine * conj(a)
    for k in range(q + 1, size(A)):
        a, b = A[p, k], A[q, k]
        A[p, k], A[q, k] = cosine * a - sine * b, cosine * b + conj(sine) * a
    for k in range(size(A)):
        a, b = V[k, p], V[k, q]
        V[k, p], V[k, q] = cosine * a - conj(sine) * b, cosine * b + sine * a
    return True


@subroutine
def diagonalise(spectrum: Spectrum, floor: Real) -> None:
    """Cyclic Jacobi. Eigenvalues below `floor` get absolute, not relative, accuracy."""
    users = size(spectrum.A)
    for i in range(users):
        for j in range(users):
            spectrum.V[i, j] = as_complex(1.0 if i == j else 0.0)
    for _ in range(MAX_SWEEPS):
        rotated = False
        for p in range(users - 1):
            for q in range(p + 1, users):
                rotated |= _rotate(spectrum, p, q, floor)
        if not rotated:
            break


@subroutine
def squared_norm(X: Matrix, spectrum: Spectrum) -> Real:
    """||X||_2^2."""
    load_gram(X, spectrum)
    diagonalise(spectrum, largest(spectrum.values))
    return largest(spectrum.values)


@inlined
def largest(values: Vector) -> Real:
    top = values[0]
    for k in range(1, size(values)):
        top = maximum(top, values[k])
    return top


@inlined
def sum_of_squares(values: Vector) -> Real:
    total = real(0.0)
    for k in range(size(values)):
        total += values[k] * values[k]
    return total


@subroutine
def project(X: Matrix, spectrum: Spectrum, out: Matrix) -> None:
    """out = X h(X^H X), as `classical.reduced.projection.projection`."""
    load_gram(X, spectrum)
    diagonalise(spectrum, real(1.0))
    for k in range(size(X)):
        spectrum.values[k] = clipping(spectrum.values[k])
    apply_spectrum(X, spectrum, out)


@inlined
def clipping(value: Real) -> Real:
    return 1.0 / sqrt(maximum(value, 1.0))


@subroutine
def apply_spectrum(X: Matrix, spectrum: Spectrum, out: Matrix) -> None:
    """out = X V diag(values) V^H."""
    A, V, values = spectrum
    users = size(X)
    for i in range(users):
        for j in range(i, users):
            total = values[0] * V[i, 0] * conj(V[j, 0])
            for k in range(1, users):
                total += values[k] * V[i, k] * conj(V[j, k])
            A[j, i], A[i, j] = conj(total), total
    for i in range(users):
        for j in range(users):
            total = X[i, 0] * A[0, j]
            for k in range(1, users):
                total += X[i, k] * A[k, j]
            out[i, j] = total


@subroutine
def solve_positive(spectrum: Spectrum, B: Matrix) -> None:
    """B = A^-1 B by Cholesky, for the A in `spectrum`, which is used up."""
    R, _, pivots = spectrum
    side = size(B)
    for i in range(side):
        rest = pivots[i]
        for k in range(i):
            rest -= abs2(R[k, i])
        pivots[i] = 1.0 / sqrt(rest)
        for j in range(i + 1, side):
            entry = R[i, j]
            for k in range(i):
                entry -= conj(R[k, i]) * R[k, j]
            R[i, j] = entry * pivots[i]
        for j in range(side):
            entry = B[i, j]
            for k in range(i):
                entry -= conj(R[k, i]) * B[k, j]
            B[i, j] = entry * pivots[i]
    for i in range(side - 1, -1, -1):
        for j in range(side):
            entry = B[i, j]
            for k in range(i + 1, side):
                entry -= R[i, k] * B[k, j]
            B[i, j] = entry * pivots[i]


@subroutine
def eliminate(A: Vector, b: Vector) -> Real:
    """b = A^-1 b for a real A[i side + j], without pivoting. Returns the lowest pivot."""
    side, lowest = size(b), real(np.inf)
    for i in range(side):
        lowest = minimum(A[i * side + i], lowest)
        A[i * side + i] = 1.0 / A[i * side + i]
        for row in range(i + 1, side):
            factor = A[row * side + i] * A[i * side + i]
            for j in range(i + 1, side):
                A[row * side + j] -= factor * A[i * side + j]
            b[row] -= factor * b[i]
    for i in range(side - 1, -1, -1):
        rest = b[i]
        for j in range(i + 1, side):
            rest -= A[i * side + j] * b[j]
        b[i] = rest * A[i * side + i]
    return lowest
