"""Three ways to reach memory that Numba has no spelling for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pvbess_gym.kernels.compile import COMPILES

BLOCK = 8


def _prefetch(typing_context: Any, array: Any, row: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        view = context.make_array(array)(context, builder, arguments[0])
        stride = builder.extract_value(view.strides, 0)
        distance = builder.add(builder.mul(arguments[1], stride), arguments[2])
        address = cgutils.pointer_add(builder, view.data, distance, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    return types.void(array, types.intp, types.intp), generate


def _copy_block(typing_context: Any, target: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        block = ir.VectorType(ir.FloatType(), BLOCK).as_pointer()
        into, out_of = (
            builder.bitcast(builder.gep(view.data, [arguments[2]]), block)
            for view in (
                context.make_array(signature.args[n])(context, builder, arguments[n])
                for n in (0, 1)
            )
        )
        builder.store(builder.load(out_of, align=4), into, align=4)

    row = types.Array(types.float32, 1, "C")
    return types.void(row, row, types.intp), generate


def _fetch_add(typing_context: Any, counts: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(counts)(context, builder, arguments[0])
        address = builder.gep(view.data, [arguments[1]])
        return builder.atomic_rmw("add", address, arguments[2], "seq_cst")

    return types.int64(counts, types.intp, types.int64), generate


def _copy_block_in_python(target: Any, source: Any, start: int) -> None:
    target[start : start + BLOCK] = source[start : start + BLOCK]


# copy_block(target, source, start): BLOCK float32 values from `start` on, which must all exist. A
# plain loop is vectorised only in blocks that are longer than an observation.
copy_block: Any = intrinsic(_copy_block) if COMPILES else _copy_block_in_python

# prefetch(array, row, offset): the cache line `offset` bytes into a row. No address is an error.
prefetch: Any = intrinsic(_prefetch) if COMPILES else lambda array, row, offset: None

# fetch_add(counts, index, amount): add to an int64 in one atomic move, and give what it held. Plain
# Python needs none, as it steps on one thread.
fetch_add: Any = intrinsic(_fetch_add) if COMPILES else None
