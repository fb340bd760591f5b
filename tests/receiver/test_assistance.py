"""What is expected to be in view."""

import numpy as np

from gnssrx.core.frames import enu_rotation_at, geodetic_to_ecef
from gnssrx.core.time import GpsTime
from gnssrx.receiver.search.assistance import predict_sky, sight
from gnssrx.signals.catalogue import GPS_L1CA
from gnssrx.simulation.constellations import nominal_navigation


def test_a_balloon_looks_for_satellites_down_to_its_own_horizon():
    time = GpsTime.from_week(2300, 0)
    navigation, family = (
        nominal_navigation(time, "G"),
        [GPS_L1CA.transmission(each) for each in GPS_L1CA.numbers],
    )

    def lowest_deg(height_m):
        elevations = []
        for longitude_deg in range(0, 360, 20):
            place_m = geodetic_to_ecef(45, longitude_deg, height_m)
            for each in predict_sky(navigation, family, time, place_m).visible_hz:
                seen = sight(
                    navigation.ephemeris(each.label, time), time, place_m, enu_rotation_at(place_m)[2]
                )
                elevations.append(np.degrees(np.arcsin(seen.elevation_sine)))
        return min(elevations)

    assert -1.2 < lowest_deg(100) < 0 and -5.6 < lowest_deg(30_000) < -4.5
