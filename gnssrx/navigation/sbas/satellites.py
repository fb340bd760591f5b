"""Fast and long-term corrections of the satellites, with their time-outs and variances (DO-229, A.4.4.2 to A.4.5.1).

Times are GPS seconds. The time-outs are those for flight en route; past those for a precision approach, the variance
grows by C_er.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from gnssrx.core.constants import DAY_S
from gnssrx.core.satellites import satellite_name
from gnssrx.navigation.messages.fields import Values
from gnssrx.navigation.sbas import layouts
from gnssrx.navigation.sbas.layouts import AXES, FAST_SLOTS, HALF_BITS, HALVES, SLOTS

NOT_MONITORED, UNSAFE = 14, 15
"""The values of UDREI that are no variance. The second is "do not use"."""
_UDRE_VARIANCES_M2 = (
    0.0520, 0.0924, 0.1444, 0.2830, 0.4678, 0.8315, 1.2992, 1.8709, 2.5465, 3.3260, 5.1968, 20.7870, 230.9661, 2078.695,
)  # fmt: skip
# By a satellite's degradation factor indicator: how fast its fast correction may go wrong, and that one's time-out.
_ACCELERATIONS_MMPS2 = (0, 0.05, 0.09, 0.12, 0.15, 0.2, 0.3, 0.45, 0.6, 0.9, 1.5, 2.1, 2.7, 3.3, 4.6, 5.8)
_FAST_TIMEOUTS_S = (180, 180, 153, 135, 135, 117, 99, 81, 63, 45, 45, 27, 27, 27, 18, 18)
_MASK_TIMEOUT_S, _UDREI_TIMEOUT_S, _SLOW_TIMEOUT_S = 600, 18, 360
_APPROACH_SHARE = 2 / 3
_WITHOUT_DEGRADATION_M = 8.0
_ALARM_IODF = 3
_KEPT_FAST = 6
_LAST_GPS_PRN = 37


class Correction(NamedTuple):
    """To be added to the position and the clock from the LNAV ephemeris with this IODE, for L1 C/A."""

    iode: int
    position_m: tuple[float, ...]
    clock_m: float
    fast_m: float
    extrapolated_m: float
    """The range-rate correction times the fast one's age. It and the fast one add to the clock, too."""
    udrei: int
    variance_m2: float
    """DO-229's bound, which is several times the usual error."""


class _Fast(NamedTuple):
    sent_s: int
    prc_m: float
    iodf: int


class _Status(NamedTuple):
    sent_s: int
    """Of the UDREI, which type 6 renews."""
    udrei: int
    fast: tuple[_Fast, ...]
    """The newest first, and none from before a time at which the satellite had no correction."""
    iodf: int


class _LongTerm(NamedTuple):
    sent_s: int
    iode: int
    offsets_m: tuple[float, ...]
    rates_mps: tuple[float, ...] | None
    reference_s: int


_Slot = tuple[int, int]
"""The IODP, and the place in that mask."""


@dataclass(frozen=True)
class SatelliteCorrections:
    """What one SBAS satellite has said of the others. A message gives a new object, so an epoch can keep its own.

    Corrections are kept by slot, so that those which come before their mask count once it is there.
    """

    _masks: Mapping[int, tuple[int, Mapping[str, int]]] = field(default_factory=dict)
    _statuses: Mapping[_Slot, _Status] = field(default_factory=dict)
    _long_terms: Mapping[_Slot, tuple[_LongTerm, ...]] = field(default_factory=dict)
    """The newest, and the last one for another IODE."""
    _factors: Mapping[int, tuple[int, Values]] = field(default_factory=dict)

    def after(self, kind: int, values: Values, sent_s: int) -> Self:
        if kind == layouts.PRN_MASK:
            prns = [place + 1 for place in layouts.set_bits(values["mask"], layouts.PRNS)[:SLOTS]]
            slots = {satellite_name("G", prn): slot for slot, prn in enumerate(prns) if prn <= _LAST_GPS_PRN}
            return replace(self, _masks={**self._masks, values["iodp"]: (sent_s, slots)})
        if kind == layouts.FAST_DEGRADATION:
            return replace(self, _factors={**self._factors, values["iodp"]: (sent_s, values)})
        if kind == layouts.INTEGRITY:
            return self._with_integrity(values, sent_s)
        if kind == layouts.LONG_TERM:
            return self._with_half(values["half0"], sent_s)._with_half(values["half1"], sent_s)
        if kind == layouts.MIXED:
            fast = self._with_fast(values, values["block"], layouts.MIXED_SLOTS, sent_s)
            return fast._with_half(values["half0"], sent_s)
        return self._with_fast(values, kind - layouts.FIRST_FAST, FAST_SLOTS, sent_s)

    def has_mask(self, now_s: float) -> bool:
        return any(now_s - sent_s <= _MASK_TIMEOUT_S for sent_s, _ in self._masks.values())

    def is_unsafe(self, satellite: str, now_s: float) -> bool:
        """A "do not use" stands until it is taken back, or is as old as a mask may be."""
        newest = self._newest(self._slots(satellite, now_s))
        return bool(newest and newest[1].udrei == UNSAFE and now_s - newest[1].sent_s <= _MASK_TIMEOUT_S)

    def corrections(self, satellite: str, now_s: float, degradation: Values | None) -> list[Correction]:
        """One for each IODE that has one, the newest first. `degradation` is type 10."""
        slots = self._slots(satellite, now_s)
        if (newest := self._newest(slots)) is None:
            return []
        (iodp, slot), status = newest
        if status.udrei >= NOT_MONITORED or now_s - status.sent_s > _UDREI_TIMEOUT_S or not status.fast:
            return []
        factors_s, factors = self._factors.get(iodp, (-math.inf, {}))
        if now_s - factors_s > _SLOW_TIMEOUT_S:
            factors, degradation = {}, None
        indicator, age_s = factors.get(f"ai{slot}", -1), now_s - status.fast[0].sent_s
        if age_s > (timeout_s := _FAST_TIMEOUTS_S[indicator]):
            return []
        rate_mps, rate_error_mps = _range_rate(status.fast, indicator, age_s, degradation)
        fast_m, udre_m = (status.fast[0].prc_m, rate_mps * age_s), math.sqrt(_UDRE_VARIANCES_M2[status.udrei])

        found = []
        for each in sorted((each for key in slots for each in self._long_terms.get(key, ())), key=_newer):
            if now_s - each.sent_s > _SLOW_TIMEOUT_S:
                continue
            if degradation is None:
                variance_m2 = (udre_m + _WITHOUT_DEGRADATION_M) ** 2
            else:
                is_late = max(age_s / timeout_s, (now_s - each.sent_s) / _SLOW_TIMEOUT_S) > _APPROACH_SHARE
                errors_m = (
                    udre_m,
                    _ACCELERATIONS_MMPS2[indicator] / 1000 * (age_s + factors["latency_s"]) ** 2 / 2,
                    rate_error_mps * age_s,
                    _long_term_error_m(each, now_s, degradation),
                    degradation["c_er"] * is_late,
                )
                variance_m2 = (math.hypot(*errors_m) if degradation["rss_udre"] else sum(errors_m)) ** 2
            *position_m, clock_m = (
                offset_m + rate * (now_s - each.reference_s)
                for offset_m, rate in zip(each.offsets_m, each.rates_mps or (0.0,) * 4, strict=True)
            )
            found.append(
                Correction(each.iode, tuple(position_m), clock_m, *fast_m, status.udrei, variance_m2)
            )
        return found

    def _slots(self, satellite: str, now_s: float) -> list[_Slot]:
        """While the mask changes, messages refer to the old one and to the new."""
        return [
            (iodp, slots[satellite])
            for iodp, (sent_s, slots) in self._masks.items()
            if satellite in slots and now_s - sent_s <= _MASK_TIMEOUT_S
        ]

    def _newest(self, slots: list[_Slot]) -> tuple[_Slot, _Status] | None:
        known = [(slot, self._statuses[slot]) for slot in slots if slot in self._statuses]
        return max(known, key=lambda each: each[1].sent_s, default=None)

    def _with_fast(self, values: Values, block: int, count: int, sent_s: int) -> Self:
        statuses, iodf = dict(self._statuses), values["iodf"]
        for i in range(min(count, SLOTS - block * FAST_SLOTS)):
            slot, udrei = (values["iodp"], block * FAST_SLOTS + i), values[f"udrei{i}"]
            fast: tuple[_Fast, ...] = ()
            if udrei < NOT_MONITORED:
                earlier = statuses[slot].fast if slot in statuses else ()
                fast = _Fast(sent_s, values[f"prc{i}"], iodf), *earlier[: _KEPT_FAST - 1]
            statuses[slot] = _Status(sent_s, udrei, fast, iodf)
        return replace(self, _statuses=statuses)

    def _with_integrity(self, values: Values, sent_s: int) -> Self:
        """It names no IODP, and goes with the mask of the latest fast corrections."""
        if (newest := self._newest(list(self._statuses))) is None:
            return self
        statuses, iodp = dict(self._statuses), newest[0][0]
        for slot in range(SLOTS):
            iodf, udrei = values[f"iodf{slot // FAST_SLOTS}"], values[f"udrei{slot}"]
            old = statuses.get((iodp, slot), _Status(sent_s, udrei, (), _ALARM_IODF))
            if iodf in (old.iodf, _ALARM_IODF):
                statuses[iodp, slot] = _Status(sent_s, udrei, old.fast * (udrei < NOT_MONITORED), old.iodf)
        return replace(self, _statuses=statuses)

    def _with_half(self, bits: int, sent_s: int) -> Self:
        has_rates = bits >> HALF_BITS - 1
        values, long_terms = HALVES[has_rates].unpack(bits), dict(self._long_terms)
        rates_mps, reference_s = None, sent_s
        if has_rates:
            rates_mps = tuple(values[f"{axis}_rate"] for axis in AXES)
            reference_s += (values["time_of_day_s"] - sent_s + DAY_S // 2) % DAY_S - DAY_S // 2
        for i in range(2 - has_rates):
            if 1 <= (number := values[f"number{i}"]) <= SLOTS:
                slot, offsets_m = (values["iodp"], number - 1), tuple(values[f"{axis}{i}"] for axis in AXES)
                new = _LongTerm(sent_s, values[f"iode{i}"], offsets_m, rates_mps, reference_s)
                long_terms[slot] = (
                    new,
                    *(each for each in long_terms.get(slot, ()) if each.iode != new.iode),
                )[:2]
        return replace(self, _long_terms=long_terms)


def _newer(each: _LongTerm) -> int:
    return -each.sent_s


def _range_rate(
    fast: tuple[_Fast, ...], indicator: int, age_s: float, degradation: Values | None
) -> tuple[float, float]:
    """The range-rate correction and the bound on its error. Both are 0 without two corrections that make a pair."""
    new, timeout_s = fast[0], _FAST_TIMEOUTS_S[indicator]
    if indicator == 0 or len(fast) < 2:
        return 0.0, 0.0
    old, is_alarm = fast[1], _ALARM_IODF in (new.iodf, fast[1].iodf)
    if is_alarm:  # an alarm is repeated each second, and a step over so short a time is no rate
        old = min(fast[1:], key=lambda each: abs(new.sent_s - each.sent_s - timeout_s / 2))
    span_s = new.sent_s - old.sent_s
    if span_s > timeout_s or age_s > 8 * span_s:
        return 0.0, 0.0
    error_mps = 0.0
    if degradation is not None and (is_alarm or (new.iodf - old.iodf) % 3 != 1):
        unknown_s = abs(span_s - timeout_s / 2) / 2 if is_alarm else timeout_s / 4
        error_mps = _ACCELERATIONS_MMPS2[indicator] / 1000 * unknown_s + degradation["b_rrc"] / span_s
    return (new.prc_m - old.prc_m) / span_s, error_mps


def _long_term_error_m(each: _LongTerm, now_s: float, degradation: Values) -> float:
    since_s = now_s - each.reference_s
    if each.rates_mps is None:
        return float(degradation["c_ltc_v0"] * (since_s // max(degradation["i_ltc_v0"], 1)))
    outside_s = max(-since_s, since_s - degradation["i_ltc_v1"])
    return float(degradation["c_ltc_lsb"] + degradation["c_ltc_v1"] * outside_s) if outside_s >= 0 else 0.0
