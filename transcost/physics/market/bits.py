"""Finds the few lanes that pass a test without a branch for each, which the processor would guess wrong."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from transcost.physics.loadflow.lanes import LANES


@intrinsic
def positive_lanes(_: Any, value: Any) -> Any:
    """An integer with a bit for each lane that is above 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], ir.Constant(args[0].type, None))
        return builder.zext(builder.bitcast(above, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(value), build


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Its position. `bits &= bits - 1` clears it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), build
