import numpy as np
import pymap3d
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gnssrx.core.frames import azimuth_elevation_deg, ecef_to_geodetic, geodetic_to_ecef


@given(st.floats(-90, 90), st.floats(-179.9, 179.9), st.floats(-500, 2.1e7))
@example(90, 0, 0)
@example(-90, 0, 2800)
def test_conversions_agree_with_pymap3d(lat, lon, height):
    position = geodetic_to_ecef(lat, lon, height)
    np.testing.assert_allclose(position, pymap3d.geodetic2ecef(lat, lon, height), atol=1e-4, rtol=0)
    np.testing.assert_allclose(geodetic_to_ecef(*ecef_to_geodetic(position)), position, atol=1e-4, rtol=0)


def test_look_angles_agree_with_pymap3d():
    target = np.array([15e6, -9e6, 20e6])
    angles = azimuth_elevation_deg(geodetic_to_ecef(43.5, 1.5, 200), target)
    assert angles == pytest.approx(pymap3d.ecef2aer(*target, 43.5, 1.5, 200)[:2])
