"""Moving one problem between plain arrays and a lane."""

import numpy as np

from classical.vector.compiling import inlined
from classical.vector.views import Matrix, Vector, size


@inlined
def put_vector(source: np.ndarray, row: int, target: Vector, lane: int) -> None:
    for k in range(size(target)):
        target[k, lane] = source[row, k]


@inlined
def get_vector(source: Vector, lane: int, target: np.ndarray, row: int) -> None:
    for k in range(size(source)):
        target[row, k] = source[k, lane]


@inlined
def put_matrix(source: np.ndarray, row: int, target: Matrix, lane: int) -> None:
    for i in range(size(target)):
        for j in range(size(target)):
            target[i, j, lane] = source[row, i, j]


@inlined
def get_matrix(source: Matrix, lane: int, target: np.ndarray, row: int) -> None:
    for i in range(size(source)):
        for j in range(size(source)):
            target[row, i, j] = source[i, j, lane]


@inlined
def move_vector(source: Vector, source_lane: int, target: Vector, lane: int) -> None:
    for k in range(size(target)):
        target[k, lane] = source[k, source_lane]


@inlined
def move_matrix(source: Matrix, source_lane: int, target: Matrix, lane: int) -> None:
    for i in range(size(target)):
        for j in range(size(target)):
            target[i, j, lane] = source[i, j, source_lane]
