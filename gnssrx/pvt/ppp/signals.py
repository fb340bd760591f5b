"""One code and one phase on each band of a satellite, and what the products know of their biases."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.precise import PreciseOrbits
from gnssrx.pvt.model.measurements import Measurements
from gnssrx.pvt.model.selection import group_system

# The clocks of GPS and GLONASS refer to their precise codes, and every satellite sends those.
_CLOCK_CODES = {"G": ("1W", "1P", "2W", "2P"), "R": ("1P", "2P")}
# Sigmas of a code bias that no product gives. A receiver delays each GLONASS channel differently.
_SIBLING_BIAS_M, _OTHER_BAND_BIAS_M, _GLONASS_BIAS_M = 0.4, 10.0, 1.5
_USUAL_ANTENNAS_M = {"G": (0.1, 1.2), "R": (-0.5, 2.3), "E": (0.1, 0.8), "C": (0.0, 1.5), "J": (0.0, 3.5)}


class Chosen(NamedTuple):
    """One row for each band of each satellite, whose rows are adjacent."""

    rows: Ints
    """Of the phase, in the `Measurements`."""
    code_rows: Ints
    """The same, unless the band has a code that suits the satellite's clock better."""
    strength_rows: Ints
    """Whose C/N0 tells the noise. That of a semi-codeless signal says little, so the satellite's first stands in."""
    satellite_ids: Ints
    groups: Ints
    """Signals of one system and kind, which share the receiver's delays."""
    has_whole_cycles: Bools
    """With the phase bias taken off."""
    is_wandering: Bools
    """Its phase drifts against the satellite's clock, as GPS L5 does with the satellite's temperature."""
    phase_bias_m: Floats
    code_bias_m: Floats
    """NaN where the products have none on the band, and the broadcast group delay stays."""
    code_bias_variance_m2: Floats
    antenna_x_m: Floats
    """With the next, the offset that is usual for such a satellite's antenna, for want of its calibration."""
    antenna_z_m: Floats


class SignalChooser:
    """The choice is kept while the signals and the biases stay the same."""

    def __init__(self, precise: PreciseOrbits | None, frequencies: int | None) -> None:
        self._biases = None if precise is None else precise.biases
        self._has_phase_biases = precise is not None and precise.phase_biases_fit
        self._frequencies = frequencies
        self._numbers: dict[str, int] = {}
        self._groups: dict[str, int] = {}
        self._span: tuple[GpsTime, GpsTime] | None = None
        self._tables: dict[object, tuple[Floats, frozenset[str] | None]] = {}
        self._settled: dict[str, frozenset[str]] = {}
        """The codes in use, for each satellite that no other signal could improve."""
        self._systems = set(SYSTEMS) if precise is None else {name[0] for name in precise.tables}
        self._delays_m: dict[str, float] = {}
        self._last: tuple[object, bytes, Chosen] | None = None

    def narrow(self, epoch: ObservationEpoch) -> ObservationEpoch:
        """Without the signals that will not be chosen. Weak ones come and go, and each change costs the model time."""
        settled, systems = self._settled, self._systems
        rows = [
            row
            for row, (name, code) in enumerate(
                zip(epoch.satellites.tolist(), epoch.codes.tolist(), strict=True)
            )
            if (code in settled[name] if name in settled else name[:1] in systems)
        ]
        return epoch if len(rows) == len(epoch) else epoch.select(np.array(rows, dtype=np.intp))

    def choose(self, measurements: Measurements) -> Chosen:
        signals, time = measurements.signals, measurements.time
        if self._biases is not None and not (self._span and self._span[0] <= time < self._span[1]):
            self._span, self._tables, self._last = self._biases.span(time), {}, None
        present = (
            np.isfinite(measurements.phase_m) + np.uint8(2) * (measurements.pseudorange_m > 0)
        ).tobytes()
        if self._last is None or self._last[0] is not signals or self._last[1] != present:
            self._last = signals, present, self._choose(measurements, present)
        return self._last[2]

    def _choose(self, measurements: Measurements, present: bytes) -> Chosen:
        ids, stop = measurements.signals.ids.tolist(), 0
        tables: list[Floats] = [np.zeros((0, len(Chosen._fields)))]
        starts: list[int] = []
        self._settled = {}
        for name, count in Counter(measurements.signals.satellites.tolist()).items():
            start, stop = stop, stop + count
            if (key := (*ids[start:stop], present[start:stop])) not in self._tables:
                table = self._bands(measurements, name, range(start, stop))
                self._tables[key] = table, self._final_codes(measurements, name, start + table[:, :3])
            table, codes = self._tables[key]
            if codes is not None:
                self._settled[name] = codes
            tables.append(table)
            starts += [start] * len(table)
        columns = np.concatenate(tables).T.copy()
        columns[:3] += starts
        return Chosen._make([*columns[:5].astype(np.intp), *(columns[5:7] > 0), *columns[7:]])

    def _bands(self, measurements: Measurements, satellite: str, rows: range) -> Floats:
        """A satellite's rows of `Chosen`, counted from its first signal. The bands of its clock come first."""
        assert measurements.epoch is not None
        signals, time, system = measurements.signals, measurements.time, satellite[0]
        codes = {
            row: str(measurements.epoch.codes[signals.rows[row]])
            for row in rows
            if measurements.pseudorange_m[row] > 0
        }
        clock_codes, table = _CLOCK_CODES.get(system, ()), list[tuple[float, ...]]()
        for band in dict.fromkeys(SYSTEMS[system].clock_bands + SYSTEMS[system].bands):
            if not (own := [row for row, code in codes.items() if code[0] == band]):
                continue
            # On the first band, the open signal has the better phase.
            row = min(
                own,
                key=lambda row: (
                    math.isnan(measurements.phase_m[row]),
                    not table or codes[row] not in clock_codes,
                ),
            )
            code_row = min([row, *own], key=lambda row: self._code_sigma_m(time, satellite, codes[row]))
            code_m = self._code_bias_m(time, satellite, codes[code_row])
            if self._frequencies is None and len(table) >= 2 and math.isnan(code_m):
                continue  # it would bring as many unknowns as measurements
            phase_m = self._bias_m(time, satellite, "L" + codes[row]) if self._has_phase_biases else math.nan
            # Some products leave the delay between the bands to the ionosphere. Taking the broadcast delay off the
            # codes as if it were ionosphere keeps the whole cycles, if the phases are given it with the other sign.
            factor, delay_m = (signals.wavelength_m[row] * L1_HZ / SPEED_OF_LIGHT_MPS) ** 2, 0.0
            if math.isfinite(code_m):
                delay_m = factor * self._delays_m.setdefault(
                    satellite, (signals.group_delay_m[code_row] - code_m) / factor
                )
            is_wandering, strength_row = (
                system == "G" and band == "5",
                rows[0] if codes[code_row][1:] == "W" else code_row,
            )
            table.append(
                (
                    *(each - rows[0] for each in (row, code_row, strength_row)),
                    self._numbers.setdefault(satellite, len(self._numbers)),
                    self._groups.setdefault(group_system(system) + codes[row], len(self._groups)),
                    math.isfinite(phase_m) and system != "R" and not is_wandering,
                    is_wandering,
                    0.0 if math.isnan(phase_m) else phase_m - delay_m,
                    code_m + delay_m,
                    self._code_sigma_m(time, satellite, codes[code_row]) ** 2,
                    *_USUAL_ANTENNAS_M.get(system, (0.0, 0.0)),
                )
            )
        return np.array(table[: self._frequencies or 3], dtype=float)

    def _final_codes(self, measurements: Measurements, satellite: str, rows: Floats) -> frozenset[str] | None:
        """Those in these first three columns of `Chosen`, if they are all the bands wanted and the clock's own."""
        assert measurements.epoch is not None
        system, places = SYSTEMS[satellite[0]], rows.astype(np.intp)
        codes = measurements.epoch.codes[measurements.signals.rows[places]].tolist()
        biased = self._biases.code_biases_m(satellite, measurements.time) if self._biases else ()
        count = self._frequencies or 2 + any(code[0] not in system.clock_bands for code in biased)
        is_final = (
            len(codes) == count
            and all(row[0][0] == band for row, band in zip(codes, system.clock_bands, strict=False))
            and all(row[0] in _CLOCK_CODES.get(satellite[0], row) for row in codes[1:2])
            and np.isfinite(measurements.phase_m[places[:, 0]]).all()
        )
        return frozenset(code for row in codes for code in row) if is_final else None

    def _code_bias_m(self, time: GpsTime, satellite: str, code: str) -> float:
        """Its own, or else that of the clock's code on its band."""
        codes = code, *(each for each in _CLOCK_CODES.get(satellite[0], ()) if each[0] == code[0])
        return next(
            filter(math.isfinite, (self._bias_m(time, satellite, "C" + each) for each in codes)), math.nan
        )

    def _code_sigma_m(self, time: GpsTime, satellite: str, code: str) -> float:
        system = satellite[0]
        is_given = math.isfinite(self._bias_m(time, satellite, "C" + code))
        if not is_given and code[0] not in SYSTEMS[system].clock_bands:
            return _OTHER_BAND_BIAS_M
        if system == "R":
            return _GLONASS_BIAS_M
        return 0.0 if is_given or code in _CLOCK_CODES.get(system, (code,)) else _SIBLING_BIAS_M

    def _bias_m(self, time: GpsTime, satellite: str, observable: str) -> float:
        return math.nan if self._biases is None else self._biases.bias_m(satellite, observable, time)
