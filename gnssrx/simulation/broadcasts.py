"""Which satellites are in a scene's view, and the navigation data that they send."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import InputError
from gnssrx.core.frames import azimuth_elevation_deg
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, SignalReport
from gnssrx.navigation.group_delays import group_delay
from gnssrx.navigation.messages.codecs import MESSAGES, message_of
from gnssrx.navigation.orbits import satellite_state
from gnssrx.signals.catalogue import signals_named
from gnssrx.signals.signal import Transmission
from gnssrx.simulation.constellations import as_sent, nominal_navigation
from gnssrx.simulation.ionosphere import Ionosphere
from gnssrx.simulation.scene import Scene

# The health words that flag every signal.
_UNHEALTHY = {"G": 63, "J": 63, "E": 0o222, "C": 1, "R": 1, "I": 3, "S": 1}


def scene_broadcasts(scene: Scene, position_m: Floats) -> tuple[list[Ephemeris], NavigationData]:
    """The truth of each satellite in view, and what a receiver can learn: all that but the orbits of SBAS."""
    sky, middle = scene.sky, scene.start + scene.duration_s / 2
    every = _all_navigation(scene, middle)
    navigation = NavigationData(each for each in every if not isinstance(each, Ephemeris | SignalReport))
    if not sky.ionosphere:
        navigation.klobuchar, navigation.nequick, navigation.bdgim = {}, None, None
    in_view = []
    for name in sorted(every.ephemerides):
        ephemeris = every.ephemeris(name, middle)
        if ephemeris is None or not transmissions_of(scene, ephemeris):
            continue
        elevation_deg = azimuth_elevation_deg(position_m, satellite_state(ephemeris, middle).position_m)[1]
        if elevation_deg > sky.elevation_mask_deg and (not sky.satellites or name in sky.satellites):
            ephemeris = as_sent(ephemeris)
            if name in sky.unhealthy:
                ephemeris = replace(ephemeris, health=_UNHEALTHY[name[0]])
            in_view.append(ephemeris)
            if name[0] != "S":
                navigation.add(as_sent(ephemeris) if name in sky.unhealthy else ephemeris)
            for report in _own_delays(scene, ephemeris) if sky.scatter_group_delays else ():
                navigation.add(report)
    _require_in_view(scene, [ephemeris.satellite for ephemeris in in_view])
    return in_view, navigation


def transmissions_of(scene: Scene, ephemeris: Ephemeris) -> list[Transmission]:
    """Those of the scene's signals that this satellite sends."""
    name = ephemeris.satellite
    number = ephemeris.frequency_channel if isinstance(ephemeris, GlonassEphemeris) else int(name[1:])
    return [
        signal.transmission(number)
        for signal in signals_named(scene.signals)
        if signal.system == name[0] and number in signal.numbers
    ]


def clock_error_m(scene: Scene, satellite: str) -> float:
    """How far its clock is ahead of what it broadcasts. That is the same in every scene, as for a base and a rover."""
    sigma_m = scene.sky.clock_error_m
    return sigma_m and float(np.random.default_rng(list(satellite.encode())).normal(0.0, sigma_m))


def sbas_messages(
    scene: Scene, in_view: list[Ephemeris], navigation: NavigationData, position_m: Floats
) -> Callable[[GpsTime], tuple[int, int]] | None:
    """The type and the data for each second, if the scene's SBAS sends corrections."""
    if not scene.sky.sbas_corrections:
        return None
    if not any(each.satellite[0] == "S" for each in in_view):
        raise InputError("sbas_corrections needs an SBAS satellite in view. Add sbas-l1 to the signals.")
    from gnssrx.simulation.sbas import SbasStream

    ionosphere = Ionosphere(scene.sky, navigation.klobuchar.get("G"))
    gps = [each for each in in_view if isinstance(each, KeplerEphemeris) and each.satellite[0] == "G"]
    errors_m = {each.satellite: clock_error_m(scene, each.satellite) for each in gps}
    return SbasStream(gps, errors_m, position_m, ionosphere.vertical_m).message


def _own_delays(scene: Scene, ephemeris: Ephemeris) -> Iterator[SignalReport]:
    """For each signal whose delay the oldest message leaves in doubt, and its own message tells."""
    name = ephemeris.satellite
    for transmission in transmissions_of(scene, ephemeris):
        code, label = transmission.signal.rinex_code, MESSAGES[message_of(transmission)].label
        if label and (usual := group_delay(ephemeris, code)).sigma_s:
            delay_s = float(np.random.default_rng(list((name + code).encode())).normal(*usual))
            delays_s = tuple((component.rinex_code, delay_s) for component in transmission.components)
            yield SignalReport(name, label, GpsTime(scene.start.whole_s), delays_s)


def _all_navigation(scene: Scene, middle: GpsTime) -> NavigationData:
    systems = "".join(dict.fromkeys(signal.system for signal in signals_named(scene.signals)))
    if (path := scene.sky.navigation) is None:
        return nominal_navigation(middle, systems)
    from gnssrx.formats.rinex.navigation import read_navigation

    # The newer messages' orbits do not always fit the fields of the legacy ones.
    every = NavigationData(
        record
        for record in read_navigation(path)
        if not (isinstance(record, KeplerEphemeris) and record.message)
    )
    if not any(every.ephemeris(name, middle) for name in every.ephemerides):
        raise InputError(f"{path} has no ephemeris for {middle.calendar():%Y-%m-%d %H:%M}. Change start_gps.")
    if "S" in systems:
        every.ephemerides |= nominal_navigation(middle, "S").ephemerides
    return every


def _require_in_view(scene: Scene, in_view: list[str]) -> None:
    sky = scene.sky
    named = {
        *sky.satellites,
        *sky.unhealthy,
        *sky.cn0_by_satellite,
        *(echo.satellite for echo in scene.echoes),
        *(name for spoofer in scene.spoofers for name in spoofer.satellites),
    }
    if absent := named.union(*(outage.satellites for outage in scene.outages)).difference(in_view):
        raise InputError(f"{', '.join(sorted(absent))}: not in view. In view are: {', '.join(in_view)}.")
