"""Each satellite's orbit and clock at transmission, from broadcast ephemerides or a precise product."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import kernel
from gnssrx.core.satellites import carrier_hz
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.group_delays import missing_tgd_s, scaled_group_delay
from gnssrx.navigation.history import Broadcast
from gnssrx.navigation.orbits import PACKED_SIZE, evaluate_packed, pack_ephemeris

if TYPE_CHECKING:
    from gnssrx.navigation.precise import PreciseOrbits

# A base and a rover share this grid. Within a slot, an ephemeris changes only if its validity or health does.
_SLOT_S = 900
_USUAL_ACCURACY_M = 4.0
# A Galileo satellite that predicts no accuracy is "marginal": it then counts only where nothing else does.
_UNPREDICTED_ERROR_M = 30.0
# A precise orbit is that of the centre of mass, and the antenna's offset from it is not applied.
_PRECISE_ERROR_M = 0.7
# How far the biases of one band's signals lie apart.
_SAME_BAND_SIGMA_M = 0.3


class Orbit(NamedTuple):
    satellite: str
    broadcast: Broadcast | None
    """With precise orbits it gives only health, group delays and GLONASS's channel, and may be missing."""
    packed: Floats | None
    """None for a precise orbit."""
    serial: int
    variance_m2: float
    code_biases_m: Mapping[str, float] = {}
    """By RINEX code, from a precise product. On the bands that they serve, they replace the broadcast delays."""

    def carrier_hz(self, code: str) -> float:
        channel = getattr(self.broadcast and self.broadcast.ephemeris, "frequency_channel", None)
        return carrier_hz(self.satellite[0], code[0], channel)

    def group_delay_m(self, code: str) -> tuple[float, float]:
        """The delay and its sigma."""
        if code in self.code_biases_m:
            return self.code_biases_m[code], 0.0
        if same_band_m := self._band_biases_m(code):
            return sum(same_band_m) / len(same_band_m), _SAME_BAND_SIGMA_M
        if self.broadcast is None:
            return 0.0, 0.0
        return self._in_metres(self.broadcast, *self.broadcast.group_delay(code))

    def missing_tgd_m(self, code: str) -> float:
        """The part of that sigma which the satellite's signals have in common."""
        if self.broadcast is None or self._band_biases_m(code):
            return 0.0
        return SPEED_OF_LIGHT_MPS * missing_tgd_s(self.broadcast.ephemeris, code)

    def scaled_group_delay_m(self, code: str) -> tuple[float, float] | None:
        """The delay and its sigma in a signal simulator that scales T_GD, if they are others."""
        if self.broadcast is None or self._band_biases_m(code):
            return None
        scaled = scaled_group_delay(self.broadcast.ephemeris, code)
        return scaled and self._in_metres(self.broadcast, *scaled)

    def _band_biases_m(self, code: str) -> list[float]:
        return [bias_m for other, bias_m in self.code_biases_m.items() if other[0] == code[0]]

    def _in_metres(self, broadcast: Broadcast, delay_s: float, sigma_s: float) -> tuple[float, float]:
        if self.packed is None:
            bands = SYSTEMS[self.satellite[0]].clock_bands
            first_s, second_s = (broadcast.group_delay(band).delay_s for band in bands)
            ratio = (self.carrier_hz(bands[0]) / self.carrier_hz(bands[1])) ** 2
            delay_s -= (ratio * first_s - second_s) / (ratio - 1)
        return SPEED_OF_LIGHT_MPS * delay_s, SPEED_OF_LIGHT_MPS * sigma_s


class OrbitTable(NamedTuple):
    satellites: list[str]
    packed: Floats
    """Each row has the whole seconds and the fraction of its reference time after it."""
    precise_indices: Ints | None = None


@kernel
def _at_transmission(
    packed: Floats, whole_s: int, fraction_s: float, pseudorange_m: Floats, states: Floats
) -> None:
    """Evaluate the packed rows, if any, at their clocks' readings; then step all states back to true time.

    A pseudorange gives the satellite clock's reading, whatever the receiver clock's error.
    """
    for i in range(len(packed)):
        since_s = (whole_s - packed[i, PACKED_SIZE]) + (fraction_s - packed[i, PACKED_SIZE + 1])
        evaluate_packed(packed[i], since_s - pseudorange_m[i] / SPEED_OF_LIGHT_MPS, states[i])
    for i in range(len(states)):
        early_s = states[i, 6]
        for axis in range(3):
            states[i, axis] -= early_s * states[i, 3 + axis]
        states[i, 6] = SPEED_OF_LIGHT_MPS * (early_s - early_s * states[i, 7])
        states[i, 7] *= SPEED_OF_LIGHT_MPS


class OrbitSource:
    def __init__(self, precise: PreciseOrbits | None) -> None:
        self._precise = precise
        self._navigation, self._revision, self._time_s = NavigationData(), 0, 0
        self._slot_s = self._steady_s = (0, -1)
        self._found: dict[str, Orbit | str] = {}
        self._latest: dict[str, Orbit] = {}
        self._rows: dict[str, bytes] = {}
        """Of those in an `OrbitTable`; empty for a precise orbit."""

    def refresh(self, time: GpsTime, navigation: NavigationData) -> bool:
        """Move to an epoch, and tell whether the orbits must be found anew."""
        time_s, (first_s, last_s) = round(time.whole_s + time.fraction_s), self._steady_s
        is_same = navigation is self._navigation and navigation.revision == self._revision
        if stale := not (is_same and first_s <= time_s <= last_s):
            self._navigation, self._revision, self._found = navigation, navigation.revision, {}
            self._slot_s = self._steady_s = (first_s := time_s - time_s % _SLOT_S, first_s + _SLOT_S - 1)
        self._time_s = time_s
        return stale

    def find(self, satellite: str) -> Orbit | str:
        """The orbit, or why there is none."""
        if satellite not in self._found:
            self._found[satellite] = self._look_up(satellite)
        return self._found[satellite]

    def _look_up(self, satellite: str) -> Orbit | str:
        history, precise = self._navigation.history(satellite), self._precise
        broadcast, first_s, last_s = history.choose(self._time_s, *self._slot_s)
        self._steady_s = max(self._steady_s[0], first_s), min(self._steady_s[1], last_s)
        if broadcast is not None and not broadcast.has_healthy_signal:
            return "unhealthy"
        if precise is None and broadcast is None:
            return history.why_none(self._time_s)
        instants_s = (self._slot_s[0] + _SLOT_S // 2, self._time_s)
        if precise is not None and not any(precise.state(satellite, GpsTime(each)) for each in instants_s):
            return "no precise orbit for this time"
        latest, biases_m = self._latest.get(satellite), self._code_biases_m(satellite)
        if latest is not None and latest.broadcast == broadcast and latest.code_biases_m == biases_m:
            return latest
        ephemeris, packed, error_m = broadcast and broadcast.ephemeris, None, _PRECISE_ERROR_M
        self._rows[satellite] = b""
        if precise is None and ephemeris:
            # A satellite's own estimate of its error is cautious, so it counts only where it is unusually bad.
            packed, accuracy_m = pack_ephemeris(ephemeris), getattr(ephemeris, "accuracy_m", 0.0)
            toe = ephemeris.toe
            self._rows[satellite] = np.append(packed, (toe.whole_s, toe.fraction_s)).tobytes()
            accuracy_m = _UNPREDICTED_ERROR_M if accuracy_m < 0 else accuracy_m
            error_m = accuracy_m if accuracy_m > _USUAL_ACCURACY_M else SYSTEMS[satellite[0]].range_error_m
        serial = (
            0
            if latest is None
            else latest.serial + (ephemeris != (latest.broadcast and latest.broadcast.ephemeris))
        )
        self._latest[satellite] = Orbit(satellite, broadcast, packed, serial, error_m**2, biases_m)
        return self._latest[satellite]

    def _code_biases_m(self, satellite: str) -> dict[str, float]:
        if self._precise is None or (biases := self._precise.biases) is None:
            return {}
        start, end = biases.span(time := GpsTime(self._time_s))
        self._steady_s = max(self._steady_s[0], start.whole_s), min(self._steady_s[1], end.whole_s - 1)
        return biases.code_biases_m(satellite, time)

    def table(self, satellites: list[str]) -> OrbitTable:
        """Of satellites whose orbits have been found."""
        rows = bytearray().join(map(self._rows.__getitem__, satellites))
        indices = None if self._precise is None else self._precise.indices(satellites)
        return OrbitTable(satellites, np.frombuffer(rows).reshape(-1, PACKED_SIZE + 2), indices)

    def states(self, table: OrbitTable, time: GpsTime, pseudorange_m: Floats) -> Floats:
        """Rows of position, velocity, and clock bias and drift times the speed of light. NaN past an SP3's end."""
        if self._precise is not None and table.precise_indices is not None:
            states = self._precise.states(table.precise_indices, time, pseudorange_m / SPEED_OF_LIGHT_MPS)
        else:
            states = np.empty((len(pseudorange_m), 8))
        _at_transmission(table.packed, time.whole_s, time.fraction_s, pseudorange_m, states)
        return states
