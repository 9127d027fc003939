"""Vectors and matrices of lanes, as bare pointers into a scratch array.

`v[k]` is real lanes and `M[i, j]` is complex lanes; one more index picks a single lane's number.
Views carry no reference count, so the scratch array must be an argument of the running kernel.
They check their indices only with MILAC_CHECK_BOUNDS=1.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from classical.vector.compiling import CHECKS_BOUNDS, intrinsic, subroutine
from classical.vector.lanes import COMPLEX, LANES, PAIR, REAL, VECTOR, real

# For annotations; these values exist only inside compiled code.
Vector: TypeAlias = Any
Matrix: TypeAlias = Any

_WORD = ir.IntType(64)
_LAYOUT = ir.LiteralStructType([ir.DoubleType().as_pointer(), _WORD])  # data, size
_HEADER = 2 * LANES  # holds the count of used entries, and room to align


class ViewType(types.Type):
    def __init__(self, name: str, axes: int) -> None:
        self.axes = axes
        super().__init__(name=name)


VECTOR_VIEW, MATRIX_VIEW = ViewType("LanesVector", 1), ViewType("LanesMatrix", 2)


@register_model(ViewType)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: ViewType) -> None:
        super().__init__(manager, kind, _LAYOUT)


def _element(view: Any, index: Any) -> Any:
    """The type of `view[index]`, or None if it is not ours."""
    if not isinstance(view, ViewType):
        return None
    count = len(index) if isinstance(index, types.BaseTuple) else 1
    elements = {(1, 1): REAL, (1, 2): types.float64, (2, 2): COMPLEX, (2, 3): types.complex128}
    return elements.get((view.axes, count))


def _check_below(context: Any, builder: Any, index: Any, end: Any) -> None:
    """Raise IndexError unless 0 <= index < end, if kernels check their bounds."""
    if CHECKS_BOUNDS:
        with builder.if_then(builder.icmp_unsigned(">=", index, end), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Pointers to the real and, in a matrix, the imaginary part of an element."""
    view, index = signature.args[:2]
    if kinds := getattr(index, "types", ()):
        raw = [(builder.extract_value(values[1], i), kind) for i, kind in enumerate(kinds)]
    else:
        raw = [(values[1], index)]
    indices = [context.cast(builder, value, kind, types.int64) for value, kind in raw]
    for axis, each in enumerate(indices):
        end = builder.extract_value(values[0], 1) if axis < view.axes else _WORD(LANES)
        _check_below(context, builder, each, end)
    position = indices[0]
    if view.axes == 2:
        position = builder.mul(position, builder.extract_value(values[0], 1))
        position = builder.add(position, indices[1])
    position = builder.mul(position, _WORD(view.axes * LANES))
    single = len(indices) > view.axes
    if single:
        position = builder.add(position, indices[-1])
    first = builder.gep(builder.extract_value(values[0], 0), [position])
    parts = [builder.gep(first, [_WORD(part * LANES)]) for part in range(view.axes)]
    return parts if single else [builder.bitcast(part, VECTOR.as_pointer()) for part in parts]


@type_callable(operator.getitem)
def _type_get(context: Any) -> Any:
    return lambda view, index: _element(view, index)


@type_callable(operator.setitem)
def _type_set(context: Any) -> Any:
    return lambda view, index, value: types.none if _element(view, index) else None


@lower_builtin(operator.getitem, ViewType, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    parts = [builder.load(part, align=8) for part in _pointers(context, builder, signature, values)]
    if len(parts) == 1:
        return parts[0]
    pair = PAIR if signature.return_type == COMPLEX else context.get_value_type(types.complex128)
    return builder.insert_value(builder.insert_value(pair(None), parts[0], 0), parts[1], 1)


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[2], signature.args[2], _element(*signature.args[:2]))
    pointers = _pointers(context, builder, signature, values)
    for part, pointer in enumerate(pointers):
        stored = value if len(pointers) == 1 else builder.extract_value(value, part)
        builder.store(stored, pointer, align=8)
    return context.get_dummy_value()


def _constructor(kind: ViewType) -> Any:
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = builder.insert_value(
            _LAYOUT(None), builder.inttoptr(values[0], _LAYOUT.elements[0]), 0
        )
        return builder.insert_value(view, values[1], 1)

    return intrinsic(lambda typing, address, size: (kind(types.int64, types.int64), lowering))


_vector_at, _matrix_at = _constructor(VECTOR_VIEW), _constructor(MATRIX_VIEW)


@intrinsic
def size(typing: Any, view: Any) -> Any:
    """The length of a vector, or the side of a matrix."""
    return types.int64(view), lambda _, builder, __, values: builder.extract_value(values[0], 1)


@register_jitable
def scratch_length(users: int, extra: int) -> int:
    """Room for two states and some more, plus `extra` vector entries."""
    return _HEADER + LANES * (36 * users * users + 28 * users + 32 + extra)


def new_scratch(users: int) -> np.ndarray:
    return np.empty(scratch_length(users, 0))


@subroutine
def open_scratch(scratch: np.ndarray) -> None:
    """Free all views. The next one starts on a cache line."""
    scratch[0] = _HEADER - (np.int64(scratch.ctypes.data) // 8) % LANES


@subroutine
def _reserve(scratch: np.ndarray, entries: int) -> Any:
    first = int(scratch[0])
    last = first + entries * LANES
    if last > len(scratch):
        raise MemoryError("the kernel has more views than new_scratch() makes room for")
    scratch[0] = last
    for index in range(first, last, LANES):
        store_span(scratch, index, real(0.0))
    return np.int64(scratch.ctypes.data) + 8 * first


@subroutine
def new_vector(scratch: np.ndarray, length: int) -> Vector:
    return _vector_at(_reserve(scratch, length), length)


@subroutine
def new_matrix(scratch: np.ndarray, side: int) -> Matrix:
    return _matrix_at(_reserve(scratch, 2 * side * side), side)


def _span(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to LANES consecutive floats of a C-contiguous array, which may be complex."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    length = builder.mul(array.nitems, _WORD(signature.args[0].dtype.bitwidth // 64))
    for index in (values[1], builder.add(values[1], _WORD(LANES - 1))):
        _check_below(context, builder, index, length)
    floats = builder.bitcast(array.data, _LAYOUT.elements[0])
    return builder.bitcast(builder.gep(floats, [values[1]]), VECTOR.as_pointer())


@intrinsic
def load_span(typing: Any, array: Any, first: Any) -> Any:
    """Real lanes from the array's floats first, first + 1, ..., in memory order."""

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_span(context, builder, signature, values), align=8)

    return REAL(array, types.int64), lowering


@intrinsic
def store_span(typing: Any, array: Any, first: Any, value: Any) -> Any:
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _span(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, REAL), lowering
