"""The navigation messages in a u-blox receiver's RXM-SFRBX, and in the RXM-SFRB of its older models."""

import struct
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Bools, Ints
from gnssrx.core.satellites import satellite_name
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.formats.logs.ubx import (
    GNSS_SYSTEMS,
    RXM_RAW,
    RXM_RAWX,
    RXM_SFRB,
    RXM_SFRBX,
    UbxMessage,
    inav_page,
    measurement_time,
)
from gnssrx.navigation.ephemeris import IonosphereRecord, NavigationRecord, SbasMessage
from gnssrx.navigation.messages import galileo, lnav
from gnssrx.navigation.messages.assembly import (
    Assembler,
    BeidouAssembler,
    CnavAssembler,
    CodedAssembler,
    GlonassAssembler,
    InavAssembler,
    LnavAssembler,
    Records,
)
from gnssrx.navigation.messages.fields import join

ORBIT_KINDS = (RXM_SFRBX, RXM_SFRB, RXM_RAWX, RXM_RAW)
"""The measurements are needed for their date."""

_MOST_UNDATED = 2000
_SFRB_BYTES = 42
_SBAS_PRNS = range(120, 159)
_Words = Sequence[int]


class _Stream(NamedTuple):
    """What reads one signal's message, and how its bits lie in the words."""

    add: Callable[[int, GpsTime], Records]
    bits: Callable[[_Words], int]
    words: struct.Struct


def may_hold_orbits(raw: NDArray[np.uint8], starts: Ints) -> Bools:
    """A `UbxFramer`'s sieve. Over half of a log's RXM-SFRBX have almanacs or nothing, which their first word shows."""
    number, gnss_id, signal_id, high_byte = (raw.take(starts + place, mode="clip") for place in (3, 6, 8, 17))
    is_idle = (gnss_id == 2) & (signal_id != 3) & ((high_byte < 1) | (high_byte > 5))  # I/NAV's word type
    is_idle |= (gnss_id == 6) & (high_byte >> 3 > 4)  # GLONASS's string number
    return np.asarray((number != RXM_SFRBX[1]) | ~is_idle)


def _lnav(words: _Words, parity_bits: int = 6) -> int:
    """0 for a page of almanacs or the like."""
    if words[1] >> parity_bits + 2 & 7 > 3 and words[2] >> parity_bits + 16 & 63 != lnav.IONOSPHERE_PAGE:
        return 0
    bits = 0
    for word in words:
        bits = bits << 24 | word >> parity_bits & 0xFFFFFF
    return bits


class _CheckedLnav:
    """As `_lnav`, or 0 for a subframe with wrong parity. About one in 600 has that, and would give a wrong orbit.

    Parity counts only once it has held, since u-blox does not promise to pass it on.
    """

    def __init__(self) -> None:
        self._sound: deque[_Words] = deque(maxlen=4)

    def __call__(self, words: _Words) -> int:
        if (bits := _lnav(words)) and (body := words[2:]) not in self._sound:
            if _has_parity(body):
                self._sound.append(body)
            elif self._sound:
                return 0
        return bits


def _has_parity(words: _Words) -> bool:
    """Of words 3 to 10. The receiver has inverted those whose data were sent inverted, with their parity."""
    sent = 0
    for word in words:
        is_inverted, sent = sent & 1, lnav.encode_word(word >> 6 & 0xFFFFFF, sent)
        if (sent ^ word) & 63 != 63 * is_inverted:
            return False
    return True


def _d1d2(words: _Words) -> int:
    """The receiver has undone the interleaving, and put each word's check bits last."""
    return (words[0] >> 4 & 0x3FFFFFF) << 198 | join([word >> 8 & 0x3FFFFF for word in words[1:]], 22)


def _glonass(words: _Words) -> int:
    return words[0] << 53 | words[1] << 21 | words[2] >> 11


def _leading(count: int, words: _Words) -> int:
    return int.from_bytes(struct.pack(f">{len(words)}I", *words)) >> 32 * len(words) - count


def _old_sbas(words: _Words) -> int:
    """The last 26 bits are at the low end of their word."""
    return _leading(224, words) << 26 | words[7] & 0x3FFFFFF


def _sbas_assembler(prn: int) -> Assembler:
    from gnssrx.navigation.messages.sbas import SbasAssembler

    return SbasAssembler(satellite_name("S", prn - SYSTEMS["S"].prn_offset))


def _stream(gnss_id: int, sv_id: int, signal_id: int, frequency_id: int) -> _Stream | None:
    """None if this signal's message is not read."""
    system = GNSS_SYSTEMS.get(gnss_id, "")
    name = satellite_name(system, sv_id)
    assembler: Assembler
    bits: Callable[[_Words], int]
    match system, signal_id:
        case "R", _ if frequency_id <= 13:
            assembler, bits, count = GlonassAssembler(frequency_id - 7), _glonass, 3
        case "S", 0 if sv_id in _SBAS_PRNS:
            assembler, bits, count = _sbas_assembler(sv_id), partial(_leading, 250), 8
        case _ if not 1 <= sv_id <= 63:
            return None
        case ("G" | "J", 0) | ("J", 12):
            assembler, bits, count = LnavAssembler(name), _CheckedLnav(), 10
        case ("G", 3 | 4) | ("J", 4 | 5):
            assembler, bits, count = CnavAssembler(name, "cnav-l2c"), partial(_leading, 300), 10
        case ("G", 6) | ("J", 8):
            assembler, bits, count = CnavAssembler(name, "cnav"), partial(_leading, 300), 10
        case "E", 0 | 1 | 5:
            source = galileo.FROM_E5B if signal_id == 5 else galileo.FROM_E1B
            assembler, bits, count = InavAssembler(name, source), inav_page, 8
        case "E", 3:
            assembler, bits, count = CodedAssembler(name, "fnav"), partial(_leading, 238), 8
        case "C", 0 | 1 | 2 | 3 | 4 | 10:
            assembler, bits, count = BeidouAssembler(name), _d1d2, 10
        case "C", 8:
            assembler, bits, count = CodedAssembler(name, "bcnav2"), partial(_leading, 288), 9
        case _:
            return None
    return _Stream(assembler.add, bits, struct.Struct(f"<8x{count}I"))


class UbxOrbits:
    """Give it a log's messages in their order, and get the records that they complete."""

    def __init__(self) -> None:
        self._now: GpsTime | None = None
        self._undated: deque[UbxMessage] = deque(maxlen=_MOST_UNDATED)
        self._streams: dict[bytes, _Stream | None] = {}

    def decode(self, messages: Sequence[UbxMessage]) -> list[NavigationRecord]:
        records: list[NavigationRecord] = []
        streams, now = self._streams, self._now
        for message in messages:
            kind, payload = message
            if kind == RXM_SFRBX and len(payload) >= 8:
                key = payload[:4]
            elif kind == RXM_SFRB and len(payload) == _SFRB_BYTES:
                key = payload[1:2]
            else:
                now = self._now = measurement_time(message) or now
                if now and self._undated:
                    undated = list(self._undated)
                    self._undated.clear()
                    # An SBAS message does not tell its own time, so one from before the first epoch is of no use.
                    records += (each for each in self.decode(undated) if not isinstance(each, SbasMessage))
                continue
            if now is None:
                self._undated.append(message)
                continue
            if key not in streams:
                streams[key] = _stream(*key) if kind == RXM_SFRBX else _old_stream(key[0])
            if stream := streams[key]:
                add, bits, words = stream
                if len(payload) >= words.size and (found := add(bits(words.unpack_from(payload)), now)):
                    records += (_dated(each, now) for each in found if each)
        return records


def _dated(record: NavigationRecord, now: GpsTime) -> NavigationRecord:
    """The ionosphere's coefficients change in the course of a long log."""
    return replace(record, transmitted=now) if isinstance(record, IonosphereRecord) else record


def _old_stream(prn: int) -> _Stream | None:
    """RXM-SFRB has GPS's words without their parity."""
    if prn in _SBAS_PRNS:
        return _Stream(_sbas_assembler(prn).add, _old_sbas, struct.Struct("<2x8I"))
    if not 1 <= prn <= 32:
        return None
    assembler = LnavAssembler(satellite_name("G", prn))
    return _Stream(assembler.add, partial(_lnav, parity_bits=0), struct.Struct("<2x10I"))
