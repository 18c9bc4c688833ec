"""Vectors of LANES doubles, or of twice as many floats, for Numba, with arithmetic and comparisons.

A number beside one fills all its lanes. Numba does not vectorise a loop over so few channels by itself, nor keep sums
in registers. LLVM fits these vectors to any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from emgvision.dsp.kernels import LANES

Emit = Callable[..., Any]


class _Vector(types.Type):
    def __init__(self, number: Any, element: Any, lanes: int) -> None:
        self.number, self.ir_type = number, ir.VectorType(element, lanes)
        super().__init__(f"{lanes} x {element}")

    @property
    def mask(self) -> "_Vector":
        return _Vector(types.boolean, ir.IntType(1), self.ir_type.count)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.ir_type)


_DOUBLES, _FLOATS = _Vector(types.float64, ir.DoubleType(), LANES), _Vector(types.float32, ir.FloatType(), 2 * LANES)
_OF_NUMBER = {one.number: one for one in (_DOUBLES, _FLOATS)}


def _values_beside(vector: _Vector) -> _Vector:
    return _DOUBLES if vector.ir_type.count == LANES else _FLOATS


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    wanted = _values_beside(signature.args[0])

    def filled(value: Any, kind: Any) -> Any:
        number, empty = context.cast(builder, value, kind, wanted.number), wanted.ir_type(None)
        first = builder.insert_element(empty, number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), wanted.ir_type.count)(None))

    pairs = zip(values, signature.args, strict=True)
    return [value if isinstance(kind, _Vector) else filled(value, kind) for value, kind in pairs]


def _define(function: Callable[..., Any], emit: Emit, gives_mask: bool = False) -> None:
    """Give Python's `function` of two arguments a meaning for a vector on its left."""

    def result(left: Any, right: Any) -> _Vector | None:
        return (left.mask if gives_mask else left) if isinstance(left, _Vector) else None

    type_callable(function)(lambda _: result)
    for right in (_Vector, types.Number):
        lower_builtin(function, _Vector, right)(lambda *call: emit(call[1], *_vectors(*call)))


for _function, _name in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_function, lambda builder, a, b, name=_name: getattr(builder, name)(a, b, flags=["contract"]))
for _function, _name in ((operator.eq, "=="), (operator.lt, "<"), (operator.ge, ">="), (operator.gt, ">")):
    _define(_function, lambda builder, a, b, name=_name: builder.fcmp_ordered(name, a, b), gives_mask=True)
for _function, _name in ((operator.and_, "and_"), (operator.or_, "or_")):
    _define(_function, lambda builder, a, b, name=_name: getattr(builder, name)(a, b))


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in given]
    first = cgutils.get_item_pointer(context, builder, signature.args[0], array, indices)
    return builder.bitcast(first, _OF_NUMBER[signature.args[0].dtype].ir_type.as_pointer())


@intrinsic
def load(typer: Any, array: Any, place: Any) -> Any:
    """The vector that begins at the tuple `place` in an `array`. Numba gives the `typer`."""
    align = array.dtype.bitwidth // 8
    return _OF_NUMBER[array.dtype](array, place), lambda *call: call[1].load(_pointer(*call), align=align)


@intrinsic
def store(typer: Any, array: Any, place: Any, vector: Any) -> Any:
    """Write `vector` into an `array`, from the tuple `place` on. Numba gives the `typer`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values), align=array.dtype.bitwidth // 8)

    return types.void(array, place, vector), emit


@intrinsic
def where(typer: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes of the `mask`, and `no` in the others. Numba gives the `typer`."""
    return _values_beside(mask)(mask, yes, no), lambda *call: call[1].select(*_vectors(*call))


@intrinsic
def zeros(typer: Any) -> Any:
    """A vector of doubles that are zero. Numba gives the `typer`."""
    return _DOUBLES(), lambda *call: _DOUBLES.ir_type(None)
