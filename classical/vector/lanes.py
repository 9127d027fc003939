"""Numba types that hold one number for each of LANES problems, with the usual arithmetic.

Kernels written in them read like scalar code for one problem, and always compile to vector
instructions. Lanes never mix, so a result does not depend on its neighbours in the batch.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from classical.vector.compiling import intrinsic

LANES = 8  # doubles in the widest vector registers
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
WORDS = ir.VectorType(ir.IntType(64), LANES)
PAIR = ir.LiteralStructType([VECTOR, VECTOR])

# For annotations; these values exist only inside compiled code.
Real: TypeAlias = Any
Mask: TypeAlias = Any


class LanesType(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name=name)


REAL, COMPLEX, MASK = LanesType("RealLanes"), LanesType("ComplexLanes"), LanesType("MaskLanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        layouts = {REAL: VECTOR, COMPLEX: PAIR, MASK: WORDS}
        super().__init__(manager, kind, layouts[kind])


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """(real, imaginary) vectors of lanes or of a real scalar; the second is None if real."""
    if kind == COMPLEX:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    if kind == REAL:
        return value, None
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(VECTOR(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None)), None


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    if imaginary is None:
        return real
    return builder.insert_value(builder.insert_value(PAIR(None), real, 0), imaginary, 1)


def _sum(builder: Any, name: str, a: Any, b: Any) -> tuple[Any, Any]:
    combine = getattr(builder, name)
    if a[1] is None and b[1] is None:
        return combine(a[0], b[0], flags=["contract"]), None
    # Reassociation turns a complex multiply-add into four fused instructions.
    flags = ["contract", "reassoc", "nsz"]
    imaginary = combine(a[1] or VECTOR(None), b[1] or VECTOR(None), flags=flags)
    return combine(a[0], b[0], flags=flags), imaginary


def _product(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    def times(x: Any, y: Any) -> Any:
        return None if x is None or y is None else builder.fmul(x, y, flags=["contract"])

    if a[1] is None or b[1] is None:
        return times(a[0], b[0]), times(a[0], b[1]) or times(a[1], b[0])
    direct = times(a[0], b[0]), times(a[0], b[1])
    return _sum(builder, "fadd", direct, (times(builder.fneg(a[1]), b[1]), times(a[1], b[0])))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: (
        builder.sext(builder.fcmp_ordered(symbol, a[0], b[0]), WORDS),
        None,
    )


def _register(operation: Any, emit: Callable[..., Any], result: Any = None) -> None:
    """Give lanes a binary operator, against other lanes or a real scalar."""
    operands = [(a, b) for a in (REAL, COMPLEX) for b in (REAL, COMPLEX)]

    @type_callable(operation)
    def _typing(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            kinds = [REAL if isinstance(x, types.Float | types.Integer) else x for x in (a, b)]
            if tuple(kinds) not in operands or not {a, b} & {REAL, COMPLEX}:
                return None
            if COMPLEX in kinds and result is not None:
                return None
            return result or (COMPLEX if COMPLEX in kinds else REAL)

        return typer

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_parts(context, builder, *x) for x in zip(signature.args, values, strict=True))
        return _joined(builder, *emit(builder, a, b))

    for pattern in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *pattern)(lowering)


for _operation in (operator.add, operator.iadd):
    _register(_operation, lambda builder, a, b: _sum(builder, "fadd", a, b))
for _operation in (operator.sub, operator.isub):
    _register(_operation, lambda builder, a, b: _sum(builder, "fsub", a, b))
for _operation in (operator.mul, operator.imul):
    _register(_operation, _product)
_register(operator.truediv, lambda builder, a, b: (builder.fdiv(a[0], b[0]), None), REAL)
_register(operator.lt, _comparison("<"), MASK)
_register(operator.gt, _comparison(">"), MASK)


def _elementwise(
    typer: Callable[..., Any], emit: Callable[..., tuple[Any, Any]], arity: int = 1
) -> Any:
    """A compiled function of lanes: `emit(builder, *parts)` returns (real, imaginary)."""

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(signature.args, values, strict=True)
        parts = [x if kind == MASK else _parts(context, builder, kind, x) for kind, x in operands]
        return _joined(builder, *emit(builder, *parts))

    definitions: list[Callable[..., Any]] = [
        lambda typing, a: (typer(a)(a), lowering),
        lambda typing, a, b: (typer(a, b)(a, b), lowering),
        lambda typing, a, b, c: (typer(a, b, c)(a, b, c), lowering),
    ]
    return intrinsic(definitions[arity - 1])


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    signature = ir.FunctionType(VECTOR, [VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


def _real_function(name: str, arity: int = 1) -> Any:
    return _elementwise(
        lambda *_: REAL, lambda builder, *x: (_llvm(builder, name, *(v[0] for v in x)), None), arity
    )


def _extreme(symbol: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> tuple[Any, None]:
        return builder.select(builder.fcmp_ordered(symbol, a[0], b[0]), a[0], b[0]), None

    return _elementwise(lambda *_: REAL, emit, 2)


def _where(builder: Any, mask: Any, a: Any, b: Any) -> tuple[Any, Any]:
    chosen = builder.icmp_signed("<", mask, WORDS(None))
    if a[1] is None and b[1] is None:
        return builder.select(chosen, a[0], b[0]), None
    imaginary = builder.select(chosen, a[1] or VECTOR(None), b[1] or VECTOR(None))
    return builder.select(chosen, a[0], b[0]), imaginary


def _abs2(builder: Any, z: Any) -> tuple[Any, None]:
    return _llvm(builder, "fmuladd", z[0], z[0], builder.fmul(z[1], z[1])), None


def _exponent(builder: Any, x: Any) -> tuple[Any, None]:
    biased = builder.lshr(builder.bitcast(x[0], WORDS), WORDS([52] * LANES))
    return builder.sitofp(builder.sub(biased, WORDS([1023] * LANES)), VECTOR), None


def _power_of_two(builder: Any, n: Any) -> tuple[Any, None]:
    biased = builder.add(builder.fptosi(n[0], WORDS), WORDS([1023] * LANES))
    return builder.bitcast(builder.shl(biased, WORDS([52] * LANES)), VECTOR), None


sqrt, absolute, nearest = _real_function("sqrt"), _real_function("fabs"), _real_function("rint")
copysign = _real_function("copysign", 2)
maximum, minimum = _extreme(">"), _extreme("<")
real = _elementwise(lambda _: REAL, lambda builder, z: (z[0], None))  # also spreads a scalar
as_complex = _elementwise(lambda _: COMPLEX, lambda builder, x: (x[0], VECTOR(None)))
complex_from = _elementwise(lambda *_: COMPLEX, lambda builder, x, y: (x[0], y[0]), 2)
imaginary = _elementwise(lambda _: REAL, lambda builder, z: (z[1], None))
conj = _elementwise(lambda _: COMPLEX, lambda builder, z: (z[0], builder.fneg(z[1])))
abs2 = _elementwise(lambda _: REAL, _abs2)
where = _elementwise(lambda _, *values: COMPLEX if COMPLEX in values else REAL, _where, 3)
exponent = _elementwise(lambda _: REAL, _exponent)  # floor(log2 x) for normal x > 0
power_of_two = _elementwise(lambda _: REAL, _power_of_two)  # 2^n for whole n in [-1022, 1023]


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("<", values[0], WORDS(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lowering


@intrinsic
def lane_sum(typing: Any, value: Any) -> Any:
    """For kernels whose lanes are parts of one problem."""

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, indices, half = values[0], ir.VectorType(ir.IntType(32), LANES), LANES // 2
        while half:
            swapped = builder.shuffle_vector(
                total, total, indices([i ^ half for i in range(LANES)])
            )
            total, half = builder.fadd(total, swapped), half // 2
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(value), lowering
