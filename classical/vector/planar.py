"""Complex matrices of one problem, kept as a real and an imaginary plane: [2, rows, columns].

Vectors run along the columns, whose number is a multiple of WIDTH; rows are a multiple of HEIGHT.
"""

import numpy as np

from classical.vector.compiling import allocating, inlined, subroutine
from classical.vector.lanes import LANES, Real, complex_from, conj, imaginary, lane_sum, real
from classical.vector.views import load_span, store_span

HEIGHT, WIDTH = 4, 2 * LANES


@inlined
def padded(length: int, multiple: int) -> int:
    return -(-length // multiple) * multiple


@allocating
def new_planes(planes: int, rows: int, columns: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    memory = np.zeros(planes * rows * columns + LANES)
    first = -(np.int64(memory.ctypes.data) // 8) % LANES
    return memory[first : first + planes * rows * columns].reshape(planes, rows, columns)


@inlined
def load(A: np.ndarray, row: int, column: int) -> Real:
    at = row * A.shape[2] + column
    return complex_from(load_span(A, at), load_span(A, at + A.shape[1] * A.shape[2]))


@inlined
def store(A: np.ndarray, row: int, column: int, value: Real) -> None:
    at = row * A.shape[2] + column
    store_span(A, at, real(value))
    store_span(A, at + A.shape[1] * A.shape[2], imaginary(value))


@inlined
def _spread(A: np.ndarray, row: int, column: int) -> Real:
    return complex_from(A[0, row, column], A[1, row, column])


@subroutine
def product(
    A: np.ndarray, B: np.ndarray, out: np.ndarray, rows: int, inner: int, columns: int
) -> None:
    """out[:rows, :columns] = A[:rows, :inner] B[:inner, :columns], up to the next padded sizes."""
    for j in range(0, columns, WIDTH):
        for i in range(0, rows, HEIGHT):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = complex_from(0.0, 0.0)
            for k in range(inner):
                left, right = load(B, k, j), load(B, k, j + LANES)
                x = _spread(A, i, k)
                a0, a1 = a0 + x * left, a1 + x * right
                x = _spread(A, i + 1, k)
                b0, b1 = b0 + x * left, b1 + x * right
                x = _spread(A, i + 2, k)
                c0, c1 = c0 + x * left, c1 + x * right
                x = _spread(A, i + 3, k)
                d0, d1 = d0 + x * left, d1 + x * right
            for row, (first, second) in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
                store(out, i + row, j, first)
                store(out, i + row, j + LANES, second)


@inlined
def row_product(A: np.ndarray, i: int, B: np.ndarray, j: int) -> complex:
    """sum(conj(A[i]) B[j])."""
    total = complex_from(0.0, 0.0)
    for column in range(0, A.shape[2], LANES):
        total = total + conj(load(A, i, column)) * load(B, j, column)
    return complex(lane_sum(real(total)), lane_sum(imaginary(total)))


@inlined
def combine(A: np.ndarray, i: int, own: float, factor: complex, B: np.ndarray, j: int) -> None:
    """A[i] = own A[i] + factor B[j]."""
    spread = complex_from(factor.real, factor.imag)
    for column in range(0, A.shape[2], LANES):
        store(A, i, column, own * load(A, i, column) + spread * load(B, j, column))


@inlined
def span(A: np.ndarray, row: int, column: int) -> Real:
    """LANES entries of a real matrix."""
    return load_span(A, row * A.shape[1] + column)


@inlined
def set_span(A: np.ndarray, row: int, column: int, value: Real) -> None:
    store_span(A, row * A.shape[1] + column, value)


@inlined
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(0, source.size, LANES):
        store_span(target, at, load_span(source, at))
