"""A pack of eight numbers for Numba, which LLVM maps to the machine's vector registers.

Rows of labels are short and of any length, so LLVM's own vectoriser leaves them to scalar code.
Masked loads and stores handle a row's last, partial pack.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from .runtime import inline

intrinsic: Any = extending.intrinsic  # Its stubs count the typing context as an argument.
LANES = 8
_INT = ir.IntType(32)


class _Pack(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Pack({dtype})")


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: _Pack) -> None:
        lane = manager.lookup(pack.dtype).get_value_type()
        super().__init__(manager, pack, ir.VectorType(lane, LANES))


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INT, LANES), list(values))


def _call(builder: Any, name: str, vector: Any, result: Any, *args: Any) -> Any:
    lane = vector.element.intrinsic_name
    name = f"llvm.{name}.v{LANES}{lane}" + (".p0" if name.startswith("masked") else "")
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _as_pack(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """Convert a pack, or repeat a scalar, to a pack of the given dtype."""
    vector = context.get_value_type(_Pack(dtype))
    if not isinstance(kind, _Pack):
        scalar = context.cast(builder, value, kind, dtype)
        first = builder.insert_element(ir.Constant(vector, ir.Undefined), scalar, _INT(0))
        return builder.shuffle_vector(first, first, _indices([0] * LANES))
    if kind.dtype == dtype:
        return value
    if isinstance(dtype, types.Integer):
        return builder.fptosi(value, vector)
    if isinstance(kind.dtype, types.Integer):
        return builder.sitofp(value, vector)
    return (builder.fpext if dtype.bitwidth == 64 else builder.fptrunc)(value, vector)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any, Any]:
    """Return the pointer, alignment and lane mask for ``(array, offset, count, ...)``."""
    array, offset, count = signature.args[:3]
    data = context.make_array(array)(context, builder, args[0]).data
    pointer = builder.gep(data, [context.cast(builder, args[1], offset, types.intp)])
    vector = context.get_value_type(_Pack(array.dtype))
    limit = _as_pack(context, builder, args[2], count, types.int32)
    mask = builder.icmp_signed("<", _indices(range(LANES)), limit)
    return builder.bitcast(pointer, vector.as_pointer()), _INT(array.dtype.bitwidth // 8), mask


@intrinsic
def load(_: Any, array: Any, offset: Any, count: Any, fill: Any) -> Any:
    """Read up to `count` numbers from a flat offset. The other lanes hold `fill`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest = _as_pack(context, builder, args[3], signature.args[3], array.dtype)
        pointer, alignment, mask = _address(context, builder, signature, args)
        result = cgutils.alloca_once(builder, rest.type)
        with builder.if_else(builder.icmp_signed(">=", args[2], args[2].type(LANES))) as (
            whole,
            partial,
        ):
            with whole:
                builder.store(
                    builder.load(pointer, align=alignment.constant, typ=rest.type), result
                )
            with partial:
                builder.store(
                    _call(
                        builder, "masked.load", rest.type, rest.type, pointer, alignment, mask, rest
                    ),
                    result,
                )
        return builder.load(result)

    return _Pack(array.dtype)(array, offset, count, fill), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, count: Any, pack: Any) -> Any:
    """Write up to `count` lanes at a flat offset, converted to the array's dtype."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = _as_pack(context, builder, args[3], signature.args[3], array.dtype)
        pointer, alignment, mask = _address(context, builder, signature, args)
        # Masked stores are slow on some processors, so whole packs go without the mask.
        with builder.if_else(builder.icmp_signed(">=", args[2], args[2].type(LANES))) as (
            whole,
            partial,
        ):
            with whole:
                builder.store(value, pointer, align=alignment.constant)
            with partial:
                _call(
                    builder,
                    "masked.store",
                    value.type,
                    ir.VoidType(),
                    value,
                    pointer,
                    alignment,
                    mask,
                )
        return context.get_dummy_value()

    return types.none(array, offset, count, pack), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to load the cache line at a flat offset, which will be written soon."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        pointer = builder.gep(data, [context.cast(builder, args[1], offset, types.intp)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [builder.bitcast(pointer, cgutils.voidptr_t), _INT(1), _INT(3), _INT(1)]
        )
        return context.get_dummy_value()

    return types.none(array, offset), generate


@intrinsic
def like(_: Any, array: Any, value: Any) -> Any:
    """Convert a pack, or repeat a scalar, to a pack of the array's dtype."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_pack(context, builder, args[1], signature.args[1], array.dtype)

    return _Pack(array.dtype)(array, value), generate


def _lanewise(emit: Callable[..., Any], result: Any = None) -> Any:
    """Make an intrinsic of a pack and a second operand, which takes the pack's dtype."""

    @intrinsic
    def apply(_: Any, pack: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            second = _as_pack(context, builder, args[1], signature.args[1], pack.dtype)
            return emit(builder, args[0], second)

        return _Pack(result or pack.dtype)(pack, other), generate

    return apply


def _either(on_floats: str, on_integers: str, *prefix: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        method = on_integers if isinstance(a.type.element, ir.IntType) else on_floats
        return getattr(builder, method)(*prefix, a, b)

    return emit


_add = _either("fadd", "add")
_greater = _either("fcmp_ordered", "icmp_signed", ">")


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_greater(builder, a, b), a, b)


maximum = _lanewise(_larger)


def _overload(symbol: Any, function: Any) -> None:
    @overload(symbol, jit_options={"forceinline": True})
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares the two signatures.
        return (lambda a, b: function(a, b)) if isinstance(a, _Pack) else None


_overload(operator.add, _lanewise(_add))
_overload(operator.sub, _lanewise(_either("fsub", "sub")))
_overload(operator.mul, _lanewise(_either("fmul", "mul")))
_overload(operator.truediv, _lanewise(_either("fdiv", "sdiv")))
_overload(operator.gt, _lanewise(_greater, types.boolean))
_overload(operator.ge, _lanewise(_either("fcmp_ordered", "icmp_signed", ">="), types.boolean))
_overload(operator.ne, _lanewise(_either("fcmp_unordered", "icmp_signed", "!="), types.boolean))


@intrinsic
def where(_: Any, condition: Any, pack: Any, other: Any) -> Any:
    """Choose lane by lane, as `numpy.where` does."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        second = _as_pack(context, builder, args[2], signature.args[2], pack.dtype)
        return builder.select(args[0], args[1], second)

    return pack(condition, pack, other), generate


def _unary(name: str) -> Any:
    """Make an intrinsic that applies one of LLVM's functions to each lane."""

    @intrinsic
    def apply(_: Any, pack: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _call(builder, name, args[0].type, args[0].type, args[0])

        return pack(pack), generate

    return apply


rint, sqrt, absolute = _unary("rint"), _unary("sqrt"), _unary("fabs")


@intrinsic
def exp(_: Any, pack: Any) -> Any:
    """Return eˣ to about one rounding error, for −80 < x ≤ 0. Numba would call it lane by lane."""
    bits = pack.dtype.bitwidth
    degree, mantissa, bias = (6, 23, 127) if bits == 32 else (13, 52, 1023)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, integers = args[0].type, ir.VectorType(ir.IntType(bits), LANES)

        def constant(value: float, kind: Any = vector) -> Any:
            return ir.Constant(kind, [value] * LANES)

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return _call(builder, "fmuladd", vector, vector, a, b, c)

        # eˣ = 2ⁿ eʳ with r = x − n log 2 small enough for a short Taylor series.
        n = _call(builder, "rint", vector, vector, builder.fmul(args[0], constant(1 / math.log(2))))
        r, series = (
            multiply_add(n, constant(-math.log(2)), args[0]),
            constant(1 / math.factorial(degree)),
        )
        for k in reversed(range(degree)):
            series = multiply_add(series, r, constant(1 / math.factorial(k)))
        # Adding 2^mantissa leaves n + bias in the low bits, from where it moves to the exponent.
        low = builder.bitcast(builder.fadd(n, constant(2.0**mantissa + bias)), integers)
        return builder.fmul(
            series, builder.bitcast(builder.shl(low, constant(mantissa, integers)), vector)
        )

    return pack(pack), generate


def _reduction(emit: Callable[..., Any]) -> Any:
    """Make an intrinsic that folds the lanes in halves, so in the same order on every machine."""

    @intrinsic
    def reduce(_: Any, pack: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value = args[0]
            for half in (4, 2, 1):
                other = builder.shuffle_vector(
                    value, value, _indices(lane ^ half for lane in range(LANES))
                )
                value = emit(builder, value, other)
            return builder.extract_element(value, _INT(0))

        return pack.dtype(pack), generate

    return reduce


total, largest = _reduction(_add), _reduction(_larger)


@intrinsic
def first_true(_: Any, condition: Any) -> Any:
    """Return the first lane that is true, or `LANES` if none is."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(1)(0))

    return types.uint8(condition), generate


@inline
def some(condition: Any) -> bool:
    """Return whether any lane is true."""
    return first_true(condition) != LANES


@inline
def term(values: Any, weight: Any, exact: Any, sums: Any) -> Any:
    """Return the contribution of a pack of values to a sum, in the dtype of `sums`."""
    return like(sums, rint(values * weight) if exact else values * weight)
