"""What the coordinates of a PPP solution refer to, and each correction that could not be applied."""

import datetime
import warnings
from typing import Any

from gnssrx.core.errors import DataWarning
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.systems import SYSTEMS
from gnssrx.navigation.precise import PreciseOrbits
from gnssrx.navigation.products.files import foreign_phase_biases
from gnssrx.pvt.ppp.corrections import Corrections
from gnssrx.pvt.ppp.errors import COARSE_CLOCKS_S
from gnssrx.pvt.ppp.observations import Undifferenced
from gnssrx.pvt.ppp.settings import PppSettings
from gnssrx.pvt.settings import PvtSettings


class Account:
    def __init__(self, settings: PvtSettings, ppp: PppSettings, corrections: Corrections) -> None:
        precise, self._corrections = settings.precise_orbits, corrections
        self.frame = "WGS 84" if precise is None else precise.frame
        self._is_precise, self._lacks = precise is not None, _product_lacks(precise, ppp)
        self._lacks += ["the troposphere (switched off)"] * (not settings.troposphere)
        self._has_two_bands = False
        self._uncovered = set(settings.systems) - {name[0] for name in precise.tables} if precise else set()
        self._left_out: set[str] = set()
        self._last: tuple[object, bytes, tuple[str, ...]] | None = None
        if precise is not None and ppp.fix_ambiguities:
            for complaint in foreign_phase_biases(precise.files):
                warnings.warn(complaint, DataWarning, stacklevel=3)

    def missing(self, single: Undifferenced, epoch: ObservationEpoch) -> tuple[str, ...]:
        """Up to this epoch."""
        signals, yaws = single.rover.measurements.signals, single.is_yaw_known.tobytes()
        if self._last is None or self._last[0] is not signals or self._last[1] != yaws:
            self._has_two_bands |= len(set(single.satellite_ids.tolist())) < len(single)
            one_band = ["the ionosphere as two bands would measure it (there is only one)"] * (
                not self._has_two_bands
            )
            lacks = (
                *self._lacks,
                *self._systems_left_out(epoch),
                *one_band,
                *self._corrections.missing(of_satellite_antennas=self._is_precise),
            )
            self._last = signals, yaws, lacks
        return self._last[2]

    def _systems_left_out(self, epoch: ObservationEpoch) -> list[str]:
        self._left_out |= self._uncovered.intersection(name[0] for name in epoch.satellites.tolist())
        names = ", ".join(SYSTEMS[system].name for system in SYSTEMS if system in self._left_out)
        return [f"orbits of {names} (not in the SP3 file), so those satellites are left out"] * bool(names)


def _product_lacks(precise: PreciseOrbits | None, ppp: PppSettings) -> list[str]:
    if precise is None:
        return ["precise orbits and clocks (the broadcast ones are used, which give decimetres at best)"]
    lacks = []
    if precise.clock_interval_s > COARSE_CLOCKS_S:
        lacks.append(
            f"clocks at a high rate (these are {precise.clock_interval_s:g} s apart; give a CLK file of 30 s)"
        )
    if precise.biases is None:
        lacks.append("the satellites' code and phase biases (no Bias-SINEX file), so no ambiguity is fixed")
    elif ppp.fix_ambiguities and not precise.phase_biases_fit:
        lacks.append("phase biases that belong to these clocks, so no ambiguity is fixed")
    return lacks


def describe(fix: Fix) -> list[str]:
    """What a user must know of a solution, from its last fix that has a `ppp` status."""
    status = fix.ppp
    assert status is not None
    east, north, up = status.antenna_offset_enu_m
    point = "the antenna reference point" if status.has_antenna else "the antenna's phase centre"
    if east or north or up:
        point = f"the marker, {up:.4f} m below {point}" + " and beside it" * bool(east or north)
    frame = status.frame or "the frame of the orbits, which their file does not name,"
    sigmas = ", ".join(f"{sigma_m:.3f}" for sigma_m in fix.sigma_enu_m)
    fixed = f", with {status.fixed_ambiguities} of {status.ambiguities} ambiguities fixed"
    return [
        f"The coordinates are those of {point}, in {frame} at epoch {_year(fix):.3f}, free of tides.",
        f"The last sigmas are {sigmas} m east, north and up{fixed * bool(status.ambiguities)}.",
        *(f"Not applied: {phrase}." for phrase in status.missing),
    ]


def summarise(fix: Fix) -> dict[str, Any]:
    """The same for summary.json."""
    assert fix.ppp is not None
    return {
        "frame": fix.ppp.frame,
        "epoch": round(_year(fix), 4),
        "not_applied": list(fix.ppp.missing),
        "notes": describe(fix),
    }


def _year(fix: Fix) -> float:
    instant = fix.time.calendar().replace(tzinfo=None)
    start, end = (datetime.datetime(instant.year + later, 1, 1) for later in (0, 1))
    return instant.year + (instant - start) / (end - start)
