"""The signals that the receiver knows."""

from collections.abc import Iterable

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import unknown_name
from gnssrx.core.satellites import carrier_hz, is_beidou_geostationary, satellite_name
from gnssrx.signals.codes import (
    Chips,
    beidou_b1i_code,
    ca_code,
    chips_from_bits,
    galileo_e1_code,
    glonass_code,
)
from gnssrx.signals.signal import Signal, Transmission

_QZSS_PRN_OFFSET = 192


def _overlay(bits: str) -> Chips:
    return chips_from_bits([int(bit) for bit in bits])


def _ca(signal: Signal, number: int) -> Transmission:
    prn = number + (_QZSS_PRN_OFFSET if signal.system == "J" else 0)
    label = satellite_name(signal.system, number)
    return Transmission(signal, number, label, L1_HZ, ca_code(prn), _overlay("0" * 20), "lnav")


def _galileo(signal: Signal, number: int) -> Transmission:
    # The ICD subtracts the pilot from the data component; that sign goes with the secondary code.
    overlay = -_overlay("0011100000001010110110010")
    pilot, data = galileo_e1_code("c", number), galileo_e1_code("b", number)
    return Transmission(signal, number, satellite_name("E", number), L1_HZ, pilot, overlay, "inav", data)


def _glonass(signal: Signal, channel: int) -> Transmission:
    # A symbol is half of a meander-coded bit.
    frequency_hz = carrier_hz("R", "1", channel)
    overlay = _overlay("0" * 10)
    return Transmission(signal, channel, f"R{channel:+d}", frequency_hz, glonass_code(), overlay, "glonass")


def _beidou(signal: Signal, number: int) -> Transmission:
    bits, message = ("00", "d2") if is_beidou_geostationary(number) else ("00000100110101001110", "d1")
    label, code = satellite_name("C", number), beidou_b1i_code(number)
    return Transmission(signal, number, label, signal.carrier_hz, code, _overlay(bits), message)


GPS_L1CA = Signal("gps-l1ca", "G", "1C", L1_HZ, 1.023e6, 1023, tuple(range(1, 33)), _ca)
GALILEO_E1 = Signal("galileo-e1", "E", "1C", L1_HZ, 1.023e6, 4092, tuple(range(1, 37)), _galileo, (1, -1))
GLONASS_L1 = Signal(
    "glonass-l1", "R", "1C", carrier_hz("R", "1", 0), 511e3, 511, tuple(range(-7, 7)), _glonass
)
BEIDOU_B1I = Signal(
    "beidou-b1i", "C", "2I", carrier_hz("C", "2"), 2.046e6, 2046, tuple(range(1, 64)), _beidou
)
QZSS_L1CA = Signal("qzss-l1ca", "J", "1C", L1_HZ, 1.023e6, 1023, tuple(range(1, 11)), _ca)

SIGNALS = {signal.name: signal for signal in (GPS_L1CA, GALILEO_E1, GLONASS_L1, BEIDOU_B1I, QZSS_L1CA)}


def signals_named(names: str | Iterable[str]) -> tuple[Signal, ...]:
    """Signals from their names, given one by one or separated by commas."""
    found: dict[str, Signal] = {}
    for text in names.split(",") if isinstance(names, str) else names:
        name = text.strip().lower()
        if name not in SIGNALS:
            raise unknown_name("signal", name, SIGNALS)
        found[name] = SIGNALS[name]
    return tuple(found.values())
