"""The three steps of the correlator in each family of vector instructions: carrier wipe-off, look-up and summing.

A vector holds 16-bit words, one for each sample. 16 bytes take half a group, and 32 bytes a whole one. 64 bytes take
a group's I and Q arms side by side. Every family gives exactly the same sums.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir

from gnssrx.core.machine_code import processor_family, processor_features
from gnssrx.correlation.replica import CARRIER_OFFSET, GROUP, WINDOW_CHIPS

I8, I16, I32, I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
ARM_BYTES = 2 * GROUP

_X86_NAMES = {
    16: ("ssse3.pmadd.ub.sw.128", "ssse3.pshuf.b.128", "sse2.pmadd.wd"),
    32: ("avx2.pmadd.ub.sw", "avx2.pshuf.b", "avx2.pmadd.wd"),
    64: ("avx512.pmaddubs.w.512", "avx512.pshuf.b.512", "avx512.pmaddw.d.512"),
}


class Instructions(ABC):
    """Writes LLVM's instructions on vectors of one size."""

    picks_field = "picks"
    """The table of a `CodeTable` that `picked` reads."""
    chip_shift = 8
    """`picked` gives each chip shifted up by so many bits."""

    def __init__(self, builder: Any, size: int) -> None:
        self.builder, self.size = builder, size
        self.bytes, self.words = ir.VectorType(I8, size), ir.VectorType(I16, size // 2)
        self.sums = ir.VectorType(I32, size // 4)

    @abstractmethod
    def wiped(self, samples: Any, waves: Any) -> list[Any]:
        """The I and Q arms, from pointers to the samples and to their place in the carrier's row."""

    def window(self, chips: Any, second_half_shift: Any | None = None) -> Any:
        """The chips from a pointer on, ready for `picked`. A group's second half may have a window of its own."""
        window = self.repeated(chips, WINDOW_CHIPS)
        if second_half_shift is None:
            return window
        second = self.repeated(self.at(chips, second_half_shift), WINDOW_CHIPS)
        places = [place + place // WINDOW_CHIPS % 2 * self.size for place in range(self.size)]
        return self.rearrange(window, second, places)

    @abstractmethod
    def picked(self, window: Any, picks: Any) -> Any:
        """Each sample's chip."""

    def with_products(self, total: Any, first: Any, second: Any) -> Any:
        """Each lane of the total gains two products of words. This is x86's way, which LLVM fuses where it can."""
        products = self.call(f"x86.{_X86_NAMES[self.size][2]}", self.sums, first, second)
        return self.builder.add(total, products)

    def turned(self, i: Any, q: Any, cosine: Any, sine: Any) -> list[Any]:
        """(i + jq)(cosine - j sine)."""
        add, subtract, multiply = self.builder.add, self.builder.sub, self.builder.mul
        return [add(multiply(i, cosine), multiply(q, sine)), subtract(multiply(q, cosine), multiply(i, sine))]

    def call(self, name: str, result: Any, *values: Any) -> Any:
        from numba.core import cgutils

        kind = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}")
        return self.builder.call(function, values)

    def at(self, pointer: Any, offset: Any) -> Any:
        offset = I64(offset) if isinstance(offset, int) else offset
        return self.builder.gep(self.builder.bitcast(pointer, I8.as_pointer()), [offset])

    def load(self, pointer: Any, kind: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, kind.as_pointer()), align=1)

    def rearrange(self, first: Any, second: Any, places: Any) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(I32, len(places))(list(places)))

    def repeated(self, pointer: Any, count: int) -> Any:
        """So many bytes, again and again until the vector is full."""
        loaded = self.load(pointer, ir.VectorType(I64, count // 8))
        places = [place % (count // 8) for place in range(self.size // 8)]
        return self.builder.bitcast(self.rearrange(loaded, loaded, places), self.bytes)


class _Shuffling(Instructions):
    """SSSE3, AVX2 and AVX-512, which multiply bytes and shuffle them."""

    def __init__(self, builder: Any, size: int) -> None:
        super().__init__(builder, size)
        self._multiply, self._shuffle, _ = _X86_NAMES[size]
        # The constant's value is hidden, or LLVM would load it anew in every round.
        hide = ir.FunctionType(self.bytes, [self.bytes]), "", "=x,0"
        self._offsets = builder.asm(*hide, [self.bytes([CARRIER_OFFSET] * size)], False)

    def wiped(self, samples: Any, waves: Any) -> list[Any]:
        """The multiplier wants one unsigned side, so the carrier is raised, and that taken off again."""
        iq = self.repeated(samples, min(self.size, ARM_BYTES))
        starts = (0,) if self.size > ARM_BYTES else (0, ARM_BYTES)
        excess, *arms = (
            self.call(f"x86.{self._multiply}", self.words, factors, iq)
            for factors in (self._offsets, *(self.load(self.at(waves, each), self.bytes) for each in starts))
        )
        return [self.builder.sub(arm, excess) for arm in arms]

    def picked(self, window: Any, picks: Any) -> Any:
        return self.builder.bitcast(self.call(f"x86.{self._shuffle}", self.bytes, window, picks), self.words)


class _Sse2(Instructions):
    """It can neither multiply bytes nor shuffle them. So a window becomes bits, of which each sample tests one."""

    picks_field, chip_shift = "pick_bits", 0

    def wiped(self, samples: Any, waves: Any) -> list[Any]:
        builder, iq, wave = self.builder, self.load(samples, self.words), self.load(waves, self.words)
        eight, low, offset = (self.words([each] * self.words.count) for each in (8, 255, CARRIER_OFFSET))
        i, q = builder.ashr(builder.shl(iq, eight), eight), builder.ashr(iq, eight)
        cosine, sine = builder.and_(wave, low), builder.lshr(wave, eight)
        return self.turned(i, q, builder.sub(cosine, offset), builder.sub(sine, offset))

    def window(self, chips: Any, second_half_shift: Any | None = None) -> Any:
        """Which chips are +1, and which are -1. Those of a code that shares its time with another may be 0."""
        builder, window, blank = self.builder, self.load(chips, self.bytes), self.words(None)
        bits = [builder.bitcast(builder.icmp_signed(sign, window, self.bytes(None)), I16) for sign in "><"]
        firsts = [builder.insert_element(blank, each, I32(0)) for each in bits]
        return [self.rearrange(each, blank, [0] * blank.type.count) for each in firsts]

    def picked(self, window: Any, picks: Any) -> Any:
        builder, picks = self.builder, self.builder.bitcast(picks, self.words)
        tests = [builder.icmp_unsigned("==", builder.and_(bits, picks), self.words(None)) for bits in window]
        return builder.sub(*(builder.sext(is_clear, self.words) for is_clear in tests))


class _Neon(Instructions):
    """Its loads part I from Q, and its multiplications widen."""

    def wiped(self, samples: Any, waves: Any) -> list[Any]:
        builder, offsets = (
            self.builder,
            ir.VectorType(I8, self.words.count)([CARRIER_OFFSET] * self.words.count),
        )
        i, q, cosine, sine = (
            self.rearrange(pairs, pairs, range(odd, self.size, 2))
            for pairs in (self.load(samples, self.bytes), self.load(waves, self.bytes))
            for odd in (0, 1)
        )
        factors = i, q, builder.sub(cosine, offsets), builder.sub(sine, offsets)
        return self.turned(*(builder.sext(each, self.words) for each in factors))

    def picked(self, window: Any, picks: Any) -> Any:
        return self.builder.bitcast(
            self.call("aarch64.neon.tbl1.v16i8", self.bytes, window, picks), self.words
        )

    def with_products(self, total: Any, first: Any, second: Any) -> Any:
        count = self.sums.count
        for half in (range(count), range(count, 2 * count)):
            halves = (self.rearrange(each, each, half) for each in (first, second))
            total = self.builder.add(total, self.call("aarch64.neon.smull.v4i32", self.sums, *halves))
        return total


class InstructionSet(NamedTuple):
    name: str
    vector_bytes: int
    writer: type[Instructions]


@cache
def instruction_set() -> InstructionSet | None:
    """The best one of the processor that numba compiles for. None unless that is 64-bit x86 or ARM."""
    if processor_family() == "aarch64":
        return InstructionSet("NEON", 16, _Neon)
    if processor_family() != "x86_64":
        return None
    features = set(processor_features().split(","))
    # VBMI is not used, but the processors from before it slow their clock for wide vectors.
    if features >= {"+avx2", "+avx512bw", "+avx512vbmi"}:
        return InstructionSet("AVX-512", 64, _Shuffling)
    if "+avx2" in features:
        return InstructionSet("AVX2", 32, _Shuffling)
    return (
        InstructionSet("SSSE3", 16, _Shuffling) if "+ssse3" in features else InstructionSet("SSE2", 16, _Sse2)
    )
