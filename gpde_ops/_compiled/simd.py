"""Operations for Numba on a *pack* of 8 or 32 numbers, which LLVM keeps in vector registers.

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

from .packs import (
    INT,
    LANES,
    Pack,
    address_of,
    as_wide_as,
    call,
    convert,
    indices,
    integer_arguments,
    member,
    move,
    polynomial,
    repeat,
)
from .runtime import inline

intrinsic: Any = extending.intrinsic  # Its stubs count the typing context as an argument.
WIDE = 32  # Lanes. A wide pack keeps the processor busy while one result waits for another.
LINE = 16  # Numbers in a cache line.


def _access(write: bool) -> Callable[..., Any]:
    """Make the code of `load` or `store`, for the arguments (array, offset, count, pack)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, _, _, value = signature.args
        offset, count = integer_arguments(context, builder, signature, args, 1, 2)
        pack = convert(context, builder, args[3], value, as_wide_as(value, array.dtype))
        address = address_of(context, builder, array, args[0], offset)
        return move(context, builder, address, count, pack, write)

    return generate


@intrinsic
def load(_: Any, array: Any, offset: Any, count: Any, fill: Any) -> Any:
    """Read up to `count` numbers from a flat offset. The other lanes hold `fill`."""
    return as_wide_as(fill, array.dtype)(array, offset, count, fill), _access(write=False)


@intrinsic
def store(_: Any, array: Any, offset: Any, count: Any, pack: Any) -> Any:
    """Write up to `count` lanes at a flat offset, converted to the array's dtype."""
    return types.none(array, offset, count, pack), _access(write=True)


@intrinsic
def transpose(_: Any, source: Any, at: Any, rows: Any, columns: Any, target: Any, to: Any) -> Any:
    """Copy a block of up to 8 × 8 numbers between flat offsets of two tables, rows to columns."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        at, rows, columns, to = integer_arguments(context, builder, signature, args, 1, 2, 3, 5)

        def line(place: int, first: Any, i: int) -> Any:
            kind, table = signature.args[place], args[place]
            pitch = builder.extract_value(member(context, builder, kind, table, "shape"), 1)
            offset = builder.add(first, builder.mul(pitch, pitch.type(i)))
            return address_of(context, builder, kind, table, offset)

        zeros, packs = ir.Constant(context.get_value_type(Pack(source.dtype)), None), []
        for i in range(LANES):
            packs.append(cgutils.alloca_once_value(builder, zeros))
            with builder.if_then(builder.icmp_signed(">", rows, rows.type(i))):
                builder.store(
                    move(context, builder, line(0, at, i), columns, zeros, False), packs[i]
                )
        packs = [builder.load(pack) for pack in packs]
        for _ in range(3):  # Interleaving rows i and i + 4 three times over is a transposition.
            packs = [
                builder.shuffle_vector(
                    a, b, indices([half + i // 2 + i % 2 * LANES for i in range(LANES)])
                )
                for a, b in zip(packs[:4], packs[4:], strict=True)
                for half in (0, 4)
            ]
        for i, pack in enumerate(packs):
            with builder.if_then(builder.icmp_signed(">", columns, columns.type(i))):
                pack = convert(context, builder, pack, Pack(source.dtype), Pack(target.dtype))
                move(context, builder, line(4, to, i), rows, pack, True)
        return context.get_dummy_value()

    return types.none(source, at, rows, columns, target, to), generate


@intrinsic
def keep_rolled(_: Any) -> Any:
    """Tell LLVM not to unroll the caller's loops. They are short, so that only costs time."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to load the cache line at a flat offset, which will be used soon."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (offset,) = integer_arguments(context, builder, signature, args, 1)
        pointer = address_of(context, builder, array, args[0], offset)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT, INT, INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [builder.bitcast(pointer, cgutils.voidptr_t), INT(1), INT(3), INT(1)]
        )
        return context.get_dummy_value()

    return types.none(array, offset), generate


@intrinsic
def like(_: Any, array: Any, value: Any) -> Any:
    """Convert a pack, or repeat a scalar, to a pack of the array's dtype."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return convert(context, builder, args[1], signature.args[1], signature.return_type)

    return as_wide_as(value, array.dtype)(array, value), generate


@intrinsic
def wide(_: Any, array: Any, value: Any) -> Any:
    """Repeat a scalar to a pack of `WIDE` lanes, which fills several registers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return convert(context, builder, args[1], signature.args[1], signature.return_type)

    return Pack(array.dtype, WIDE)(array, value), generate


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make the code for a pack and a second operand, which takes the pack's dtype."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack, other = signature.args
        return emit(builder, args[0], convert(context, builder, args[1], other, pack))

    return generate


def _either(on_floats: str, on_integers: str, *prefix: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        method = on_integers if isinstance(a.type.element, ir.IntType) else on_floats
        return getattr(builder, method)(*prefix, a, b)

    return emit


_add = _either("fadd", "add")
_greater = _either("fcmp_ordered", "icmp_signed", ">")


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_greater(builder, a, b), a, b)


@intrinsic
def maximum(_: Any, pack: Any, other: Any) -> Any:
    """Return the larger in each lane, or `other` where either is NaN."""
    return pack(pack, other), _lanewise(_larger)


def _overload(symbol: Any, emit: Callable[..., Any], dtype: Any = None) -> None:
    """Define an operator on packs. `numba.extending.overload` would compile a function for each."""

    def result(a: Any, b: Any) -> Any:
        return Pack(dtype or a.dtype, a.lanes) if isinstance(a, Pack) else None

    extending.type_callable(symbol)(lambda _: result)
    extending.lower_builtin(symbol, Pack, types.Any)(_lanewise(emit))


_overload(operator.add, _add)
_overload(operator.sub, _either("fsub", "sub"))
_overload(operator.mul, _either("fmul", "mul"))
_overload(operator.truediv, _either("fdiv", "sdiv"))
_overload(operator.gt, _greater, types.boolean)
_overload(operator.ge, _either("fcmp_ordered", "icmp_signed", ">="), types.boolean)
_overload(operator.ne, _either("fcmp_unordered", "icmp_signed", "!="), types.boolean)


@intrinsic
def where(_: Any, condition: Any, pack: Any, other: Any) -> Any:
    """Choose lane by lane, as `numpy.where` does."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        second = convert(context, builder, args[2], signature.args[2], pack)
        return builder.select(args[0], args[1], second)

    return pack(condition, pack, other), generate


def _unary(name: str) -> Any:
    """Make an intrinsic that applies one of LLVM's functions to each lane."""

    @intrinsic
    def apply(_: Any, pack: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return call(builder, name, args[0].type, args[0].type, args[0])

        return pack(pack), generate

    return apply


rint, sqrt, absolute = _unary("rint"), _unary("sqrt"), _unary("fabs")


@intrinsic
def exp(_: Any, pack: Any) -> Any:
    """Return eˣ to about one rounding error, for −80 < x ≤ 0. Numba would call it lane by lane."""
    bits = pack.dtype.bitwidth
    degree, mantissa, bias = (6, 23, 127) if bits == 32 else (13, 52, 1023)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, integers = args[0].type, ir.VectorType(ir.IntType(bits), pack.lanes)

        # eˣ = 2ⁿ eʳ with r = x − n log 2 small enough for a short Taylor series.
        n = call(
            builder, "rint", vector, vector, builder.fmul(args[0], repeat(vector, 1 / math.log(2)))
        )
        r = call(builder, "fmuladd", vector, vector, n, repeat(vector, -math.log(2)), args[0])
        series = polynomial(builder, r, [1 / math.factorial(k) for k in range(degree + 1)])
        # Adding 2^mantissa leaves n + bias in the low bits, from where it moves to the exponent.
        low = builder.bitcast(builder.fadd(n, repeat(vector, 2.0**mantissa + bias)), integers)
        power = builder.bitcast(builder.shl(low, repeat(integers, mantissa)), vector)
        return builder.fmul(series, power)

    return pack(pack), generate


@intrinsic
def log(_: Any, pack: Any) -> Any:
    """Return the logarithm to a few rounding errors, for finite x ≥ 1."""
    bits = pack.dtype.bitwidth
    terms, mantissa = (5, 23) if bits == 32 else (11, 52)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, integers = args[0].type, ir.VectorType(ir.IntType(bits), pack.lanes)
        # log x = n log 2 + 2 artanh z, where z = (m − 1) / (m + 1) and m = x / 2ⁿ is near 1.
        x, root = (builder.bitcast(v, integers) for v in (args[0], repeat(vector, math.sqrt(0.5))))
        n = builder.ashr(builder.sub(x, root), repeat(integers, mantissa))
        m = builder.bitcast(builder.sub(x, builder.shl(n, repeat(integers, mantissa))), vector)
        z = builder.fdiv(builder.fsub(m, repeat(vector, 1)), builder.fadd(m, repeat(vector, 1)))
        series = polynomial(builder, builder.fmul(z, z), [2 / (2 * k + 1) for k in range(terms)])
        whole = builder.fmul(builder.sitofp(n, vector), repeat(vector, math.log(2)))
        return builder.fadd(whole, builder.fmul(z, series))

    return pack(pack), generate


def _reduction(emit: Callable[..., Any]) -> Any:
    """Make an intrinsic that folds the lanes in halves, so in the same order on every machine."""

    @intrinsic
    def reduce(_: Any, pack: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            value, half = args[0], pack.lanes
            while half := half // 2:
                other = builder.shuffle_vector(
                    value, value, indices([lane ^ half for lane in range(pack.lanes)])
                )
                value = emit(builder, value, other)
            return builder.extract_element(value, INT(0))

        return pack.dtype(pack), generate

    return reduce


total, largest = _reduction(_add), _reduction(_larger)


@intrinsic
def true_lanes(_: Any, condition: Any) -> Any:
    """Return an integer with a bit set for each lane that is true."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(condition.lanes)), ir.IntType(64))

    return types.int64(condition), generate


@intrinsic
def lowest(_: Any, lanes: Any) -> Any:
    """Split what `true_lanes` returns into the first lane, and the bits of the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        others = builder.and_(args[0], builder.sub(args[0], args[0].type(1)))
        first = builder.cttz(args[0], ir.IntType(1)(0))
        return context.make_tuple(builder, signature.return_type, [first, others])

    return types.UniTuple(types.int64, 2)(types.int64), generate


@inline
def first_true(condition: Any) -> int:
    """Return the first of eight lanes that is true, or 8 if none is."""
    return lowest(true_lanes(condition) | 1 << LANES)[0]


@inline
def some(condition: Any) -> bool:
    """Return whether any lane is true."""
    return true_lanes(condition) != 0


@inline
def term(values: Any, weight: Any, exact: Any, sums: Any) -> Any:
    """Return the contribution of a pack of values to a sum, in the dtype of `sums`."""
    return like(sums, rint(values * weight) if exact else values * weight)
