import math

import numpy as np
import pytest

from gnssrx.core.constants import EARTH_ROTATION_RADPS
from gnssrx.pvt.model.yaw import body_axes, yaw_law, yaw_rad

PERIODS_S = {"G": 43_080, "R": 40_544, "E": 50_680, "C": 46_400, "J": 86_164}
BLOCKS = {
    "G": ("BLOCK IIR-M", "BLOCK IIF", "BLOCK IIIA"),
    "R": ("GLONASS-M",),
    "E": ("GALILEO-1", "GALILEO-2"),
    "C": ("BEIDOU-2M", "BEIDOU-3M-CAST", "BEIDOU-3M-SECM-A"),
    "J": ("QZSS-2I",),
}


def yaw_deg(system, block, beta_deg, from_midnight_deg, vehicle="", period_s=None):
    law, rate_radps = yaw_law(system + "20", block, vehicle), 2 * math.pi / (period_s or PERIODS_S[system])
    yaw, is_known = yaw_rad(law, math.radians(beta_deg), math.radians(wrapped(from_midnight_deg)), rate_radps)
    return math.degrees(yaw), is_known


def wrapped(degrees):
    return (degrees + 180) % 360 - 180


def orbit(system, block, beta_deg):
    """Yaw and its flag, at each half degree."""
    return np.array([yaw_deg(system, block, beta_deg, each) for each in np.arange(0, 360, 0.5)]).T


# From Kouba's eclips.f, as tabulated in Orekit's tests: beta, the angle from the Sun (negative before the turn's
# middle), and the yaw.
@pytest.mark.parametrize(
    ("system", "block", "beta_deg", "from_sun_deg", "expected_deg"),
    [
        ("G", "BLOCK IIF", -1.5081, -166.3906, 173.578),
        ("G", "BLOCK IIF", -1.5060, -169.3728, 156.660),
        ("G", "BLOCK IIF", -1.4974, 177.8785, 80.377),
        ("G", "BLOCK IIF", -1.4909, 169.3747, 23.120),
        ("G", "BLOCK IIF", -1.5211, -2.1391, 43.767),
        ("G", "BLOCK IIF", -1.5171, 2.1363, 83.296),
        ("G", "BLOCK IIF", -1.5092, 7.6703, 162.352),
        ("G", "BLOCK IIF", -1.5052, 10.6356, 171.817),
        ("G", "BLOCK IIR-A", -1.5092, -2.1211, 45.373),
        ("G", "BLOCK IIR-A", -1.5132, 2.1231, 116.602),
        ("G", "BLOCK IIR-A", -1.5074, 177.8888, 63.316),
        ("G", "BLOCK IIR-A", -1.5098, 175.3156, 18.821),
        ("R", "GLONASS-M", 1.5293, -168.7047, -91.445),
        ("R", "GLONASS-M", 1.5220, -174.9681, -6.217),
        ("R", "GLONASS-M", 1.5038, 168.7091, -6.144),
        ("E", "GALILEO-1", 1.4920, -173.4421, -164.187),
        ("E", "GALILEO-1", 1.4992, -178.0306, -122.389),
        ("E", "GALILEO-1", 1.5063, 175.8832, -26.554),
    ],
)
def test_turns_are_those_of_koubas_program(system, block, beta_deg, from_sun_deg, expected_deg):
    from_noon_deg = math.degrees(
        math.acos(math.cos(math.radians(from_sun_deg)) / math.cos(math.radians(beta_deg)))
    )
    if from_noon_deg < 90:
        from_midnight_deg = 180 + math.copysign(from_noon_deg, from_sun_deg)
    else:
        from_midnight_deg = math.copysign(180 - from_noon_deg, from_sun_deg)
    # The two of block IIR were in the slow halves of their orbits.
    period_s = (43_500 if from_noon_deg < 90 else 43_800) if block == "BLOCK IIR-A" else None
    yaw, is_known = yaw_deg(system, block, beta_deg, from_midnight_deg, period_s=period_s)
    assert is_known and abs(wrapped(yaw - expected_deg)) < 0.3


def test_the_axes_are_those_of_koubas_program():
    position_m = np.array([-4670428.217, 26116936.818, 1143463.507])  # G26 in the shadow, on 2015-09-28
    velocity_mps = [-2162.392, -525.776, 3171.896] - np.cross([0, 0, EARTH_ROTATION_RADPS], position_m)
    sun_m = (20974465778.0, -148320433676.0, -5475760915.0)
    x, y, z, _ = body_axes(yaw_law("G26", "BLOCK IIF"), position_m, velocity_mps, sun_m)
    assert x == pytest.approx([-0.8928, -0.1409, -0.4278], abs=0.002)
    assert z == pytest.approx(-position_m / np.linalg.norm(position_m))
    assert np.cross(x, y) == pytest.approx(z)


@pytest.mark.parametrize(
    ("system", "block"), [(system, each) for system in BLOCKS for each in BLOCKS[system]]
)
def test_no_law_jumps_and_an_unknown_block_is_flagged_wherever_one_leaves_the_nominal_yaw(system, block):
    for beta_deg in (-13.0, -4.5, -2.5, -1.0, -0.3, 0.15, 0.6, 1.9, 3.9, 8.0, 40.0):
        (yaw, _), (nominal, is_trusted) = orbit(system, block, beta_deg), orbit(system, "", beta_deg)
        assert np.abs(wrapped(np.diff(yaw))).max() / (PERIODS_S[system] / 720) < 0.251
        assert np.abs(wrapped(yaw - nominal))[is_trusted > 0].max(initial=0) < 5, beta_deg
        assert is_trusted.all() or beta_deg != 40


@pytest.mark.parametrize(
    ("system", "block", "top_degps"),
    [("G", "BLOCK IIR-M", 0.2), ("R", "GLONASS-M", 0.25), ("J", "QZSS-2I", 0.055)],
)
def test_the_top_rate_is_the_published_one(system, block, top_degps):
    steps_deg = wrapped(np.diff(orbit(system, block, 0.3)[0]))
    assert np.abs(steps_deg).max() / (PERIODS_S[system] / 720) == pytest.approx(top_degps, rel=0.02)


@pytest.mark.parametrize(
    ("system", "block", "edge_deg"), [("E", "GALILEO-2", 10), ("C", "BEIDOU-3M-CAST", 6)]
)
def test_a_cosine_turn_is_half_done_in_the_middle_and_starts_at_rest(system, block, edge_deg):
    start, soon, middle = (yaw_deg(system, block, 0.5, each)[0] for each in (-edge_deg, 0.1 - edge_deg, 0))
    assert start == pytest.approx(yaw_deg(system, "", 0.5, -edge_deg)[0])
    assert abs(soon - start) < 0.05 and middle == pytest.approx(-90, abs=1)


def test_block_iii_passes_noon_at_a_tenth_of_a_degree_a_second():
    before, after = (yaw_deg("G", "BLOCK IIIA", 0.3, each)[0] for each in (179.9, 180.1))
    assert (before - after) / (0.2 / 360 * PERIODS_S["G"]) == pytest.approx(0.1, rel=0.01)


def test_block_iif_goes_the_long_way_round_just_below_zero():
    turned = [
        np.unwrap(orbit("G", "BLOCK IIF", each)[0], period=360)[[300, 420]] for each in (-1.0, -0.3, 0.3)
    ]
    assert np.diff(turned).ravel() == pytest.approx([176, -181, -179], abs=1)


def test_doubtful_turns_are_flagged():
    assert not yaw_deg("G", "BLOCK IIR-M", 0.05, 2)[1] and yaw_deg("G", "BLOCK IIR-M", 0.05, 60)[1]
    assert not yaw_deg("G", "BLOCK IIF", -0.7, 185)[1]
    assert not yaw_deg("G", "BLOCK IIA", 10, 20)[1]  # after the shadow
    assert not yaw_deg("E", "GALILEO-2", 1, 0, period_s=33_000)[1]  # E14 and E18 near their perigee
    assert not yaw_deg("C", "BEIDOU-2I", 2, 90, vehicle="C017")[1]
    assert not yaw_deg("C", "BEIDOU-2I", 4.2, 90)[1]


def test_orbit_normal_modes():
    assert yaw_deg("C", "BEIDOU-2I", 2, 250) == yaw_deg("C", "BEIDOU-2G", 20, 250) == (0, True)
    assert yaw_deg("J", "QZSS", 10, 70) == yaw_deg("J", "QZSS-2G", 20, 70) == (180, True)
    assert yaw_deg("J", "QZSS", 30, 70) == yaw_deg("J", "", 30, 70)


def test_a_geostationary_satellite_of_unknown_block_is_orbit_normal():
    x, _, _, is_known = body_axes(yaw_law("C59"), (42.164e6, 0.0, 0.0), (0.0, 0.0, 50.0), (1e11, -1e11, 4e10))
    assert is_known and x == pytest.approx([0, 1, 0], abs=0.02)
