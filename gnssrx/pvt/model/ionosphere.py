"""Which models of the ionosphere an epoch is corrected with."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import L1_HZ
from gnssrx.core.fix import NO_IONOSPHERE_MODEL
from gnssrx.core.systems import SYSTEMS
from gnssrx.navigation.ephemeris import Bdgim, IonosphereRecord, Klobuchar, NeQuick
from gnssrx.navigation.ionosphere.klobuchar import BeidouKlobuchar
from gnssrx.pvt.model.measurements import UPPER_BANDS_HZ

if TYPE_CHECKING:
    from gnssrx.core.observations import ObservationEpoch
    from gnssrx.core.time import GpsTime
    from gnssrx.navigation.data import NavigationData
    from gnssrx.navigation.ionosphere.model import IonosphereModel, Paths
    from gnssrx.pvt.settings import PvtSettings

SBAS_GRID = "SBAS"
"""It is laid over whichever model is chosen here."""
AVERAGE_DAY_VARIANCE = 2.5**2
"""Over that of Klobuchar's model, when it has no coefficients of the day."""

# What GPS broadcast on 2004-01-01, midway down a solar cycle: better than nothing until the real ones arrive.
_USUAL_KLOBUCHAR = ((1.118e-8, -7.451e-9, -5.961e-8, 1.192e-7), (1.167e5, -2.294e5, -1.311e5, 1.049e6))
# NavIC's coefficients give the delay on L5.
_L5_TO_L1 = (SYSTEMS["I"].carriers_hz["5"] / L1_HZ) ** 2
_KEPT_MODELS = 4
_WITH_MAPS = ("auto", "ionex")
_NAMED_KINDS: dict[str, tuple[type[NeQuick | Bdgim], ...]] = {
    "nequick": (NeQuick,), "bdgim": (Bdgim,), "klobuchar": (), "dual": (), "off": (),
}  # fmt: skip
_WHERE_FROM = {
    "klobuchar": "Klobuchar's coefficients. They are in a RINEX navigation file of GPS, QZSS, BeiDou or NavIC",
    "nequick": "NeQuick G's coefficients. They are in a RINEX navigation file of Galileo",
    "bdgim": "BDGIM's coefficients. They are in a RINEX 4 navigation file with BeiDou's newer messages",
    "ionex": "maps of the ionosphere. They are in an IONEX file",
}


class IonosphereChoice(NamedTuple):
    klobuchar: Floats
    """The rows alpha and beta of GPS's model, which holds for the paths that no other model knows."""
    has_klobuchar: bool
    """If not, those are an average day's."""
    models: tuple[IonosphereModel, ...]
    """The others, the best first."""


class IonosphereChooser:
    """Gives the model that the settings name, or else the best at hand. docs/ionosphere.md has the order."""

    def __init__(self, settings: PvtSettings) -> None:
        self._settings = settings
        self._model = lru_cache(_KEPT_MODELS)(_model)  # Galileo's satellites do not all change at once
        self._groups: set[str] = set()
        self._has_two_bands = False
        self._last: tuple[object, IonosphereChoice] | None = None

    def choose(
        self, navigation: NavigationData, epoch: ObservationEpoch, groups: list[str], whole_sky: bool
    ) -> IonosphereChoice:
        """`groups` are the measurement model's. With `whole_sky`, all systems get the same model.

        The choice rests on all the epochs so far, so that it does not come and go with a weak signal, and a base
        and a rover that share a chooser get the same.
        """
        if navigation.nequick and not self._has_two_bands and self._settings.bands != "first":
            self._has_two_bands = 0 < int(np.count_nonzero(epoch.carrier_hz < UPPER_BANDS_HZ)) < len(epoch)
        records, maps = navigation.ionosphere_at(epoch.time), navigation.ionosphere_maps
        self._groups.update(groups)
        key = records, maps, len(self._groups), whole_sky, self._has_two_bands
        if self._last is None or self._last[0] != key:
            self._last = key, self._choose(records, maps, {group[0] for group in self._groups}, whole_sky)
        return self._last[1]

    def _choose(
        self,
        records: list[IonosphereRecord],
        maps: IonosphereModel | None,
        systems: set[str],
        whole_sky: bool,
    ) -> IonosphereChoice:
        by_system = {each.system: each for each in records if isinstance(each, Klobuchar)}
        gps, beidou = by_system.get("G") or by_system.get("J"), by_system.get("C")
        klobuchar = np.array((gps.alpha, gps.beta) if gps else _USUAL_KLOBUCHAR, dtype=float)
        if navic := None if gps or beidou else by_system.get("I"):
            klobuchar = np.array([navic.alpha, navic.beta]) * [[_L5_TO_L1], [1.0]]

        models = [maps] if maps is not None and self._settings.ionosphere in _WITH_MAPS else []
        kinds = self._newer_kinds(systems, has_gps=gps is not None)
        if newer := next((each for kind in kinds for each in records if isinstance(each, kind)), None):
            models.append(self._model(newer))
        elif beidou and not (whole_sky and gps):
            models.append(BeidouKlobuchar(beidou, is_for_all=gps is None))
        return IonosphereChoice(klobuchar, bool(gps or navic), tuple(models))

    def _newer_kinds(self, systems: set[str], has_gps: bool) -> tuple[type[NeQuick | Bdgim], ...]:
        """The broadcast models that come before Klobuchar's, the best first."""
        wanted = self._settings.ionosphere
        if wanted in _NAMED_KINDS:
            return _NAMED_KINDS[wanted]
        if has_gps and self._settings.prefer_klobuchar:
            return ()
        own = (Bdgim,) if systems == {"C"} else (NeQuick,) if systems == {"E"} else ()
        if not has_gps:
            return *own, NeQuick, Bdgim
        return own if self._has_two_bands else (*own, NeQuick)  # two bands correct any model


def _model(record: NeQuick | Bdgim) -> IonosphereModel:
    if isinstance(record, NeQuick):
        from gnssrx.navigation.ionosphere.nequick import NeQuickModel

        return NeQuickModel(record)
    from gnssrx.navigation.ionosphere.bdgim import BdgimModel

    return BdgimModel(record)


def apply_models(
    models: tuple[IonosphereModel, ...], paths: Paths, l1_m: Floats, variance_m2: Floats
) -> str | None:
    """Overwrite each path's delay and variance with those of the first model that knows it.

    The result is the name of the model with which half the paths are done, if so many are.
    """
    is_open, name = paths.elevation_rad > 0, None
    count = np.count_nonzero(is_open)
    for model in models:
        delay_m, own_m2 = model.delays(paths)
        is_known = is_open & ~np.isnan(delay_m)
        np.copyto(l1_m, delay_m, where=is_known)
        np.copyto(variance_m2, own_m2, where=is_known)
        is_open ^= is_known
        left = np.count_nonzero(is_open)
        if name is None and 2 * left <= count:
            name = model.name
        if not left:
            break
    return name


def missing_model(settings: PvtSettings, navigation: NavigationData) -> str:
    """What to say if the settings name a model whose data is not there."""
    at_hand = {
        "klobuchar": navigation.klobuchar,
        "nequick": navigation.nequick,
        "bdgim": navigation.bdgim,
        "ionex": navigation.ionosphere_maps,
    }
    if at_hand.get(wanted := settings.ionosphere, True):
        return ""
    return f"--ionosphere {wanted} needs {_WHERE_FROM[wanted]}. Give one with --nav, or leave the option out."


def ionosphere_complaints(
    settings: PvtSettings, navigation: NavigationData, first: GpsTime, last: GpsTime, used: Collection[str]
) -> list[str]:
    """At the end of observations that ran from `first` to `last`. `used` has each fix's `ionosphere`."""
    if missing := missing_model(settings, navigation):
        return [missing]
    maps = navigation.ionosphere_maps
    if maps is None or settings.ionosphere not in _WITH_MAPS:
        return []
    return maps.complaints(first, last, were_used=maps.name in used or SBAS_GRID in used or not any(used))


def describe_models(counts: Mapping[str, int]) -> str:
    """From the number of fixes with each `Fix.ionosphere`. Empty if none has one."""
    names = {NO_IONOSPHERE_MODEL: "no model (an average day was assumed)", "off": "not corrected"}
    used = [(names.get(name, name), count) for name, count in counts.items() if name]
    return ", ".join(name + f" for {count} fix{'es' * (count > 1)}" * (len(used) > 1) for name, count in used)
