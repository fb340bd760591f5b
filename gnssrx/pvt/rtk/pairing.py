"""Which signal of the rover is differenced with which of the base."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import kernel
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.satellites import carrier_hz, frequency_channel, is_beidou_geostationary
from gnssrx.core.systems import SYSTEMS
from gnssrx.pvt.model.measurements import Measurements, Signals
from gnssrx.pvt.model.selection import MAX_SIGNALS

# Best first. Galileo's band 8 is its bands 5 and 7 together, so it adds least.
_BANDS = {letter: sorted(system.bands, key=lambda band: band == "8") for letter, system in SYSTEMS.items()}

_SLOTS = 16  # for each satellite

_Codes = tuple[str, str]


class Pairs(NamedTuple):
    """One row for each satellite and band that both receivers track."""

    rover_rows: Ints
    """Into the rover's `Measurements`."""
    base_rows: Ints
    ids: Ints
    """A small number for each satellite and pair of tracking codes, kept for good."""
    satellite_ids: Ints
    groups: Ints
    """Rows of one group share their receiver delays, so that their double differences have whole cycles."""
    channels: Ints
    """GLONASS's frequency channel; 0 for signals that have none."""


class _End:
    """One receiver's signals as numbers: a slot that orders them by satellite and band, and the tracking code."""

    def __init__(self, frequencies: int) -> None:
        self._frequencies = frequencies
        self._slots, self._codes = np.zeros((2, MAX_SIGNALS), dtype=np.intp)
        self.names: dict[int, tuple[str, str]] = {}
        """Satellite and code, by the id that the receiver's model gives a signal."""

    def numbers(self, signals: Signals, epoch: ObservationEpoch) -> tuple[Ints, Ints]:
        """The slot is -1 for a band that is not wanted."""
        if not self.names.keys() >= set(ids := signals.ids.tolist()):
            codes = epoch.codes[signals.rows].tolist()
            for own, satellite, code in zip(ids, signals.satellites.tolist(), codes, strict=True):
                if own not in self.names:
                    self._add(own, satellite, code)
        return self._slots[signals.ids], self._codes[signals.ids]

    def _add(self, own: int, satellite: str, code: str) -> None:
        rank = _BANDS[satellite[0]].index(code[0])
        # One frequency is L1 or its like, for every satellite.
        is_wanted = self._frequencies > 1 or code[0] == "1" or rank == 0
        self._slots[own] = _number(satellite) * _SLOTS + rank if is_wanted else -1
        self._codes[own], self.names[own] = _number(satellite[0] + code), (satellite, code)


def _number(name: str) -> int:
    """Names of one length keep their order."""
    return int.from_bytes(name.encode()[:6])


@kernel
def _options(slots: Ints, wavelength_m: Floats, base_slots: Ints, base_m: Floats) -> tuple[Ints, Ints]:
    """The rows at either end of all pairs of signals that are of one satellite and one carrier."""
    rows, base_rows = [], []
    for row in range(len(slots)):
        if slots[row] >= 0:
            for other in range(len(base_slots)):
                if slots[row] == base_slots[other] and wavelength_m[row] == base_m[other]:
                    rows.append(row)
                    base_rows.append(other)
    return np.array(rows), np.array(base_rows)


@kernel
def _best_options(
    slots: Ints, codes: Ints, base_codes: Ints, has_phase: Bools, is_in_use: Bools, frequencies: int
) -> Ints:
    """In the order of the slots, the best option for each of the first so many bands of each satellite."""
    merit = np.zeros(len(slots), dtype=np.intp)
    order, count = np.empty(len(slots), dtype=np.intp), 0
    for k in range(len(slots)):
        votes = 2 * is_in_use[k]  # it stays, and its ambiguity with it, until another is much more common
        for other in range(len(slots)):
            votes += has_phase[other] & (codes[other] == codes[k]) & (base_codes[other] == base_codes[k])
        merit[k] = 2 * (has_phase[k] * (len(slots) + 3) + votes) + (codes[k] == base_codes[k])
        place = k
        while place and (slots[order[place - 1]], -merit[order[place - 1]]) > (slots[k], -merit[k]):
            order[place], place = order[place - 1], place - 1
        order[place] = k
    slot, taken = -_SLOTS, 0
    for place in range(len(slots)):
        k = order[place]
        if slots[k] != slot:
            slot, taken = slots[k], taken + 1 if slots[k] // _SLOTS == slot // _SLOTS else 1
            if taken <= frequencies:
                order[count], count = k, count + 1
    return order[:count]


class SignalPairer:
    """Pairs signals band by band, whatever their tracking codes, such as the rover's 2L with the base's 2X.

    Two codes of one band may be a quarter cycle apart, and files do not reliably say so. A group therefore has
    one code at each end, and of the possible pairs a satellite takes the one that most satellites have.
    """

    def __init__(self, frequencies: int = 3, common_pivot: bool = False) -> None:
        self._frequencies, self._common_pivot = frequencies, common_pivot
        self.groups: dict[str, int] = {}
        """By name, such as "G 2L-2X"."""
        self._rover, self._base = _End(frequencies), _End(frequencies)
        self._ids: dict[tuple[str, _Codes], int] = {}
        self._described: dict[tuple[int, int, float], tuple[int, int, int, int]] = {}
        self._satellite_ids: dict[str, int] = {}
        self._partners = np.full(MAX_SIGNALS, -1, dtype=np.int16)
        """By the id of a signal of the rover, that of the base's with which it is paired."""
        self._last: tuple[Signals, Signals, bytes, Pairs] | None = None

    def pair(
        self,
        rover: Measurements,
        rover_epoch: ObservationEpoch,
        base: Measurements,
        base_epoch: ObservationEpoch,
    ) -> Pairs:
        has_phase = np.isfinite(rover.phase_m), np.isfinite(base.phase_m)
        key, last = has_phase[0].tobytes() + has_phase[1].tobytes(), self._last
        if last is None or last[0] is not rover.signals or last[1] is not base.signals or last[2] != key:
            pairs = self._choose(rover.signals, rover_epoch, base.signals, base_epoch, has_phase)
            last = self._last = rover.signals, base.signals, key, pairs
        return last[3]

    def _choose(
        self,
        rover: Signals,
        rover_epoch: ObservationEpoch,
        base: Signals,
        base_epoch: ObservationEpoch,
        has_phase: tuple[Bools, Bools],
    ) -> Pairs:
        slots, codes = self._rover.numbers(rover, rover_epoch)
        base_slots, base_codes = self._base.numbers(base, base_epoch)
        rows, others = _options(slots, rover.wavelength_m, base_slots, base.wavelength_m)
        best = _best_options(
            slots[rows], codes[rows], base_codes[others], has_phase[0][rows] & has_phase[1][others],
            self._partners[rover.ids[rows]] == base.ids[others], self._frequencies,
        )  # fmt: skip
        rows, others = rows[best], others[best]
        ids, base_ids = rover.ids[rows], base.ids[others]
        self._partners[:], self._partners[ids] = -1, base_ids
        keys = zip(ids.tolist(), base_ids.tolist(), rover.wavelength_m[rows].tolist(), strict=True)
        numbers = [number for key in keys for number in self._described.get(key) or self._describe(*key)]
        return Pairs(rows, others, *np.array(numbers, dtype=np.intp).reshape(-1, 4).T.copy())

    def _describe(self, own: int, other: int, wavelength_m: float) -> tuple[int, int, int, int]:
        """A pair's id, its satellite's, its group and its channel."""
        satellite, code = self._rover.names[own]
        codes = code, self._base.names[other][1]
        numbers = self._described[own, other, wavelength_m] = (
            self._ids.setdefault((satellite, codes), len(self._ids)),
            self._satellite_ids.setdefault(satellite, len(self._satellite_ids)),
            self.groups.setdefault(self._group_name(satellite, codes), len(self.groups)),
            frequency_channel(satellite[0], code[0], SPEED_OF_LIGHT_MPS / wavelength_m) or 0,
        )
        return numbers

    def _group_name(self, satellite: str, codes: _Codes) -> str:
        system = satellite[0]
        if self._common_pivot and system != "R" and codes[0] == codes[1]:
            return f"{carrier_hz(system, codes[0][0]) / 1e6:.3f} MHz {codes[0][1:]}"
        # Some makes of receiver put BeiDou's geostationary satellites half a cycle from the others.
        if system == "C" and is_beidou_geostationary(int(satellite[1:])):
            system = "C GEO"
        return f"{system} {codes[0]}-{codes[1]}"
