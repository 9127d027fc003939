"""Complex matrices of one problem, kept as a real and an imaginary plane: [2, rows, columns].

Vectors run along the columns, whose number is a multiple of LANES; rows are a multiple of HEIGHT.
"""

import math

import numpy as np
from numba.core import config
from numba.core.codegen import get_host_cpu_features

from classical.vector.compiling import allocating, inlined, subroutine
from classical.vector.lanes import LANES, Real, complex_from, conj, imaginary, lane_sum, real
from classical.vector.views import load_span, store_span

HEIGHT, WIDTH = 4, 2 * LANES
# Whether the processor has 32 registers of LANES numbers each.
HAS_WIDE_REGISTERS = "+avx512f" in (vars(config)["CPU_FEATURES"] or get_host_cpu_features())
# What is known of a product A B, as bits that spare work: A is lower triangular, B is upper
# triangular, only the result's upper half is read.
DENSE, LOWER_LEFT, UPPER_RIGHT, UPPER_HALF = 0, 1, 2, 4


def zero_planes(*shape: int) -> np.ndarray:
    """Room for complex matrices of the `shape` [..., rows, columns], outside a kernel."""
    *batch, rows, columns = shape
    return np.zeros((*batch, 2, rows + -rows % HEIGHT, columns + -columns % LANES))


def to_planes(matrices: np.ndarray) -> np.ndarray:
    planes, (rows, columns) = zero_planes(*matrices.shape), matrices.shape[-2:]
    planes[..., 0, :rows, :columns], planes[..., 1, :rows, :columns] = matrices.real, matrices.imag
    return planes


def from_planes(planes: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return np.asarray(planes[..., 0, :rows, :columns] + 1j * planes[..., 1, :rows, :columns])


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


@inlined
def _factor(A: np.ndarray, i: int, k: int, is_adjoint: bool) -> Real:
    return conj(_spread(A, k, i)) if is_adjoint else _spread(A, i, k)


@inlined
def _terms(form: int, is_adjoint: bool, inner: int, i: int, below: int, right: int) -> range:
    """Those that are not zero, for the rows from i until `below` and the columns until `right`."""
    last = min(inner, right) if form & UPPER_RIGHT else inner
    if not form & LOWER_LEFT:
        return range(0, last)
    return range(i, last) if is_adjoint else range(0, min(last, below))


@inlined
def _multiply(
    A: np.ndarray,
    B: np.ndarray,
    out: np.ndarray,
    sizes: tuple[int, int, int],
    is_adjoint: bool,
    form: int,
) -> None:
    """In tiles that fit the registers, which give the same sums in the same order."""
    rows, inner, columns = sizes
    zero = complex_from(0.0, 0.0)
    wide = padded(columns, LANES) // WIDTH * WIDTH if HAS_WIDE_REGISTERS else 0
    for j in range(0, wide, WIDTH):
        for i in range(0, min(rows, j + WIDTH) if form & UPPER_HALF else rows, HEIGHT):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zero
            for k in _terms(form, is_adjoint, inner, i, i + HEIGHT, j + WIDTH):
                left, right = load(B, k, j), load(B, k, j + LANES)
                x = _factor(A, i, k, is_adjoint)
                a0, a1 = a0 + x * left, a1 + x * right
                x = _factor(A, i + 1, k, is_adjoint)
                b0, b1 = b0 + x * left, b1 + x * right
                x = _factor(A, i + 2, k, is_adjoint)
                c0, c1 = c0 + x * left, c1 + x * right
                x = _factor(A, i + 3, k, is_adjoint)
                d0, d1 = d0 + x * left, d1 + x * right
            for row, (first, second) in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
                store(out, i + row, j, first)
                store(out, i + row, j + LANES, second)
    for j in range(wide, columns, LANES):
        for i in range(0, min(rows, j + LANES) if form & UPPER_HALF else rows, 2):
            a0 = b0 = zero
            for k in _terms(form, is_adjoint, inner, i, i + 2, j + LANES):
                left = load(B, k, j)
                a0 = a0 + _factor(A, i, k, is_adjoint) * left
                b0 = b0 + _factor(A, i + 1, k, is_adjoint) * left
            store(out, i, j, a0)
            store(out, i + 1, j, b0)


@subroutine
def product(
    A: np.ndarray, B: np.ndarray, out: np.ndarray, rows: int, inner: int, columns: int
) -> None:
    """out[:rows, :columns] = A[:rows, :inner] B[:inner, :columns]. It may write on padding."""
    _multiply(A, B, out, (rows, inner, columns), False, DENSE)


@subroutine
def adjoint_product(
    A: np.ndarray, B: np.ndarray, out: np.ndarray, sizes: tuple[int, int, int], form: int
) -> None:
    """out = A^H B, for `sizes` as in `product` and the bits of `form`."""
    _multiply(A, B, out, sizes, True, form)


@subroutine
def square_product(
    A: np.ndarray, B: np.ndarray, out: np.ndarray, side: int, is_adjoint: bool, form: int
) -> None:
    """out = A B, or A^H B, with the bits of `form`."""
    if is_adjoint:
        adjoint_product(A, B, out, (side, side, side), form)
    else:
        _multiply(A, B, out, (side, side, side), False, form)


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


@inlined
def clear(A: np.ndarray) -> None:
    for at in range(0, A.size, LANES):
        store_span(A, at, real(0.0))


@inlined
def entry(A: np.ndarray, row: int, column: int) -> complex:
    i, j = np.uint64(row), np.uint64(column)  # which spares the test for a negative index
    return complex(A[0, i, j], A[1, i, j])


@inlined
def set_entry(A: np.ndarray, row: int, column: int, value: complex) -> None:
    i, j = np.uint64(row), np.uint64(column)
    A[0, i, j], A[1, i, j] = value.real, value.imag


@subroutine
def load_adjoint(A: np.ndarray, out: np.ndarray, rows: int, columns: int) -> None:
    """out = A[:rows, :columns]^H."""
    for i in range(rows):
        for j in range(columns):
            out[0, j, i], out[1, j, i] = A[0, i, j], -A[1, i, j]


@inlined
def scale_row(A: np.ndarray, i: int, factor: float) -> None:
    for column in range(0, A.shape[2], LANES):
        store(A, i, column, factor * load(A, i, column))


@inlined
def _remainder(
    A: np.ndarray, B: np.ndarray, i: int, column: int, terms: range, is_adjoint: bool
) -> Real:
    """Of row i of B, less those terms of A B or A^H B. Two sums keep the processor busy."""
    straight, turned = load(B, i, column), complex_from(0.0, 0.0)
    for k in terms:
        factor, row = entry(A, k, i) if is_adjoint else entry(A, i, k), load(B, k, column)
        straight, turned = straight - factor.real * row, turned + factor.imag * row
    turned = complex_from(imaginary(turned), -1.0 * real(turned))
    return straight - turned if is_adjoint else straight + turned


@subroutine
def factorise(A: np.ndarray, side: int) -> None:
    """Turn the upper half of A into the R with R^H R = A."""
    for i in range(side):
        for column in range(i // LANES * LANES, side, LANES):
            store(A, i, column, _remainder(A, A, i, column, range(i), True))
        scale_row(A, i, 1 / math.sqrt(A[0, i, i]))


@subroutine
def forward(R: np.ndarray, B: np.ndarray, side: int, columns: int) -> None:
    """B = R^-H B, for the upper half R."""
    for i in range(side):
        pivot = 1 / R[0, i, i]
        for column in range(0, columns, LANES):
            store(B, i, column, pivot * _remainder(R, B, i, column, range(i), True))


@subroutine
def backward(R: np.ndarray, B: np.ndarray, side: int, columns: int) -> None:
    """B = R^-1 B, likewise."""
    for i in range(side - 1, -1, -1):
        pivot, below = 1 / R[0, i, i], range(side - 1, i, -1)
        for column in range(0, columns, LANES):
            store(B, i, column, pivot * _remainder(R, B, i, column, below, False))


@subroutine
def solve_positive(A: np.ndarray, B: np.ndarray, side: int, columns: int) -> None:
    """B = A^-1 B, for the upper half of a positive definite A, which is used up."""
    factorise(A, side)
    forward(A, B, side, columns)
    backward(A, B, side, columns)


@subroutine
def cholesky(A: np.ndarray, inverse: np.ndarray, side: int) -> None:
    """Turn A's upper half into the upper R with R^H R = A, and set `inverse` to R^-H."""
    factorise(A, side)
    for i in range(side):
        for column in range(0, inverse.shape[2], LANES):
            store(inverse, i, column, complex_from(0.0, 0.0))
        pivot = 1 / A[0, i, i]
        for column in range(0, i, LANES):
            rest = _remainder(A, inverse, i, column, range(column, i), True)
            store(inverse, i, column, pivot * rest)
        inverse[0, i, i] = pivot
        for column in range(i):
            A[0, i, column] = A[1, i, column] = 0.0
