"""Paths through the ionosphere, from angles in degrees."""

import numpy as np

from gnssrx.navigation.ionosphere.model import Paths


def paths_from(time, lat_deg, lon_deg, azimuth_deg=(0,), elevation_deg=(90,)):
    names = np.full(len(azimuth_deg), "G01")
    return Paths(time, *np.radians([lat_deg, lon_deg]), 0.0, names, *np.radians([azimuth_deg, elevation_deg]))
