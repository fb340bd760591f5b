"""The message of GLONASS L1 C/A (GLONASS ICD edition 5.1, sections 3.3.2 and 4).

A frame is 15 strings of two seconds. A string is 85 bits, sent as changes (the relative code) with each bit
split into two opposite symbols (the meander), and then the 30 symbols of the time mark.
Its clock shows Moscow time: UTC plus three hours, leap seconds included.
"""

import math
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Self

import numpy as np

from gnssrx.core.constants import DAY_S, EARTH_ROTATION_RADPS
from gnssrx.core.satellites import satellite_name
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import GlonassEphemeris, TimeOffset
from gnssrx.navigation.fields import Field, Layout, Values, spare
from gnssrx.navigation.framing import (
    Decoded,
    SymbolDecoder,
    Symbols,
    hard_bits,
    is_clear,
    symbols_from_frames,
    to_symbols,
)
from gnssrx.navigation.message import TimeMark

_TIME_MARK = "111110001101110101000010010110"
_TIME_MARK_SYMBOLS = to_symbols(int(_TIME_MARK, 2), len(_TIME_MARK))
_BITS = 85
_DATA_SYMBOLS = 2 * _BITS
_STRING_SYMBOLS = 200
_RATE_HZ = 100
_FRAME_S = 30
_QUARTER_S = 900
_MOSCOW_S = 3 * 3600
_EPOCH = datetime(1980, 1, 6)
_GM_M3PS2 = 3.986004e14


def _magnitude(name: str, width: int, power: int, unit: float = 1.0) -> Field:
    """GLONASS sends a sign bit and a magnitude."""
    return Field(name, width, 2**power * unit, "magnitude")


def _axis(name: str) -> tuple[Field, ...]:
    return (
        _magnitude(f"v{name}_mps", 24, -20, 1e3),
        _magnitude(f"a{name}_mps2", 5, -30, 1e3),
        _magnitude(f"{name}_m", 27, -11, 1e3),
    )


# The 72 bits between a string's number and its check bits.
# fmt: off
_STRINGS = {
    1: Layout(spare(2), Field("p1", 2), Field("hour", 5), Field("minute", 6), Field("half", 1), *_axis("x")),
    2: Layout(Field("unhealthy", 1), spare(2), Field("p2", 1), Field("tb", 7), spare(5), *_axis("y")),
    3: Layout(Field("p3", 1), _magnitude("gamma", 11, -40), spare(3), Field("failed", 1), *_axis("z")),
    4: Layout(
        _magnitude("tau_s", 22, -30), spare(5), Field("age_days", 5), spare(22), Field("day", 11),
        Field("slot", 5), Field("model", 2),
    ),
    5: Layout(
        Field("almanac_day", 11), _magnitude("tau_c_s", 32, -31), spare(1), Field("four_years", 5),
        _magnitude("tau_gps_s", 22, -30), spare(1),
    ),
}
_ALMANAC_START = Layout(Field("usable", 1), Field("model", 2), Field("slot", 5), spare(64))
# fmt: on

# Section 4.7 is a Hamming code: bits 9 to 85 take, in turn, the syndromes that are not powers of two.
_SYNDROMES = [syndrome for syndrome in range(1, _BITS) if syndrome.bit_count() > 1]
_CHECK_MASKS = [sum((syndrome >> k & 1) << n for n, syndrome in enumerate(_SYNDROMES)) for k in range(7)]


def _with_check_bits(data: int) -> int:
    checks = sum(((data & mask).bit_count() & 1) << k for k, mask in enumerate(_CHECK_MASKS))
    return data << 8 | (data.bit_count() + checks.bit_count() & 1) << 7 | checks


def encode_string(bits: int) -> Symbols:
    """Two seconds of symbols for 85 bits."""
    relative = np.cumprod(to_symbols(bits, _BITS), dtype=np.int8)
    return np.concatenate([np.stack([relative, -relative], axis=1).ravel(), _TIME_MARK_SYMBOLS])


def _to_gps(moscow_s: int) -> GpsTime:
    """From seconds of Moscow time since 1980-01-06."""
    return GpsTime.from_utc(_EPOCH + timedelta(seconds=moscow_s - _MOSCOW_S))


def _to_moscow_s(time: GpsTime) -> int:
    return time.whole_s - time.leap_s + _MOSCOW_S


def _first_day(four_years: int) -> int:
    """Days from 1980-01-06 to the start of a four-year interval; number 1 starts in 1996."""
    return (date(1992 + 4 * four_years, 1, 1) - _EPOCH.date()).days


class GlonassDecoder(SymbolDecoder):
    def __init__(self, frequency_channel: int, near: GpsTime | None = None) -> None:
        super().__init__(None, near, _TIME_MARK)
        self._frequency_channel = frequency_channel
        self._leap_s = (near or GpsTime.from_utc(datetime.now(UTC))).leap_s
        self._expected: int | None = None
        self._clock: tuple[int, int, int | None] | None = None
        """A symbol index, Moscow time there, and the period to which that is known (None with the date)."""
        self._strings: dict[int, tuple[int, Values]] = {}
        """Symbol index and fields of the last strings 1 to 5."""

    def inherit(self, earlier: Self) -> None:
        """The slot alone: the other satellite of this channel is half an orbit away."""
        self.satellite = earlier.satellite

    def _advance(self) -> Decoded:
        # Meander-coded data never has three equal symbols in a row, so it cannot imitate the time mark.
        starts = [index - _DATA_SYMBOLS for index in self._new_patterns(len(_TIME_MARK))]
        decoded: Decoded = []
        while True:
            expected = self._count if self._expected is None else self._expected
            index = min([*starts[:1], expected])
            if index + _STRING_SYMBOLS > self._count:
                return decoded
            starts = [start for start in starts if start > index]
            self._expected = index + _STRING_SYMBOLS
            string = self._string(index)
            self.frames_passed += string is not None
            self.frames_failed += string is None and index >= 0
            self._wake_count = 0 if string is None else self._expected + _STRING_SYMBOLS
            decoded += string or []

    def _string(self, index: int) -> Decoded | None:
        symbols = self._window(index, _STRING_SYMBOLS)
        agreement = np.sign(symbols[_DATA_SYMBOLS:]) @ _TIME_MARK_SYMBOLS
        soft = symbols[:_DATA_SYMBOLS:2] - symbols[1:_DATA_SYMBOLS:2]
        relative = hard_bits(soft)
        bits = (relative ^ relative >> 1) & (1 << _BITS - 1) - 1  # the first bit is always zero
        number = bits >> 80
        # One wrong symbol spoils two bits, so the code corrects nothing, and two can make another code word.
        if abs(agreement) < 20 or number == 0 or _with_check_bits(bits >> 8) != bits:
            return None
        if not is_clear(soft[None], 2, margin=0.4):
            return None
        values = _STRINGS[number].unpack(bits >> 8) if number in _STRINGS else {}
        if not self._keep_time(index, number, values):
            return None
        if values:
            self._strings[number] = index, values
        if 1 <= values.get("slot", 0) <= 27:
            self.satellite = satellite_name("R", values["slot"])
        records = self._records() if values else []
        return [self._mark(index, bool(agreement < 0)), *records]

    def _moscow_s(self, index: int) -> int:
        assert self._clock is not None
        return self._clock[1] + (index - self._clock[0]) // _RATE_HZ

    def _keep_time(self, index: int, number: int, values: Values) -> bool:
        """Learn the time from a string. If it contradicts the earlier ones, trust neither."""
        time_s, period_s = 2 * (number - 1), _FRAME_S
        if number == 1:
            if values["hour"] > 23 or values["minute"] > 59:
                return False
            time_s, period_s = values["hour"] * 3600 + values["minute"] * 60 + values["half"] * 30, DAY_S
        if self._clock is not None:
            known_s = self._clock[2] or DAY_S
            slipped = (index - self._clock[0]) % _STRING_SYMBOLS
            if slipped or (self._moscow_s(index) - time_s) % min(period_s, known_s):
                self._clock = None
                self._strings.clear()
                return False
            if known_s >= period_s:
                return True
        self._clock = index, time_s, period_s
        return True

    def _mark(self, index: int, inverted: bool) -> TimeMark:
        assert self._clock is not None
        if (period_s := self._clock[2]) is None:
            time = _to_gps(self._moscow_s(index))
            return TimeMark(index, time.tow_s, inverted, time=time)
        phase_s = (self._moscow_s(index) - _MOSCOW_S + self._leap_s) % period_s
        return TimeMark(index, float(phase_s), inverted, period_s)

    def _records(self) -> Decoded:
        if not self._strings.keys() >= {1, 4, 5}:
            return []
        values = {name: value for _, string in self._strings.values() for name, value in string.items()}
        dated = self._strings[4][0]
        day, time_of_day_s = divmod(self._moscow_s(dated), DAY_S)
        if day != self._moscow_s(self._strings[5][0]) // DAY_S:
            return []
        if not (values["four_years"] and 1 <= values["day"] <= 1461):
            return []
        midnight_s = (_first_day(values["four_years"]) + values["day"] - 1) * DAY_S
        self._clock = dated, midnight_s + time_of_day_s, None
        return self._news(
            self._ephemeris(values),
            TimeOffset("GLUT", -values["tau_c_s"], 0.0, _to_gps(midnight_s)),
            TimeOffset("GLGP", -values["tau_gps_s"], 0.0, _to_gps(midnight_s)),
        )

    def _ephemeris(self, values: Values) -> GlonassEphemeris | None:
        times_s = [self._moscow_s(self._strings[n][0]) for n in range(1, 5) if n in self._strings]
        first_s, last_s = min(times_s), max(times_s)
        # There is no issue of data, but it changes on a quarter hour. Away from those, two frames may mix.
        steady = last_s - first_s <= 2 * _FRAME_S and last_s % _QUARTER_S >= 4 * _FRAME_S
        if len(times_s) < 4 or not (steady or first_s // _FRAME_S == last_s // _FRAME_S):
            return None
        if not _is_plausible(values):
            return None
        ephemeris = _from_values(values, self._frequency_channel, times_s[0])
        return replace(ephemeris, transmitted=_to_gps(times_s[0]))


def _is_plausible(values: Values) -> bool:
    """Whether radius and speed are those of a nearly circular orbit at GLONASS's height."""
    x, y, z = values["x_m"], values["y_m"], values["z_m"]
    radius_m = math.hypot(x, y, z)
    inertial_mps = math.hypot(
        values["vx_mps"] - EARTH_ROTATION_RADPS * y,
        values["vy_mps"] + EARTH_ROTATION_RADPS * x,
        values["vz_mps"],
    )
    circular = 2.4e7 < radius_m < 2.7e7 and abs(inertial_mps**2 * radius_m / _GM_M3PS2 - 1) < 0.05
    return circular and values["tb"] < 96 and 1 <= values["slot"] <= 27


def _from_values(values: Values, frequency_channel: int, near_moscow_s: int) -> GlonassEphemeris:
    toe_s = values["tb"] * _QUARTER_S
    return GlonassEphemeris(
        satellite=satellite_name("R", values["slot"]),
        toe=_to_gps(toe_s + DAY_S * round((near_moscow_s - toe_s) / DAY_S)),
        frequency_channel=frequency_channel,
        position_m=(values["x_m"], values["y_m"], values["z_m"]),
        velocity_mps=(values["vx_mps"], values["vy_mps"], values["vz_mps"]),
        acceleration_mps2=(values["ax_mps2"], values["ay_mps2"], values["az_mps2"]),
        clock_bias_s=-values["tau_s"],
        clock_drift_sps=values["gamma"],
        health=values["unhealthy"] | values["failed"],
        age_days=values["age_days"],
    )


def _to_values(ephemeris: GlonassEphemeris) -> Values:
    tb = round(_to_moscow_s(ephemeris.toe) / _QUARTER_S) % 96
    values = {
        "slot": int(ephemeris.satellite[1:]),
        "model": 1,  # GLONASS-M
        "tb": tb,
        "p1": 1,  # a new ephemeris every 30 minutes
        "p2": tb % 2,
        "tau_s": -ephemeris.clock_bias_s,
        "gamma": ephemeris.clock_drift_sps,
        "unhealthy": not ephemeris.healthy,
        "failed": not ephemeris.healthy,
        "age_days": ephemeris.age_days,
    }
    for axis, name in enumerate("xyz"):
        values[f"{name}_m"] = ephemeris.position_m[axis]
        values[f"v{name}_mps"] = ephemeris.velocity_mps[axis]
        values[f"a{name}_mps2"] = ephemeris.acceleration_mps2[axis]
    return values


def as_broadcast(ephemeris: GlonassEphemeris) -> GlonassEphemeris:
    values = _to_values(ephemeris)
    for number in range(1, 5):
        values |= _STRINGS[number].rounded(values)
    rounded = _from_values(values, ephemeris.frequency_channel, _to_moscow_s(ephemeris.toe))
    return replace(rounded, transmitted=ephemeris.transmitted)


def encode(ephemeris: GlonassEphemeris, navigation: NavigationData, start: GpsTime, count: int) -> Symbols:
    """Strings 6 to 15 have an almanac that calls every slot unusable."""
    values = _to_values(ephemeris)
    for kind, name in (("GLUT", "tau_c_s"), ("GLGP", "tau_gps_s")):
        if offset := navigation.time_offsets.get(kind):
            values[name] = -offset.a0_s

    def string(since_epoch: int) -> Symbols:
        frames, place = divmod(since_epoch, 15)
        days, frame = divmod(frames, DAY_S // _FRAME_S)
        four_years = ((_EPOCH + timedelta(days)).year - 1992) // 4
        day = days - _first_day(four_years) + 1
        number, almanac_slot = place + 1, frame % 5 * 5 + (place - 3) // 2
        if number in _STRINGS:
            time = {"hour": frame // 120, "minute": frame // 2 % 60, "half": frame % 2, "p3": frame % 5 < 4}
            calendar = {"day": day, "almanac_day": day, "four_years": four_years}
            body = _STRINGS[number].pack(values | time | calendar)
        elif number % 2 == 0 and almanac_slot <= 24:
            body = _ALMANAC_START.pack({"model": 1, "slot": almanac_slot})
        else:
            body = 0
        return encode_string(_with_check_bits(number << 72 | body))

    return symbols_from_frames(string, _STRING_SYMBOLS, _to_moscow_s(start) * _RATE_HZ, count)
