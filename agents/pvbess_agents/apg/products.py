"""The product of two small matrices, a tile at a time.

A step's matrices have a few thousand entries. BLAS spends as long on copying them as on their
product, and its sums may depend on its threads. Here a tile stays in vector registers.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from pvbess_gym.kernels.compile import COMPILES, kernel

Matrix = NDArray[np.float32]

_COLUMNS = 16
_ROWS = 8 if binding.get_host_cpu_features().get("avx512f") else 4  # as many as fit the registers
_LANES = ir.VectorType(ir.FloatType(), _COLUMNS)
_INDICES = ir.VectorType(cgutils.intp_t, _COLUMNS)


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, _COLUMNS), None)
    first = builder.insert_element(blank, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(cgutils.int32_t, _COLUMNS)(None))


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _emit_tile(
    builder: Any, out: Any, left: Any, right: Any, top: Any, first: Any, mask: Any
) -> None:
    """Rows past the last repeat it, and columns outside `mask` are neither read nor written."""
    height, depth = cgutils.unpack_tuple(builder, left.shape)
    last, align = builder.sub(height, height.type(1)), cgutils.int32_t(4)
    rows = [builder.add(top, top.type(r)) for r in range(_ROWS)]
    rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]

    def address(matrix: Any, row: Any, column: Any, kind: Any) -> Any:
        down, across = cgutils.unpack_tuple(builder, matrix.strides)
        offset = builder.add(builder.mul(row, down), builder.mul(column, across))
        return cgutils.pointer_add(builder, matrix.data, offset, kind.as_pointer())

    def load(matrix: Any, row: Any) -> Any:
        place = address(matrix, row, first, _LANES)
        return _call(
            builder, "llvm.masked.load.v16f32.p0", _LANES, place, align, mask, _LANES(None)
        )

    sums = [cgutils.alloca_once_value(builder, load(out, row)) for row in rows]
    with cgutils.for_range(builder, depth) as loop:
        lanes = load(right, loop.index)
        for row, total in zip(rows, sums, strict=True):
            factor = _spread(builder, builder.load(address(left, row, loop.index, ir.FloatType())))
            added = _call(
                builder, "llvm.fmuladd.v16f32", _LANES, factor, lanes, builder.load(total)
            )
            builder.store(added, total)
    for row, total in zip(rows, sums, strict=True):
        place, lanes = address(out, row, first, _LANES), builder.load(total)
        _call(builder, "llvm.masked.store.v16f32.p0", ir.VoidType(), lanes, place, align, mask)


def _add_tile(typing_context: Any, out: Any, left: Any, right: Any, top: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, left, right = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
        )
        top, first = arguments[3:]
        room = builder.sub(builder.extract_value(out.shape, 1), first)
        mask = builder.icmp_signed("<", _INDICES(list(range(_COLUMNS))), _spread(builder, room))
        with builder.if_else(builder.icmp_signed("<", room, room.type(_COLUMNS))) as (edge, whole):
            with edge:
                _emit_tile(builder, out, left, right, top, first, mask)
            with whole:  # a mask is slow on some processors
                _emit_tile(builder, out, left, right, top, first, mask.type([1] * _COLUMNS))

    by_rows = types.Array(types.float32, 2, "C")
    return types.void(by_rows, left, by_rows, types.intp, types.intp), generate


def _add_tile_in_python(out: Matrix, left: Matrix, right: Matrix, top: int, first: int) -> None:
    rows, columns = slice(top, top + _ROWS), slice(first, first + _COLUMNS)
    out[rows, columns] += left[rows] @ right[:, columns]


add_tile: Any = intrinsic(_add_tile) if COMPILES else _add_tile_in_python


@kernel(_nrt=False)
def add_product(out: Matrix, left: Matrix, right: Matrix) -> None:
    """`out += left @ right`, in float32. Only `left` may be other than contiguous by rows."""
    for first in range(0, out.shape[1], _COLUMNS):
        for top in range(0, out.shape[0], _ROWS):
            add_tile(out, left, right, top, first)
