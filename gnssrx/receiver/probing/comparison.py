"""Measures the same satellites in the same bytes under each plausible reading.

The right one gives them the highest C/N0, and shows each once. Reading two antennas as one, or I and Q as real
samples, leaves an image a half or a quarter of the rate away; reading real samples as I and Q leaves a mirror image.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssrx.acquisition.grid import Integration
from gnssrx.acquisition.refine import code_peak
from gnssrx.acquisition.window import Window
from gnssrx.receiver.probing.discovery import plausible_codecs
from gnssrx.receiver.probing.sighting import COHERENT_PERIODS, COHERENT_S, Sighting
from gnssrx.receiver.probing.tuning import is_same_rate
from gnssrx.receiver.probing.views import View, bytes_at
from gnssrx.sdr.formats import Bytes, Codec, SampleFormat
from gnssrx.sdr.options import RATE_RANGE_HZ
from gnssrx.sdr.recording import Recording
from gnssrx.sdr.sniffing import are_equivalent, bits_per_byte, misfit_db
from gnssrx.signals.signal import Transmission

_SATELLITES, _SUMS = 5, 10
_FEW_SAMPLES = 1 << 18
# The level that the highest of a few cells of noise reaches, after that many sums.
_NOISE_LEVEL = 1.8
# Shares of the satellites' power. Near 0 Hz, a mirror image may also come of unequal gains of I and Q.
_IMAGE, _IMBALANCE_IMAGE = 0.06, 0.25
_UNEVEN_NOISE = 0.1
_NEAR_HZ, _APART_HZ = 0.45e6, 2 / COHERENT_S
_SHORTLIST_DB, _HOPELESS_DB = 5.0, 1.5
# Handicaps. Two antennas that are added up gain at most 3 dB over one.
_IMAGE_DB, _LATER_ANTENNA_DB, _AGAINST_STATED_DB = 4.0, 3.0, 1.0
_MISFIT_DB, _WIDER_DB, _EDGE_DB = 0.8, 0.5, 1.0


@dataclass(frozen=True, eq=False)
class Rival:
    sighting: Sighting
    """As this reading sees it."""
    strength_db: float
    """The satellites' power over the noise. Only differences mean anything."""
    image: float
    """From 0 for none to 1 for a clear one."""
    is_uneven: bool
    """The noise of odd and even samples differs, as it does when two streams take turns."""
    is_mirrored: bool
    """Against the reading that found the satellites."""
    handicap_db: float = 0.0

    @property
    def reading(self) -> Recording:
        return self.sighting.view.reading

    @property
    def score_db(self) -> float:
        return self.strength_db - self.handicap_db - _IMAGE_DB * max(self.image, self.is_uneven)


def compare(told: Recording, found: Sighting) -> list[Rival]:
    """Best first. The stated format is among them, if it can hold a signal at all."""
    meter, seen = _Meter(found), found.view.reading
    place = found.view.first_byte
    codecs = {each.name: each for each in (*plausible_codecs(told, place), seen.codec) if each}
    raw = bytes_at(told, place)
    misfits_db = _misfits_db(raw, list(codecs.values()))
    fitting: list[Codec] = []
    for codec in codecs.values():
        is_hopeful = misfits_db[codec.name] < _HOPELESS_DB or codec in (told.codec, seen.codec)
        if is_hopeful and not any(_is_alias(raw, codec, each) for each in fitting):
            fitting.append(codec)
    rivals = meter.measure([replace(seen, codec=codec) for codec in fitting], told)
    for count in (2, 4) if told.antennas is None else ():
        best = max(rivals, key=lambda each: each.score_db)
        if best.image > 0.5 or best.is_uneven:
            whole = [each for each in fitting if each.unit[1] == 1 and each.unit[0] <= 16]
            readings = [
                replace(seen, codec=codec, antennas=count, antenna=number)
                for codec in whole
                for number in range(1, count + 1)
            ]
            rivals += [each for each in meter.measure(readings, told) if not _is_folded(each)]
    rivals = [replace(each, handicap_db=_handicap_db(each, told, misfits_db)) for each in rivals]
    return sorted(rivals, key=lambda each: -each.score_db)


def _is_alias(raw: Bytes, one: Codec, other: Codec) -> bool:
    return (
        isinstance(one, SampleFormat) and isinstance(other, SampleFormat) and are_equivalent(raw, one, other)
    )


def _is_folded(rival: Rival) -> bool:
    """As when I alone is taken for a real antenna."""
    found = rival.sighting
    return not found.view.is_complex and abs(math.remainder(found.carrier_hz, found.rate_hz / 2)) < _NEAR_HZ


def is_stated_format(told: Recording, reading: Recording) -> bool:
    assert reading.codec is not None
    first = int(told.may_be_complex)
    return told.codec is None or told.codec.name[first:] == reading.codec.name[first:]


def _misfits_db(raw: Bytes, codecs: Sequence[Codec]) -> dict[str, float]:
    """How much worse the bytes fit each type than the best of its width, by name."""
    found = {each.name: 0.0 for each in codecs}
    plain = [each for each in codecs if isinstance(each, SampleFormat)]
    own = [
        misfit_db(raw, each) if each.dtype is None else 2 * min(bits_per_byte(raw, each), 9.0)
        for each in plain
    ]
    for codec, own_db in zip(plain, own, strict=True):
        alike = (
            db
            for db, each in zip(own, plain, strict=True)
            if (each.bits, each.is_complex) == (codec.bits, codec.is_complex)
        )
        found[codec.name] = own_db - min(alike)
    return found


def _handicap_db(rival: Rival, told: Recording, misfits_db: dict[str, float]) -> float:
    """It decides between readings under which the satellites are about equally strong."""
    found, codec = rival.sighting, rival.reading.codec
    assert codec is not None
    is_other_rate = told.rate_hz is not None and not is_same_rate(told.rate_hz, found.rate_hz)
    # A stated format has no head start if the bytes themselves speak against it.
    is_other_format = (
        not is_stated_format(told, rival.reading)
        and misfits_db[getattr(told.codec, "name", "")] < _HOPELESS_DB
    )
    # A real IF near a quarter of the rate reads as I and Q with the carriers at the band's edge, and I alone as
    # real samples with the carriers at theirs.
    is_at_edge = abs(found.carrier_hz) > 0.4 * found.rate_hz if codec.is_complex else _is_folded(rival)
    # A type that is too wide drops samples, which costs oversampled satellites nothing.
    doublings = math.log2(codec.bits) if isinstance(codec, SampleFormat) else 0
    return (
        _AGAINST_STATED_DB * (is_other_rate + is_other_format)
        + _LATER_ANTENNA_DB * ((rival.reading.antenna or 1) > 1)
        + min(_MISFIT_DB, misfits_db[codec.name])
        + _WIDER_DB * doublings
        + _EDGE_DB * is_at_edge
    )


class _Meter:
    def __init__(self, found: Sighting) -> None:
        self._found = found
        self._carriers_hz = dict(list(found.carriers_hz.items())[:_SATELLITES])
        self._bytes_per_s = replace(found.view.reading, rate_hz=found.rate_hz).bytes_per_s
        window = found.view.window(found.rate_hz, _SUMS * COHERENT_S)
        self._full = Integration(COHERENT_PERIODS, _SUMS)
        brief_sums = math.ceil(100 / (10 ** (found.cn0_dbhz / 10) * COHERENT_S))
        self._brief = Integration(COHERENT_PERIODS, min(max(brief_sums, 2), _SUMS))
        # Every reading has the codes at the same bytes.
        self._starts = {
            each: code_peak(window, each, self._full, carrier_hz, 0.0).start_periods
            for each, carrier_hz in self._carriers_hz.items()
        }

    def measure(self, readings: Sequence[Recording], told: Recording) -> list[Rival]:
        """All briefly, and the best of them in full."""
        located = [found for reading in readings if (found := self._locate(reading))]
        least = max((power for power, _, _ in located), default=0) / 10 ** (_SHORTLIST_DB / 10)
        return [
            self._in_full(sighting, is_mirrored)
            for power, sighting, is_mirrored in located
            if power >= least or sighting.view.reading.codec == told.codec
        ]

    def _locate(self, reading: Recording) -> tuple[float, Sighting, bool] | None:
        """Two readings fall into step after a few bytes. So a carrier can only be mirrored, or moved by
        multiples of the rate at which they do.
        """
        found, (unit_bytes, unit_samples) = self._found, reading.unit
        rate_hz = self._bytes_per_s / unit_bytes * unit_samples
        if not RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]:
            return None
        is_at_hand = reading == found.view.reading and not found.view.is_rough
        view = found.view if is_at_hand else View(reading, found.view.first_byte)
        if rate_hz * _SUMS * COHERENT_S <= _FEW_SAMPLES:
            view.window(rate_hz, _SUMS * COHERENT_S)  # a second conditioner would cost more than these
        steps = max(math.lcm(unit_bytes, found.view.reading.unit[0]) // unit_bytes * unit_samples, 2)
        window, strongest = (
            view.window(rate_hz, self._brief.sums * COHERENT_S),
            list(self._carriers_hz.items())[:2],
        )
        power, sign, shift_hz = max(
            (
                sum(self._excess(window, each, sign * hz + shift_hz, True) for each, hz in strongest),
                sign,
                shift_hz,
            )
            for sign in (1, -1)[: 1 + view.is_complex]
            for shift_hz in (rate_hz * step / steps for step in range(steps))
        )
        carriers_hz = {
            each: math.remainder(sign * hz + shift_hz, rate_hz) for each, hz in self._carriers_hz.items()
        }
        seen = replace(found, view=view, rate_hz=rate_hz, carriers_hz=carriers_hz)
        return power, seen, (sign < 0) != (not view.is_complex and seen.carrier_hz < 0)

    def _in_full(self, seen: Sighting, is_mirrored: bool) -> Rival:
        view, rate_hz = seen.view, seen.rate_hz
        window = view.window(rate_hz, _SUMS * COHERENT_S)
        main, mirror, shifted = 0.0, 0.0, [0.0] * 3
        carriers_hz = {}
        for each, carrier_hz in seen.carriers_hz.items():
            # The reading that found it may have shown it on both sides of 0 Hz, or if real of a quarter of the rate.
            twin_hz = math.remainder(-carrier_hz if view.is_complex else rate_hz / 2 - carrier_hz, rate_hz)
            is_apart = abs(math.remainder(twin_hz - carrier_hz, rate_hz)) > _APART_HZ
            (own, carrier_hz), *other = sorted(
                ((self._excess(window, each, hz), hz) for hz in (carrier_hz, twin_hz)[: 1 + is_apart]),
                reverse=True,
            )
            main, mirror, carriers_hz[each] = (
                main + own,
                mirror + sum(power for power, _ in other),
                carrier_hz,
            )
            for quarter, shift_hz in enumerate(rate_hz * np.arange(1, 4) / 4):
                is_own_mirror = abs(math.remainder(2 * carrier_hz + shift_hz, rate_hz)) < _APART_HZ
                if view.is_complex or not (is_own_mirror or quarter == 1):
                    shifted[quarter] += self._excess(window, each, carrier_hz + shift_hz)
        main, chance = max(main, 0.1), math.sqrt(len(carriers_hz))
        clear_mirror = _IMBALANCE_IMAGE if abs(seen.carrier_hz) < _NEAR_HZ else _IMAGE
        image = max((max(shifted) - chance) / _IMAGE, (mirror - chance) / clear_mirror, 0) / main
        is_mirrored ^= next(iter(carriers_hz.values())) != seen.carrier_hz
        seen = replace(seen, carriers_hz=carriers_hz)
        return Rival(seen, 10 * math.log10(main), min(image, 1.0), _is_uneven(view), is_mirrored)

    def _excess(
        self, window: Window, satellite: Transmission, carrier_hz: float, is_brief: bool = False
    ) -> float:
        """Its power over the noise's."""
        integration = self._brief if is_brief else self._full
        top = code_peak(window, satellite, integration, carrier_hz, 0.0, near_periods=self._starts[satellite])
        return top.level - _NOISE_LEVEL


def _is_uneven(view: View) -> bool:
    values = view.samples(1 << 15).astype(np.float32).view(np.complex64)[:, 0]
    if not view.is_complex or len(values) < 1 << 13:
        return False
    even, odd, following = values[0:-2:2], values[1:-1:2], values[2::2]
    powers = np.vdot(even, even).real, np.vdot(odd, odd).real
    difference = max(abs(powers[0] - powers[1]), 2 * abs(np.vdot(even, odd) - np.vdot(odd, following)))
    return bool(difference > _UNEVEN_NOISE * sum(powers))
