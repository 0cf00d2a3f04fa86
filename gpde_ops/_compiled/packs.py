"""The type of a pack, and pieces of LLVM code from which `simd.py` builds its operations."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 8
INT = ir.IntType(32)


class Pack(types.Type):
    """Numba's type for some numbers of one dtype, each in a *lane*."""

    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Pack({dtype}, {lanes})")


def as_wide_as(kind: Any, dtype: Any) -> Pack:
    """Return the type of a pack with the lanes of `kind`, which are eight for a scalar."""
    return Pack(dtype, getattr(kind, "lanes", LANES))


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        lane = manager.lookup(pack.dtype).get_value_type()
        super().__init__(manager, pack, ir.VectorType(lane, pack.lanes))


def indices(values: Any) -> Any:
    """Return a constant vector of lane numbers."""
    return ir.Constant(ir.VectorType(INT, len(values)), list(values))


def call(builder: Any, name: str, vector: Any, result: Any, *args: Any) -> Any:
    """Call one of LLVM's functions, in its version for a type of vector."""
    lane = vector.element.intrinsic_name
    name = f"llvm.{name}.v{vector.count}{lane}" + (".p0" if name.startswith("masked") else "")
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def convert(context: Any, builder: Any, value: Any, kind: Any, pack: Pack) -> Any:
    """Convert a pack, or repeat a scalar, to the given type of pack."""
    vector, dtype = context.get_value_type(pack), pack.dtype
    if not isinstance(kind, Pack):
        scalar = context.cast(builder, value, kind, dtype)
        first = builder.insert_element(ir.Constant(vector, ir.Undefined), scalar, INT(0))
        return builder.shuffle_vector(first, first, indices([0] * pack.lanes))
    if kind.dtype == dtype:
        return value
    if isinstance(dtype, types.Integer):
        return builder.fptosi(value, vector)
    if isinstance(kind.dtype, types.Integer):
        return builder.sitofp(value, vector)
    return (builder.fpext if dtype.bitwidth == 64 else builder.fptrunc)(value, vector)


def member(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """Return a part of an array, like its data or its shape."""
    return builder.extract_value(array, context.data_model_manager[kind].get_field_position(name))


def address_of(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """Return the pointer to a flat offset of an array."""
    return builder.gep(member(context, builder, kind, array, "data"), [offset])


def integer_arguments(
    context: Any, builder: Any, signature: Any, args: Any, *places: int
) -> list[Any]:
    """Return some arguments of an intrinsic as 64-bit integers."""
    return [context.cast(builder, args[i], signature.args[i], types.intp) for i in places]


def move(context: Any, builder: Any, address: Any, count: Any, pack: Any, write: bool) -> Any:
    """Store up to `count` lanes of a pack, or load them in place of its own."""
    vector, args = pack.type, [address, count, pack]
    name = f"gpde_ops.{'store' if write else 'load'}.{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(vector, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    if function.is_declaration:  # The code is written once and inlined, which compiles faster.
        function.linkage = "internal"
        function.attributes.add("alwaysinline")
        _define_move(context, function, write)
    moved = builder.call(function, args)
    return context.get_dummy_value() if write else moved


def _define_move(context: Any, function: Any, write: bool) -> None:
    builder, (address, count, pack) = ir.IRBuilder(function.append_basic_block()), function.args
    vector, size = pack.type, context.get_abi_sizeof(pack.type.element)
    pointer = builder.bitcast(address, vector.as_pointer())
    # Masks are slow on some processors, so whole packs go without.
    with builder.if_then(builder.icmp_signed(">=", count, count.type(vector.count))):
        if write:
            builder.store(pack, pointer, align=size)
        builder.ret(pack if write else builder.load(pointer, align=size, typ=vector))
    limit = convert(context, builder, count, types.intp, Pack(types.int32, vector.count))
    place = pointer, INT(size), builder.icmp_signed("<", indices(range(vector.count)), limit)
    if write:
        call(builder, "masked.store", vector, ir.VoidType(), pack, *place)
    builder.ret(pack if write else call(builder, "masked.load", vector, vector, *place, pack))


def repeat(vector: Any, value: float) -> Any:
    """Return a constant vector with one value in all lanes."""
    return ir.Constant(vector, [value] * vector.count)


def polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Evaluate by Horner's rule. The constant coefficient is the first."""
    value = repeat(x.type, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = call(builder, "fmuladd", x.type, x.type, value, x, repeat(x.type, coefficient))
    return value
