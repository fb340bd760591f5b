"""One code and one phase on each band of a satellite, and what the products know of their biases."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.precise import PreciseOrbits
from gnssrx.pvt.model.measurements import Measurements
from gnssrx.pvt.model.selection import group_system

# The clocks of GPS and GLONASS refer to their precise codes, and every GPS satellite sends those.
_CLOCK_CODES = {"G": ("1W", "1P", "2W", "2P"), "R": ("1P", "2P")}
# Sigmas of a code bias that no product gives. A receiver delays each GLONASS channel differently.
_SIBLING_BIAS_M, _OTHER_BAND_BIAS_M, _GLONASS_BIAS_M = 0.4, 2.0, 1.5

_USUAL_OFFSETS_M = {"G": (0.1, 1.2), "R": (-0.5, 2.3), "E": (0.1, 0.8), "J": (0.0, 3.5)}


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
    phase_bias_m: Floats
    has_whole_cycles: Bools
    """With that bias taken off."""
    code_bias_m: Floats
    """NaN where the products have none on the band, and the broadcast group delay stays."""
    code_bias_variance_m2: Floats
    """Of what the products leave."""
    is_wandering: Bools
    """Its phase drifts against the satellite's clock, as GPS L5 does with the satellite's temperature."""
    usual_offset_m: Floats
    """Of such a satellite's antenna along x and z, for want of its calibration."""


class SignalChooser:
    """The choice is kept while the signals and the biases stay the same."""

    def __init__(self, precise: PreciseOrbits | None, frequencies: int) -> None:
        self._biases = None if precise is None else precise.biases
        self._has_phase_biases = precise is not None and precise.phase_biases_fit
        self._frequencies = frequencies
        self._numbers: dict[str, int] = {}
        self._groups: dict[str, int] = {}
        self._span: tuple[GpsTime, GpsTime] | None = None
        self._satellites: dict[tuple[object, ...], list[tuple[float, ...]]] = {}
        self._last: tuple[object, bytes, Chosen] | None = None

    def choose(self, measurements: Measurements) -> Chosen:
        signals, time, has_phase = measurements.signals, measurements.time, np.isfinite(measurements.phase_m)
        if self._biases is not None and not (self._span and self._span[0] <= time < self._span[1]):
            self._span, self._satellites, self._last = self._biases.span(time), {}, None
        if self._last is not None and self._last[0] is signals and self._last[1] == has_phase.tobytes():
            return self._last[2]
        assert measurements.epoch is not None
        codes = measurements.epoch.codes[signals.rows].tolist()
        flags, is_ranged = has_phase.tolist(), (measurements.pseudorange_m > 0).tolist()
        table, starts, stop = list[tuple[float, ...]](), list[int](), 0
        for name, rows in itertools.groupby(signals.satellites.tolist()):
            start, stop = stop, stop + len(list(rows))
            key = name, tuple(codes[start:stop]), tuple(flags[start:stop]), tuple(is_ranged[start:stop])
            if (bands := self._satellites.get(key)) is None:
                bands = self._satellites[key] = self._bands(time, *key)
            table += bands
            starts += [start] * len(bands)
        columns = np.array(table, dtype=float).reshape(-1, len(Chosen._fields) + 1).T
        rows_, code_rows, strength_rows = columns[:3].astype(np.intp) + np.array(starts, dtype=np.intp)
        numbers, groups = columns[3:5].astype(np.intp)
        chosen = Chosen(
            rows_,
            code_rows,
            strength_rows,
            numbers,
            groups,
            columns[5],
            columns[6] > 0,
            columns[7],
            columns[8],
            columns[9] > 0, columns[10:].T,
        )
        self._last = signals, has_phase.tobytes(), chosen
        return chosen

    def _bands(
        self,
        time: GpsTime,
        satellite: str,
        codes: tuple[str, ...],
        has_phase: tuple[bool, ...],
        is_ranged: tuple[bool, ...],
    ) -> list[tuple[float, ...]]:
        """A satellite's rows of `Chosen`, counted from its first signal. The bands of its clock come first."""
        system, bands = satellite[0], list[tuple[float, ...]]()
        preferred = _CLOCK_CODES.get(system, ())
        # A clock file's own code biases are zero, and leave their share to the ionosphere. That takes two bands.
        has_two_bands = self._frequencies > 1 and len({code[0] for code in codes}) > 1
        for band in dict.fromkeys(SYSTEMS[system].clock_bands + SYSTEMS[system].bands):
            rows = [row for row, code in enumerate(codes) if code[0] == band and is_ranged[row]]
            if not rows:
                continue
            # On the first band, the open signal has the better phase.
            row = min(rows, key=lambda row: (not has_phase[row], not bands or codes[row] not in preferred))
            code_row = min([row, *rows], key=lambda row: self._code_sigma_m(time, satellite, codes[row]))
            bias_m = self._bias_m(time, satellite, "L" + codes[row]) if self._has_phase_biases else math.nan
            is_wandering = system == "G" and band == "5"
            group = self._groups.setdefault(group_system(system) + codes[row], len(self._groups))
            bands.append(
                (
                    *(row, code_row, 0 if codes[code_row][1:] == "W" else code_row),
                    *(self._numbers.setdefault(satellite, len(self._numbers)), group),
                    0.0 if math.isnan(bias_m) else bias_m,
                    math.isfinite(bias_m) and system != "R" and not is_wandering,
                    self._code_bias_m(time, satellite, codes[code_row]) if has_two_bands else math.nan,
                    self._code_sigma_m(time, satellite, codes[code_row]) ** 2,
                    is_wandering,
                    *_USUAL_OFFSETS_M.get(system, (0.0, 1.5)),
                )
            )
        return bands[: self._frequencies]

    def _code_bias_m(self, time: GpsTime, satellite: str, code: str) -> float:
        """Its own, or else that of the clock's code on its band."""
        codes = code, *(each for each in _CLOCK_CODES.get(satellite[0], ()) if each[0] == code[0])
        return next(
            filter(math.isfinite, (self._bias_m(time, satellite, "C" + each) for each in codes)), math.nan
        )

    def _code_sigma_m(self, time: GpsTime, satellite: str, code: str) -> float:
        system = satellite[0]
        if system == "R":
            return _GLONASS_BIAS_M
        if math.isfinite(self._bias_m(time, satellite, "C" + code)):
            return 0.0
        if code[0] not in SYSTEMS[system].clock_bands:
            return _OTHER_BAND_BIAS_M
        return 0.0 if code in _CLOCK_CODES.get(system, (code,)) else _SIBLING_BIAS_M

    def _bias_m(self, time: GpsTime, satellite: str, observable: str) -> float:
        return math.nan if self._biases is None else self._biases.bias_m(satellite, observable, time)
