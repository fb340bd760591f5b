"""Which models of the ionosphere an epoch is corrected with."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import L1_HZ
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ionosphere.klobuchar import BeidouKlobuchar
from gnssrx.navigation.ionosphere.model import IonosphereModel, Paths

# What GPS broadcast on 2004-01-01, midway down a solar cycle: better than nothing until the real ones arrive.
_USUAL_KLOBUCHAR = ((1.118e-8, -7.451e-9, -5.961e-8, 1.192e-7), (1.167e5, -2.294e5, -1.311e5, 1.049e6))
# NavIC's coefficients give the delay on L5.
_L5_TO_L1 = (SYSTEMS["I"].carriers_hz["5"] / L1_HZ) ** 2


class IonosphereChoice(NamedTuple):
    klobuchar: Floats
    """The rows alpha and beta of GPS's model, which holds for the paths that no other model knows."""
    models: tuple[IonosphereModel, ...]
    """The others, the best first."""
    is_known: bool
    """If not, all there is is Klobuchar's model of an average day."""


def choose_ionosphere(navigation: NavigationData, time: GpsTime, whole_sky: bool) -> IonosphereChoice:
    """The best at hand. With `whole_sky`, all systems get the same model, so that two bands can correct it."""
    gps = navigation.klobuchar_at("G", time) or navigation.klobuchar_at("J", time)
    coefficients = (gps.alpha, gps.beta) if gps else _USUAL_KLOBUCHAR
    models: tuple[IonosphereModel, ...] = ()
    if (beidou := navigation.klobuchar_at("C", time)) and not (whole_sky and gps):
        models += (BeidouKlobuchar(beidou, is_for_all=gps is None),)
    if navic := None if gps or beidou else navigation.klobuchar_at("I", time):
        return IonosphereChoice(np.array([navic.alpha, navic.beta]) * [[_L5_TO_L1], [1.0]], models, True)
    return IonosphereChoice(np.array(coefficients, dtype=float), models, bool(gps or beidou))


def apply_models(
    models: tuple[IonosphereModel, ...], paths: Paths, l1_m: Floats, variance_m2: Floats
) -> None:
    """Overwrite each path's delay and variance with those of the first model that knows it."""
    is_open = paths.elevation_rad > 0
    for model in models:
        delay_m, own_m2 = model.delays(paths)
        is_known = is_open & ~np.isnan(delay_m)
        np.copyto(l1_m, delay_m, where=is_known)
        np.copyto(variance_m2, own_m2, where=is_known)
        is_open ^= is_known
        if not is_open.any():
            return
