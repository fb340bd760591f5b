import numpy as np
import pytest

from scripts.evaluate_rtk import with_ionosphere
from tests.pvt.rtk.real_baselines import Loaded, fixed_only


@pytest.mark.parametrize(
    ("name", "share", "rms_m"),
    [
        ("static-geonet-3km", 0.97, 0.03),
        ("drive-kamakura", 0.99, 0.04),
        ("static-pasaia-22km", 0.8, 0.06),
    ],
)
def test_the_defaults_fix_and_never_wrongly(shared, name, share, rms_m):
    data = Loaded(shared, name)
    fixes = data.fixes()
    result = data.compare(fixes)
    assert len(fixed_only(fixes)) >= share * len(data.rover)
    assert result.wrong_fixes == 0
    assert result.three_d.rms_m < rms_m
    assert not any(fix.alerts for fix in fixes)


@pytest.mark.filterwarnings("ignore:.*the base states a new position")
@pytest.mark.parametrize(
    ("name", "fixed", "share", "covered", "alerted"),
    [
        ("rtk-galway-m8p/static", 1118, 0.99, 0.9, 0.01),
        ("rtk-galway-m8p/walk", 525, 0.92, 0.9, 0.01),
        ("rtk-beidou-400m", 1850, 0.96, 0.9, 0.02),
        pytest.param("drive-cardedeu-14km", 325, 0.77, 0.7, 0.1, marks=pytest.mark.slow),
    ],
)
def test_low_cost_and_obstructed_rovers_fix_when_smoothed(shared, name, fixed, share, covered, alerted):
    """Cardedeu's truth ignores the ionosphere, which lowers the share covered."""
    data = Loaded(shared, name)
    fixes = data.fixes(smooth=True)
    result = data.compare(fixes)
    assert (result.fixed >= fixed, result.wrong_fixes) == (True, 0), result
    assert len(fixed_only(fixes)) >= share * len(data.rover)
    assert result.covered > covered
    assert np.mean([bool(fix.alerts) for fix in fixes]) < alerted


def test_the_walk_stays_fixed_forward_too(shared):
    data = Loaded(shared, "rtk-galway-m8p/walk")
    result = data.compare(data.fixes(data.rover[:720]))
    assert (result.fixed >= 0.85 * result.epochs, result.wrong_fixes) == (True, 0), result


def test_five_systems_and_glonass_alone_on_one_metre(shared):
    data = Loaded(shared, "static-nagoya-1m")
    every, alone = data.fixes(data.rover[:30]), data.fixes(data.rover[:30], systems="R")
    assert len(fixed_only(every + alone[5:])) == 55
    assert data.compare(every).three_d.rms_m < 0.01
    assert data.compare(alone[5:]).three_d.rms_m < 0.025
    assert {name[0] for name in every[-1].rtk.satellites} == set("GERCJ")
    assert every[-1].rtk.fixed_ambiguities == every[-1].rtk.ambiguities


def test_calibrations_remove_the_height_error_between_unlike_antennas(shared):
    data = Loaded(shared, "static-pasaia-22km")
    errors_m = [
        data.compare(data.fixes(static=True, antex=each)[-1:]).errors_enu_m[0] for each in (True, False)
    ]
    assert np.linalg.norm(errors_m[0]) < 0.015 < abs(errors_m[1][2])


def test_an_ionosphere_eight_times_the_stated_one_is_learnt(shared):
    data = Loaded(shared, "drive-kamakura")
    result = data.compare(data.fixes(list(with_ionosphere(data.rover[:150], 0.08))))
    assert (result.fixed > 120, result.wrong_fixes) == (True, 0)
