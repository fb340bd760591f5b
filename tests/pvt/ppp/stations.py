"""Real stations' data, and the faults that the tests put into them."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from gnssrx.core import SPEED_OF_LIGHT_MPS
from gnssrx.core.frames import enu_rotation_at
from gnssrx.formats import AntexFile, read_observations, read_orbit_files
from gnssrx.pvt import PvtSettings, solve
from gnssrx.pvt.ppp import PppEstimator, PppSettings
from scripts.evaluate_ppp import DATA, ESBC, STATIONS


class Loaded:
    def __init__(self, station, count):
        self.epochs = list(
            islice(read_observations(next(DATA.glob(station.observations)), systems="G"), count)
        )
        self.navigation, self.precise = read_orbit_files(station.product_paths())
        self.antex, self.position_m = AntexFile(next(DATA.glob(station.antex))), station.position_m
        self.settings = PvtSettings(precise_orbits=self.precise)

    def fixes(self, epochs=None, smooth=False, **options):
        estimator = PppEstimator(self.settings, PppSettings(**{"antennas": self.antex, **options}))
        return list(solve(epochs or self.epochs, self.navigation, estimator, smooth=smooth))

    def errors_m(self, fixes):
        return (np.array([fix.position_m for fix in fixes]) - self.position_m) @ enu_rotation_at(
            self.position_m
        ).T


@cache
def load(name, count=None):
    return Loaded({**STATIONS, "ESBC": ESBC}[name], count)


def lengthened(epoch, code_m, phase_m):
    return replace(
        epoch,
        pseudorange_m=epoch.pseudorange_m + code_m,
        phase_cycles=epoch.phase_cycles + phase_m * epoch.carrier_hz / SPEED_OF_LIGHT_MPS,
    )


def moved(station, epoch, step_enu_m):
    """As if the antenna stood elsewhere, at the same height."""
    states = station.precise.states(epoch.satellites.tolist(), epoch.time - 0.075)
    towards_m = states[:, :3] - station.position_m
    step_m = step_enu_m @ enu_rotation_at(station.position_m)
    more_m = np.linalg.norm(towards_m - step_m, axis=1) - np.linalg.norm(towards_m, axis=1)
    return lengthened(epoch, more_m, more_m)
