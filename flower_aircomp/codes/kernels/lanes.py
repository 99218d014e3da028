"""Sixteen float32 values that a kernel computes on at once, with + - * and /.

The compiler vectorizes long loops by itself, but not the many short ones of a decoder. Each lane
rounds exactly as a single float32 would, on any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def empty_rows(count: int) -> NDArray[np.float32]:
    """Allocate (count, LANES) values with each row in one cache line; NumPy's straddle two."""
    spare = np.empty((count + 1) * LANES, np.float32)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + count * LANES].reshape(count, LANES)


def _row(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, code, arguments[0])
    row = context.cast(code, arguments[1], signature.args[1], types.intp)
    return code.gep(code.bitcast(array.data, _VECTOR.as_pointer()), [row])


@intrinsic  # type: ignore[untyped-decorator]
def load(_typing: Any, array: Any, row: Any) -> Any:
    """`load(array, row)`: a row of a contiguous float32 array of shape (rows, LANES)."""

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        return code.load(_row(context, code, signature, arguments), align=4)

    return _LANES(array, row), generate


@intrinsic  # type: ignore[untyped-decorator]
def store(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    """`store(array, row, value)`: write the lanes into a row of such an array."""

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        code.store(arguments[2], _row(context, code, signature, arguments), align=4)

    return types.void(array, row, value), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_typing: Any, array: Any, row: Any) -> Any:
    """`prefetch(array, row)`: start to bring a row into the cache, without waiting for it."""

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        address = code.bitcast(_row(context, code, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[ir.IntType(32)] * 3])
        hint = code.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        code.call(hint, [address, *map(ir.IntType(32), (0, 3, 1))])  # to read, to keep, data

    return types.void(array, row), generate


@intrinsic  # type: ignore[untyped-decorator]
def every(_typing: Any, number: Any) -> Any:
    """`every(number)`: the number in all lanes."""

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        value = context.cast(code, arguments[0], signature.args[0], types.float32)
        first = code.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
        return code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(number), generate


@intrinsic  # type: ignore[untyped-decorator]
def nearest(_typing: Any, value: Any) -> Any:
    """`nearest(value)`: the nearest whole numbers."""

    def generate(_context: Any, code: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        rint = cgutils.get_or_insert_function(code.module, kind, f"llvm.rint.v{LANES}f32")
        return code.call(rint, arguments)

    return _LANES(value), generate


@intrinsic  # type: ignore[untyped-decorator]
def if_above(_typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`if_above(left, right, then, otherwise)`, lane by lane."""

    def generate(_context: Any, code: Any, _signature: Any, arguments: Any) -> Any:
        is_above = code.fcmp_ordered(">", arguments[0], arguments[1])
        return code.select(is_above, arguments[2], arguments[3])

    return _LANES(left, right, then, otherwise), generate


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """Make an operator on lanes compile to one LLVM instruction."""

    @intrinsic  # type: ignore[untyped-decorator]
    def compute(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, code: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(code, instruction)(*arguments)

        return _LANES(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the annotations
        return (lambda left, right: compute(left, right)) if left == right == _LANES else None

    overload(symbol, jit_options={"forceinline": True})(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
