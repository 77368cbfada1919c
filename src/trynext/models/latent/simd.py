"""SIMD: short rows of numbers as single values, on which kernels do arithmetic in the processor's vector registers.

The sampler's inner loops run over the classes, and are too short for the compiler to make good use of those registers.
With plain loops, a large fit takes twice as long. Nothing here checks an index or an array's width.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Arrays by class have this many columns, of which the last may be padding.
CLASS_COLUMNS = 24

# Takes +, * and / with its like or with a number.
Vector: TypeAlias = Any
# A vector is held in parts of four. LLVM would take one vector of 24 apart into single numbers at every branch.
_FOUR, _INDEX, _COUNT = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32), ir.IntType(64)


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.parts = width, width // _FOUR.count
        super().__init__(f"Vector({width})")


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_FOUR, kind.parts))


def _picked(builder: Any, part: Any, places: list[int]) -> Any:
    """Place 4 gives 0."""
    return builder.shuffle_vector(part, _FOUR(None), ir.VectorType(_INDEX, len(places))(places))


def _parts(builder: Any, value: Any, kind: _VectorType) -> list[Any]:
    """A number stands in every lane."""
    if value.type == _FOUR.element:
        return [_picked(builder, builder.insert_element(_FOUR(None), value, _INDEX(0)), [0] * 4)] * kind.parts
    return list(cgutils.unpack_tuple(builder, value, kind.parts))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def typer(one: Any, other: Any) -> Any:
        kinds = {one, other} - {types.float64}
        return kinds.pop() if len(kinds) == 1 and all(isinstance(kind, _VectorType) for kind in kinds) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*(_parts(builder, value, signature.return_type) for value in values), strict=True)
        return cgutils.pack_array(builder, [getattr(builder, instruction)(*pair, flags=["contract"]) for pair in pairs])

    type_callable(operation)(lambda context: typer)
    for kinds in ((_VectorType, _VectorType), (_VectorType, types.Float), (types.Float, _VectorType)):
        lower_builtin(operation, *kinds)(lower)


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _addresses(context: Any, builder: Any, signature: Any, values: Any, kind: _VectorType) -> list[Any]:
    """Those of the parts of a table's row, or of the parts from a place on in an array of one dimension."""
    array, index = signature.args[:2]
    assert (array.dtype, array.layout) == (types.float64, "C")
    place = context.cast(builder, values[1], index, types.intp)
    if array.ndim > 1:
        place = builder.mul(place, place.type(kind.width))
    data = cgutils.create_struct_proxy(array)(context, builder, values[0]).data
    first = builder.bitcast(builder.gep(data, [place]), _FOUR.as_pointer())
    return [builder.gep(first, [_INDEX(part)]) for part in range(kind.parts)]


def _loader(width: int) -> Callable[[Any, Any], Vector]:
    kind = _VectorType(width)

    def load(typing: Any, array: Any, index: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            addresses = _addresses(context, builder, signature, values, kind)
            return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])

        return kind(array, index), lower

    return intrinsic(load)


row, four = _loader(CLASS_COLUMNS), _loader(4)


@intrinsic
def put(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _addresses(context, builder, signature, values, lanes)
        for part, address in zip(_parts(builder, values[2], lanes), addresses, strict=True):
            builder.store(part, address, align=8)

    return types.void(array, index, lanes), lower


@intrinsic
def running_sums(typing: Any, lanes: Any) -> Any:
    """They are added in different orders, so one may be a rounding error below the one before it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums: list[Any] = []
        for part in _parts(builder, values[0], lanes):
            pairs = builder.fadd(part, _picked(builder, part, [4, 0, 4, 2]))
            own = builder.fadd(pairs, _picked(builder, pairs, [4, 4, 1, 1]))
            sums.append(builder.fadd(own, _picked(builder, sums[-1], [3] * 4)) if sums else own)
        return cgutils.pack_array(builder, sums)

    return lanes(lanes), lower


def _across(builder: Any, part: Any, add: Callable[[Any, Any], Any]) -> Any:
    return reduce(add, (builder.extract_element(part, _INDEX(lane)) for lane in range(4)))


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _across(builder, reduce(builder.fadd, _parts(builder, values[0], lanes)), builder.fadd)

    return types.float64(lanes), lower


@intrinsic
def count_below(typing: Any, lanes: Any, limit: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*(_parts(builder, value, lanes) for value in values), strict=True)
        below = (builder.zext(builder.fcmp_ordered("<", *pair), ir.VectorType(_COUNT, 4)) for pair in pairs)
        return _across(builder, reduce(builder.add, below), builder.add)

    return types.int64(lanes, types.float64), lower


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.uint64(types.int64), lower
