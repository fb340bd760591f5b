"""The low-density parity-check codes of CNAV-2 (binary) and of B-CNAV1 and B-CNAV2 (64-ary).

All have rate 1/2 and send their data first. Both decoders are belief propagation with no approximation.
They take one check after another, which needs half the iterations of taking all at once.
"""

import math
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import fast_kernel, kernel
from gnssrx.navigation.coding.bits import Symbols, from_flags, hard_bits, to_symbols
from gnssrx.navigation.coding.galois import Elements, galois_field
from gnssrx.navigation.coding.parity import Check

_ITERATIONS = 50
_GF64_POLYNOMIAL = 0b1000011
_ELEMENT_BITS, _ELEMENTS = 6, 64
_LEAST_PROBABILITY = 1e-12
"""Keeps rounding errors from making anything certain."""


@cache
def _table(name: str) -> list[list[int]]:
    lines = Path(__file__).with_name("ldpc.txt").read_text().split(f"[{name}]\n")[1].split("[")[0]
    return [[int(word) for word in line.split()] for line in lines.splitlines()]


class BinaryLdpc:
    def __init__(self, name: str, bits: int) -> None:
        self._name, self.bits = name, bits

    @cached_property
    def checks(self) -> list[Check]:
        return [Check(row) for row in _table(self._name)]

    def encode(self, bits: int) -> Symbols:
        parity = np.array([(row & bits).bit_count() & 1 for row in self._generator], dtype=bool)
        return to_symbols(bits << self.bits | from_flags(parity), 2 * self.bits)

    def decode(self, llr: Floats) -> int | None:
        """The data, if a code word is found. `llr` is in nats, and positive for logic 0."""
        beliefs = np.array(llr, dtype=np.float64)
        return hard_bits(beliefs[: self.bits]) if _propagate_bits(*self._edges, beliefs) else None

    @cached_property
    def _edges(self) -> tuple[Elements, Elements]:
        places = [check.places for check in self.checks]
        return np.cumsum([0, *map(len, places)]), np.concatenate(places)

    @cached_property
    def _generator(self) -> list[int]:
        """For each parity bit, the data bits whose sum it is. Gauss-Jordan on the checks gives them."""
        matrix = np.zeros((self.bits, 2 * self.bits), dtype=np.uint8)
        for row, check in zip(matrix, self.checks, strict=True):
            row[check.places] = 1
        rows = np.packbits(matrix, axis=1)
        for index in range(self.bits):
            byte, bit = divmod(self.bits + index, 8)
            having = np.flatnonzero(rows[:, byte] & 0x80 >> bit)
            pivot = having[having >= index][0]
            rows[having[having != pivot]] ^= rows[pivot]
            rows[[index, pivot]] = rows[[pivot, index]]
        return [int.from_bytes(row.tobytes()) >> 8 * len(row) - self.bits for row in rows]


class Ldpc64(BinaryLdpc):
    """Six bits, the highest first, are an element of GF(64). The encoder works on the code's binary image."""

    @cached_property
    def checks(self) -> list[Check]:
        columns, multiples = (each.tolist() for each in self._edges)
        return [
            Check(
                [
                    _ELEMENT_BITS * (column + 1) - 1 - bit
                    for column, times in zip(row_columns, row_multiples, strict=True)
                    for bit in range(_ELEMENT_BITS)
                    if times[1 << bit] >> result_bit & 1
                ]
            )
            for row_columns, row_multiples in zip(columns, multiples, strict=True)
            for result_bit in range(_ELEMENT_BITS)
        ]

    def decode(self, llr: Floats) -> int | None:
        signs = 1 - 2 * (np.arange(_ELEMENTS)[:, None] >> np.arange(_ELEMENT_BITS - 1, -1, -1) & 1)
        logs = llr.reshape(-1, _ELEMENT_BITS) @ signs.T / 2
        beliefs = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), math.log(_LEAST_PROBABILITY)))
        if not _propagate_elements(*self._edges, beliefs):
            return None
        return hard_bits(signs[beliefs.argmax(axis=1)].ravel()[: self.bits])

    @cached_property
    def _edges(self) -> tuple[Elements, Elements]:
        """The columns of each check, and the product of the matrix's entry there with every element."""
        columns, entries = np.hsplit(np.array(_table(self._name)), 2)
        return columns.copy(), galois_field(_GF64_POLYNOMIAL).products[entries]


CNAV2_SUBFRAME_2, CNAV2_SUBFRAME_3 = BinaryLdpc("cnav2-subframe2", 600), BinaryLdpc("cnav2-subframe3", 274)
BCNAV1_SUBFRAME_2, BCNAV1_SUBFRAME_3 = Ldpc64("bcnav1-subframe2", 600), Ldpc64("bcnav1-subframe3", 264)
BCNAV2 = Ldpc64("bcnav2", 288)


@kernel
def _propagate_bits(starts: Elements, places: Elements, beliefs: Floats) -> bool:
    """Update each bit's log-likelihood ratio until all checks hold, and tell whether they do."""
    told, soft = np.zeros(len(places)), np.zeros(len(places))
    for _ in range(_ITERATIONS):
        for check in range(len(starts) - 1):
            product = 1.0
            for edge in range(starts[check], starts[check + 1]):
                beliefs[places[edge]] -= told[edge]
                soft[edge] = 1 - 2 / (math.exp(min(beliefs[places[edge]], 50.0)) + 1)  # tanh of half
                told[edge] = product  # of the edges before this one; those after it follow below
                product *= soft[edge]
            product = 1 - _LEAST_PROBABILITY
            for edge in range(starts[check + 1] - 1, starts[check] - 1, -1):
                others = told[edge] * product
                told[edge] = math.log((1 + others) / (1 - others))
                beliefs[places[edge]] += told[edge]
                product *= soft[edge]
        failed = 0
        for check in range(len(starts) - 1):
            product = 1.0
            for edge in range(starts[check], starts[check + 1]):
                product *= beliefs[places[edge]]
            failed += product <= 0
        if not failed:
            return True
    return False


@fast_kernel
def _propagate_elements(columns: Elements, multiples: Elements, beliefs: Floats) -> bool:
    """Update the probabilities of each element's 64 values until all checks hold, and tell whether they do.

    The distribution of a sum in GF(64) is a convolution, which the Walsh-Hadamard transform makes a product.
    """
    checks, degree = columns.shape
    told = np.ones((checks, degree, _ELEMENTS))
    spectra, others = np.ones((degree, _ELEMENTS)), np.ones((degree, _ELEMENTS))
    for _ in range(_ITERATIONS):
        for check in range(checks):
            for edge in range(degree):
                column, total = columns[check, edge], 0.0
                for value in range(_ELEMENTS):
                    beliefs[column, value] /= told[check, edge, value]
                    total += beliefs[column, value]
                for value in range(_ELEMENTS):
                    beliefs[column, value] /= total
                    spectra[edge, multiples[check, edge, value]] = beliefs[column, value]
            _hadamard(spectra)
            for edge in range(degree):
                for value in range(_ELEMENTS):
                    others[edge, value] = 1 / _ELEMENTS
                for step in range(1, degree):
                    for value in range(_ELEMENTS):
                        others[edge, value] *= spectra[(edge + step) % degree, value]
            _hadamard(others)
            for edge in range(degree):
                for value in range(_ELEMENTS):
                    probability = max(others[edge, multiples[check, edge, value]], _LEAST_PROBABILITY)
                    told[check, edge, value] = probability
                    beliefs[columns[check, edge], value] *= probability
        if _all_hold(columns, multiples, beliefs):
            return True
    return False


@fast_kernel
def _hadamard(rows: Floats) -> None:
    for row in range(len(rows)):
        for stage in range(_ELEMENT_BITS):
            span = 1 << stage
            for pair in range(_ELEMENTS // 2):
                low = pair + (pair & -span)
                first, second = rows[row, low], rows[row, low + span]
                rows[row, low], rows[row, low + span] = first + second, first - second


@fast_kernel
def _all_hold(columns: Elements, multiples: Elements, beliefs: Floats) -> bool:
    for check in range(len(columns)):
        total = 0
        for edge in range(columns.shape[1]):
            column, best = columns[check, edge], 0
            for value in range(_ELEMENTS):
                if beliefs[column, value] > beliefs[column, best]:
                    best = value
            total ^= multiples[check, edge, best]
        if total:
            return False
    return True
