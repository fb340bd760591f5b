"""The correlator's inner loop, for vectors of any width. `correlator.sum_groups_portable` is the same in plain code."""

from functools import reduce
from itertools import product, zip_longest
from typing import Any

from gnssrx.core.jit import intrinsic
from gnssrx.correlation import instructions
from gnssrx.correlation.instructions import ARM_BYTES, I32, I64, Instructions
from gnssrx.correlation.replica import CARRIER_BITS, FRACTION_BITS, GROUP, TAPS, WINDOW_LEAD


def vector_bytes() -> int:
    """16, 32 or 64 by the processor that numba compiles for, and 0 if the correlator has no vector code for it."""
    chosen = instructions.instruction_set()
    return chosen.vector_bytes if chosen else 0


MOST_GROUPS = 128 if vector_bytes() == 16 else 256
"""More could overflow a 32-bit lane. It takes 512 products, and 512 * (128 * 63 * sqrt(2)) * 256 is 1.5e9."""


@intrinsic
def sum_groups(
    _typing: Any,
    samples: Any,
    first_group: Any,
    groups: Any,
    carrier: Any,
    carrier_phase: Any,
    carrier_step: Any,
    chips: Any,
    code: Any,
    code_phase: Any,
    code_step: Any,
    data_offset_chips: Any,
) -> Any:
    """I and Q of the three taps and the data's prompt, over at most `MOST_GROUPS` groups."""
    from numba import types

    whole = types.int64
    offset = types.none if data_offset_chips == types.none else whole
    signature = types.UniTuple(whole, 2 * (TAPS + 1))(
        samples, whole, whole, carrier, whole, whole, chips, code, whole, whole, offset
    )
    return signature, _generate


def _row(do: Instructions, table: Any, phase: Any, bits: int, size: int) -> Any:
    """The row that the leading bits of a phase's 32-bit fraction pick."""
    index = do.builder.and_(do.builder.lshr(phase, I64(32 - bits)), I64((1 << bits) - 1))
    return do.at(table, do.builder.mul(index, I64(size)))


def _replicas(do: Instructions, window: Any, picks: Any) -> list[Any]:
    """Each tap's chips. A vector of 64 bytes has the next tap's beside them."""

    def pick(tap: int) -> Any:
        return do.picked(window, do.load(do.at(picks, tap * ARM_BYTES), do.bytes))

    if do.size <= ARM_BYTES:
        return [pick(tap) for tap in range(TAPS)]
    first, last = pick(0), pick(2)
    return [first, do.rearrange(first, last, range(GROUP, 3 * GROUP)), last]


def _arm_sums(do: Instructions, totals: list[Any]) -> list[Any]:
    """One number for each arm in the vectors. Neighbours are added, two vectors at a time, until each has one lane."""
    builder, count = do.builder, do.sums.count
    lanes = min(do.size, ARM_BYTES) // 4
    arms = len(totals) * count // lanes
    totals = [builder.ashr(total, do.sums([do.chip_shift] * count)) for total in totals]
    while lanes := lanes // 2:
        totals = [
            builder.add(*(do.rearrange(*pair, range(odd, 2 * count, 2)) for odd in (0, 1)))
            for pair in zip_longest(totals[::2], totals[1::2], fillvalue=totals[-1])
        ]
    sums = [builder.extract_element(totals[arm // count], I32(arm % count)) for arm in range(arms)]
    return [builder.sext(each, I64) for each in sums]


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    from numba import types
    from numba.core import cgutils

    samples, first_group, groups, carrier, carrier_phase, carrier_step = arguments[:6]
    store, code, code_phase, code_step, data_offset = arguments[6:]
    has_data = signature.args[-1] != types.none
    carrier_type, code_type = signature.args[3], signature.args[7]
    chosen = instructions.instruction_set()
    assert chosen is not None
    do = chosen.writer(builder, chosen.vector_bytes)
    data = context.make_array(signature.args[0])(context, builder, samples).data
    data = do.at(data, builder.mul(first_group, I64(ARM_BYTES)))
    rows, picks = do.at(carrier, carrier_type.offset("rows")), do.at(code, code_type.offset(do.picks_field))
    chips = do.at(context.make_array(signature.args[6])(context, builder, store).data, -WINDOW_LEAD)
    chips = do.at(chips, do.load(do.at(code, code_type.offset("first_chip")), I64))
    second_half_shift = do.load(do.at(code, code_type.offset("second_half_shift")), I64)
    part_bytes = min(do.size, ARM_BYTES)

    def add_part(iq: Any, waves: Any, window: Any, shift: Any | None, picks: Any, totals: list[Any]) -> None:
        """As much of a group as fits a vector."""
        arms, replicas = do.wiped(iq, waves), _replicas(do, do.window(window, shift), picks)
        if has_data:
            prompt_picks = do.repeated(do.at(picks, ARM_BYTES), part_bytes)
            replicas.append(do.picked(do.window(do.at(window, data_offset), shift), prompt_picks))
        for total, (replica, arm) in zip(totals, product(replicas, arms), strict=True):
            builder.store(do.with_products(builder.load(total), arm, replica), total)

    def add_group(group: Any, shift: Any | None, totals: list[Any]) -> None:
        iq = do.at(data, builder.mul(group, I64(ARM_BYTES)))
        phase = builder.add(carrier_phase, builder.mul(group, carrier_step))
        waves = _row(do, rows, phase, CARRIER_BITS, 2 * ARM_BYTES)
        phase = builder.add(code_phase, builder.mul(group, code_step))
        tap_picks = _row(do, picks, phase, FRACTION_BITS, (TAPS + 1) * ARM_BYTES)
        window = do.at(chips, builder.ashr(phase, I64(32)))
        if part_bytes == ARM_BYTES:
            add_part(iq, waves, window, shift, tap_picks, totals)
            return
        for start, own in ((0, window), (part_bytes, window if shift is None else do.at(window, shift))):
            add_part(do.at(iq, start), do.at(waves, start), own, None, do.at(tap_picks, start), totals)

    # Six or eight sums in flight at every width, so that none waits for its last addition.
    stride = do.size // part_bytes
    sets = [
        [cgutils.alloca_once_value(builder, do.sums(None)) for _ in range((TAPS + has_data) * 2 // stride)]
        for _ in range(stride)
    ]
    rounds = builder.udiv(groups, I64(stride))
    with builder.if_else(builder.icmp_signed("==", second_half_shift, I64(0))) as branches:
        for branch, shift in zip(branches, (None, second_half_shift), strict=True):
            with branch, cgutils.for_range(builder, rounds) as loop:
                for offset, totals in enumerate(sets):
                    add_group(builder.add(builder.mul(loop.index, I64(stride)), I64(offset)), shift, totals)
    if stride > 1:
        with cgutils.for_range(builder, groups, start=builder.mul(rounds, I64(stride))) as loop:
            add_group(loop.index, second_half_shift, sets[0])

    sums = _arm_sums(do, [reduce(builder.add, map(builder.load, parts)) for parts in zip(*sets, strict=True)])
    if stride > 1:  # each Q arm met the next tap's replica
        sums[1:6:2] = sums[5:6] + sums[1:5:2]
    return context.make_tuple(builder, signature.return_type, sums if has_data else [*sums, I64(0), I64(0)])
