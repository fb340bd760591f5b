"""The correlator's inner loop in AVX2 instructions. `correlator.sum_groups_portable` is the same in plain code."""

from typing import Any

from llvmlite import ir

from gnssrx.core.jit import intrinsic
from gnssrx.core.machine_code import processor_features
from gnssrx.correlation.replica import (
    CARRIER_BITS,
    CARRIER_OFFSET,
    CARRIER_ROWS,
    CODE_MARGIN,
    FRACTION_BITS,
    GROUP,
    TAPS,
    WINDOW_LEAD,
)

MOST_GROUPS = 256
"""More could overflow a 32-bit lane: 256 * 2 * (128 * 63 * sqrt(2)) * 256 is 1.5e9."""

_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_BYTES, _WORDS, _SUMS = ir.VectorType(_I8, 32), ir.VectorType(_I16, 16), ir.VectorType(_I32, 8)
_ROW_BYTES = 2 * GROUP


def is_available() -> bool:
    """Whether numba is compiling for a processor with AVX2."""
    return "+avx2" in processor_features().split(",")


@intrinsic
def sum_groups(
    _typing: Any,
    samples: Any,
    first_group: Any,
    groups: Any,
    carrier: Any,
    carrier_phase: Any,
    carrier_step: Any,
    code: Any,
    code_phase: Any,
    code_step: Any,
) -> Any:
    """I and Q of the three taps over at most `MOST_GROUPS` groups."""
    from numba import types

    whole = types.int64
    signature = types.UniTuple(whole, 2 * TAPS)(
        samples, whole, whole, carrier, whole, whole, code, whole, whole
    )
    return signature, _generate


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    from numba.core import cgutils

    samples, first_group, groups, carrier, carrier_phase, carrier_step, code, code_phase, code_step = (
        arguments
    )
    carrier_type, code_type = signature.args[3], signature.args[6]

    def call(name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    def at(pointer: Any, offset: Any) -> Any:
        offset = _I64(offset) if isinstance(offset, int) else offset
        return builder.gep(builder.bitcast(pointer, _I8.as_pointer()), [offset])

    def load(pointer: Any, kind: Any = _BYTES) -> Any:
        return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=1)

    def row(table: Any, phase: Any, bits: int, size: int) -> Any:
        """The row that the leading bits of a phase's 32-bit fraction pick."""
        index = builder.and_(builder.lshr(phase, _I64(32 - bits)), _I64((1 << bits) - 1))
        return at(table, builder.mul(index, _I64(size)))

    data = context.make_array(signature.args[0])(context, builder, samples).data
    data = at(data, builder.mul(first_group, _I64(_ROW_BYTES)))
    rows, picks = at(carrier, carrier_type.offset("rows")), at(code, code_type.offset("picks"))
    chips = at(code, code_type.offset("chips") + CODE_MARGIN - WINDOW_LEAD)
    second_chips = at(chips, load(at(code, code_type.offset("second_half_shift")), _I64))
    sums = [cgutils.alloca_once_value(builder, _SUMS(None)) for _ in range(2 * TAPS)]

    with cgutils.for_range(builder, groups) as loop:
        # Carrier wipe-off. The multiplier wants one unsigned side, so the carrier is raised, and that taken off again.
        iq = load(at(data, builder.mul(loop.index, _I64(_ROW_BYTES))))
        excess = call("llvm.x86.avx2.pmadd.ub.sw", _WORDS, _BYTES([CARRIER_OFFSET] * 32), iq)
        phase = builder.add(carrier_phase, builder.mul(loop.index, carrier_step))
        in_phase = row(rows, phase, CARRIER_BITS, _ROW_BYTES)
        arms = [
            builder.sub(call("llvm.x86.avx2.pmadd.ub.sw", _WORDS, load(wave), iq), excess)
            for wave in (in_phase, at(in_phase, CARRIER_ROWS // 4 * _ROW_BYTES))
        ]

        # Code wipe-off: one shuffle of the window makes a tap's 16 chips, each times 256.
        phase = builder.add(code_phase, builder.mul(loop.index, code_step))
        chip = builder.ashr(phase, _I64(32))
        halves = [load(at(start, chip), ir.VectorType(_I8, 16)) for start in (chips, second_chips)]
        window = builder.shuffle_vector(*halves, ir.VectorType(_I32, 32)(list(range(32))))
        tap_picks = row(picks, phase, FRACTION_BITS, TAPS * _ROW_BYTES)
        for tap in range(TAPS):
            replica = call("llvm.x86.avx2.pshuf.b", _BYTES, window, load(at(tap_picks, tap * _ROW_BYTES)))
            for arm, total in zip(arms, sums[2 * tap : 2 * tap + 2], strict=True):
                product = call("llvm.x86.avx2.pmadd.wd", _SUMS, arm, builder.bitcast(replica, _WORDS))
                builder.store(builder.add(builder.load(total), product), total)

    lanes = [builder.ashr(builder.load(total), _SUMS([8] * 8)) for total in sums]
    totals = [builder.sext(call("llvm.vector.reduce.add.v8i32", _I32, lane), _I64) for lane in lanes]
    return context.make_tuple(builder, signature.return_type, totals)
