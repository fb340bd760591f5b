"""The signals that the bounds know by name: those that we receive, further ones, and free designs."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gnssrx.bounds.codes import LENGTH, e5_code, l2c_code, l5_code, random_code
from gnssrx.bounds.waveforms import Component, Waveform
from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError, unknown_name
from gnssrx.signals.catalogue import GALILEO_E1, SIGNALS
from gnssrx.signals.codes import Chips
from gnssrx.signals.signal import Signal

_BASE_HZ = 1.023e6
_L2_HZ, _L5_HZ, _E5_HZ, _E5B_HZ, _B3_HZ, _E6_HZ = (n * _BASE_HZ for n in (1200, 1150, 1165, 1180, 1240, 1250))

_DESIGNS = {"bpsk": "bpsk(n)", "boc": "boc(m,n)", "boccos": "boccos(m,n)", "altloc": "altloc(p,q,w)"}
_DESIGN = re.compile(rf"({'|'.join(_DESIGNS)})\(([^()]*)\)")


def received_waveform(signal: Signal) -> Waveform:
    """The code that the receiver tracks, with its subcarrier."""
    sent = signal.transmission(1 if 1 in signal.numbers else signal.numbers[0])
    steps, halves = sent.shaped(sent.code).astype(float), len(signal.subcarrier)
    offset_hz = signal.chip_rate_hz * halves / 2 if halves > 1 else 0.0
    return Waveform(
        signal.name, signal.carrier_hz, signal.period_s, (Component(steps),), signal.chip_rate_hz, offset_hz
    )


def _bpsk(code: Chips, carrier_hz: float, period_s: float = 1e-3) -> Waveform:
    return Waveform("", carrier_hz, period_s, (Component(code.astype(float)),), len(code) / period_s)


def _l2c(milliseconds: int = 20) -> Waveform:
    """CM and CL take turns, chip by chip."""
    chips = np.column_stack([l2c_code("moderate"), l2c_code("long")]).ravel()
    return _bpsk(chips[: 1023 * milliseconds], _L2_HZ, milliseconds * 1e-3)


def _cboc() -> Waveform:
    """The E1 pilot as it is sent: BOC(1,1) minus BOC(6,1), with 1/11 of the power in the latter."""
    chip = math.sqrt(10 / 11) * np.repeat([1, -1], 6) - math.sqrt(1 / 11) * np.tile([1, -1], 6)
    steps = np.outer(GALILEO_E1.transmission(1).code, chip).ravel()
    return replace(received_waveform(GALILEO_E1), components=(Component(steps),))


def _altboc() -> Waveform:
    """Constant-envelope AltBOC(15,10) (Galileo OS SIS ICD): four codes, and their products that level it."""
    a_i, a_q, b_i, b_q = (np.repeat(e5_code(name), 12) for name in ("a-i", "a-q", "b-i", "b-q"))
    high, low = (math.sqrt(2) + 1) / 2, (1 - math.sqrt(2)) / 2
    single, product = np.array([high, 0.5, -0.5, -high]), np.array([low, 0.5, -0.5, -low])

    def sideband(half_cycle: np.ndarray, sign: int) -> np.ndarray:
        cycle = np.r_[half_cycle, half_cycle[::-1]]
        return np.resize(cycle + sign * 1j * np.roll(cycle, 2), 12 * LENGTH)

    every = a_i * a_q * b_i * b_q  # times one code, this is the product of the other three
    lower = (a_i + 1j * a_q) * (sideband(single, -1) + every * sideband(product, -1))
    upper = (b_i + 1j * b_q) * (sideband(single, 1) + every * sideband(product, 1))
    return Waveform(
        "", _E5_HZ, 1e-3, (Component((lower + upper) / math.sqrt(8)),), 10 * _BASE_HZ, 15 * _BASE_HZ
    )


def _altloc(lower: Waveform, upper: Waveform) -> Waveform:
    """Two signals of equal power as one, about the frequency half way between them (Medina 2022, 1.2)."""
    half_hz = (upper.carrier_hz - lower.carrier_hz) / 2
    components = tuple(
        Component(steps / math.sqrt(2), offset_hz + shift_hz)
        for side, shift_hz in ((lower, -half_hz), (upper, half_hz))
        for steps, offset_hz in side.components
    )
    chip_rate_hz = max(lower.chip_rate_hz, upper.chip_rate_hz)
    offset_hz = half_hz + max(lower.lobe_offset_hz, upper.lobe_offset_hz)
    return Waveform("", lower.carrier_hz + half_hz, lower.period_s, components, chip_rate_hz, offset_hz)


def _stand_in(name: str, chips_per_ms: int, carrier_hz: float) -> Waveform:
    return _bpsk(random_code(name, chips_per_ms), carrier_hz)


def _e5a() -> Waveform:
    return _bpsk(e5_code("a-q"), _L5_HZ)


def _e5b() -> Waveform:
    return _bpsk(e5_code("b-q"), _E5B_HZ)


_e6b, _b3a = partial(_stand_in, "e6b", 5115, _E6_HZ), partial(_stand_in, "b3a", LENGTH, _B3_HZ)
_b2a, _b2b = partial(_stand_in, "b2a", LENGTH, _L5_HZ), partial(_stand_in, "b2b", LENGTH, _E5B_HZ)

_NAMED: dict[str, Callable[[], Waveform]] = {
    **{name: partial(received_waveform, signal) for name, signal in SIGNALS.items()},
    "gps-l2c": _l2c,
    "gps-l5": lambda: _bpsk(l5_code(), _L5_HZ),
    "galileo-e1-cboc": _cboc,
    "galileo-e5a": _e5a,
    "galileo-e5b": _e5b,
    "galileo-e5": _altboc,
    "galileo-e5-altloc": lambda: _altloc(_e5a(), _e5b()),
    "gps-l5+l2c": lambda: _altloc(_bpsk(l5_code(), _L5_HZ), _l2c(1)),
    "galileo-e5a+e6b": lambda: _altloc(_e5a(), _e6b()),
    "galileo-e5+e6b": lambda: _altloc(_altloc(_e5a(), _e5b()), _e6b()),
    "beidou-b2a+b3a": lambda: _altloc(_b2a(), _b3a()),
    "beidou-b2+b3a": lambda: _altloc(_altloc(_b2a(), _b2b()), _b3a()),
}
_ALIASES = {"boc": "boc(1,1)", "cboc": "galileo-e1-cboc", "altboc": "galileo-e5", "gps-l2c+l5": "gps-l5+l2c"}

NAMES = (*_NAMED, *_DESIGNS.values())


def waveform_named(name: str) -> Waveform:
    """A signal such as "gps-l5", or a design on L1 such as "boc(10,5)", in multiples of 1.023 MHz."""
    key = name.lower().replace(" ", "")
    key = _ALIASES.get(key, key)
    if key in _NAMED:
        return replace(_NAMED[key](), name=key)
    if match := _DESIGN.fullmatch(key):
        return replace(_design(match[1], match[2]), name=key)
    raise unknown_name("signal", name, NAMES)


def _design(kind: str, arguments: str) -> Waveform:
    form = _DESIGNS[kind]
    try:
        numbers = [float(text) for text in arguments.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != form.count(",") + 1 or not all(0.1 <= number <= 200 for number in numbers):
        raise InputError(f"Cannot read {kind}({arguments}). Write {form}, with numbers from 0.1 to 200.")
    if kind == "altloc":
        offset_hz = numbers[0] * _BASE_HZ
        lower = _stand_in("lower", round(1023 * numbers[1]), L1_HZ - offset_hz)
        return _altloc(lower, _stand_in("upper", round(1023 * numbers[2]), L1_HZ + offset_hz))
    chip_rate_hz = numbers[-1] * _BASE_HZ
    code = random_code(kind, math.ceil(1023 * numbers[-1]))
    plain = _bpsk(code, L1_HZ, len(code) / chip_rate_hz)
    if kind == "bpsk":
        return plain
    halves = 2 * numbers[0] / numbers[1]
    if abs(halves - round(halves)) > 1e-9 or round(halves) < 1:
        raise InputError(
            f"{kind}({arguments}) has no whole number of half cycles in a chip. Make 2m/n whole."
        )
    quarters = np.resize(
        [1.0, 1.0, -1.0, -1.0] if kind == "boc" else [1.0, -1.0, -1.0, 1.0], 2 * round(halves)
    )
    steps = np.outer(code, quarters).ravel()
    return replace(plain, components=(Component(steps),), lobe_offset_hz=numbers[0] * _BASE_HZ)
