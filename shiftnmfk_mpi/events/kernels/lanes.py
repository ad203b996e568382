"""The innermost loop of the scan, written in LLVM's vectors.

The compiler vectorises a sum over time, but stores it after every few rows. Here the sums of many steps stay in
registers until all the rows are in. LLVM splits the vectors into whatever the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Steps of time that are added up together: eight registers of AVX2, which leaves it some for the rest.
LANES = 128
_VECTOR = ir.VectorType(ir.IntType(16), LANES)


def _filled(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.Constant(ir.IntType(32), 0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _keep_if_higher(
    typing: Any, table: Any, offsets: Any, prior: Any, cell: Any, first: Any, highest: Any, cells: Any
) -> Any:
    """For `LANES` steps from `first`: add up the flat `table` from each of the `offsets`, and the `prior`.

    Where that passes `highest` it is kept there, and `cell` in `cells`. All arrays are contiguous.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, offsets, highest, cells = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1, 5, 6)
        )
        prior, cell, first = values[2:5]

        def lanes(array: Any, at: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [at]), _VECTOR.as_pointer())

        total = cgutils.alloca_once_value(builder, _filled(builder, prior))
        with cgutils.for_range(builder, offsets.nitems) as row:
            at = builder.add(first, builder.load(builder.gep(offsets.data, [row.index])))
            builder.store(builder.add(builder.load(total), builder.load(lanes(table, at), align=2)), total)
        sums = builder.load(total)
        is_higher = builder.icmp_signed(">", sums, builder.load(lanes(highest, first), align=2))
        for array, new in ((highest, sums), (cells, _filled(builder, cell))):
            old = builder.load(lanes(array, first), align=2)
            builder.store(builder.select(is_higher, new, old), lanes(array, first), align=2)
        return context.get_dummy_value()

    return types.none(table, offsets, types.int16, types.int16, types.intp, highest, cells), generate


keep_if_higher: Any = intrinsic(_keep_if_higher)
