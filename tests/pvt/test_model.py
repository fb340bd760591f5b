from dataclasses import replace

import numpy as np
import pytest

from gnssrx.core.constants import EARTH_ROTATION_RADPS, SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import InputError
from gnssrx.core.frames import azimuth_elevation_deg
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt import LeastSquares, MeasurementModel, PvtSettings, VarianceLaw, make_estimator
from gnssrx.pvt.model.ranging import sagnac_m, shapiro_m
from gnssrx.simulation.observations import ObservationErrors, ObservationSimulator
from tests.pvt.scenes import BOTH_SYSTEMS, KLOBUCHAR, PLACE, START, drive, navigation

EXACT = ObservationErrors(
    code_variance=VarianceLaw(), rate_variance=VarianceLaw(), phase_variance=VarianceLaw()
)


@pytest.fixture(scope="module")
def exact():
    codes = {"G": ("5Q", "2W", "2L", "1C"), "E": ("1C", "7Q")}
    return ObservationSimulator(navigation(), EXACT, codes=codes).observe(START + 600.0, PLACE)


def test_sagnac_equals_the_exact_rotation():
    receiver, longitude = np.array([6_378_137.0, 0]), np.radians(60)

    def distance(angle):
        return np.linalg.norm(26.56e6 * np.array([np.cos(angle), np.sin(angle)]) - receiver)

    turned = distance(longitude - EARTH_ROTATION_RADPS * distance(longitude) / SPEED_OF_LIGHT_MPS)
    correction = sagnac_m(26.56e6 * np.cos(longitude), 26.56e6 * np.sin(longitude), *receiver)
    assert correction == pytest.approx(-35.685, abs=1e-3)
    assert correction == pytest.approx(turned - distance(longitude), abs=1e-4)


def test_shapiro_at_the_zenith_and_the_horizon():
    orbit, earth = 26.56e6, 6_378_137.0
    assert shapiro_m(orbit, earth, orbit - earth) == pytest.approx(12.65e-3, abs=1e-5)
    assert shapiro_m(orbit, earth, np.sqrt(orbit**2 - earth**2)) == pytest.approx(18.67e-3, abs=1e-5)


def test_the_model_explains_exact_observations_on_every_band(exact):
    model = MeasurementModel()
    measurements = model.prepare(exact.epoch, navigation())
    geometry, signals = model.linearise(measurements, PLACE), measurements.signals
    assert len(signals) == len(exact.epoch)
    # The simulator leaves the Shapiro delay out.
    assert geometry.code_m == pytest.approx(-0.016, abs=0.004)
    ambiguity_m = exact.ambiguities_cycles[signals.rows] * signals.wavelength_m
    assert geometry.phase_m - ambiguity_m == pytest.approx(geometry.code_m, abs=1e-3)
    assert geometry.rate_mps == pytest.approx(0, abs=2e-3)
    azimuth_deg, elevation_deg = azimuth_elevation_deg(PLACE, measurements.satellite_states[:, :3])
    assert np.degrees([geometry.azimuth_rad, geometry.elevation_rad]) == pytest.approx(
        np.array([azimuth_deg, elevation_deg])
    )
    step_m = np.array([3.0, -2.0, 1.0])
    moved = model.linearise(measurements, PLACE + step_m)
    assert moved.range_m - geometry.range_m == pytest.approx(-geometry.line_of_sight @ step_m, abs=1e-4)


def test_the_choice_of_signals(exact):
    def chosen(choice, epoch=exact.epoch, **settings):
        signals = (
            MeasurementModel(PvtSettings(systems="G", **settings))
            .prepare(epoch, navigation(), choice)
            .signals
        )
        return epoch.codes[signals.rows][signals.satellites == signals.satellites[0]].tolist()

    assert chosen("all") == ["1C", "2L", "2W", "5Q"]
    assert chosen("band") == ["1C", "2L", "5Q"]
    assert chosen("satellite") == ["1C"]
    without_l1 = replace(
        exact.epoch, pseudorange_m=np.where(exact.epoch.codes == "1C", np.nan, exact.epoch.pseudorange_m)
    )
    assert chosen("satellite", without_l1) == ["2L"]


def test_two_bands_remove_an_ionosphere_that_the_model_gets_wrong(exact):
    wrong = NavigationData([*navigation(), replace(KLOBUCHAR, alpha=(6e-8, 0.0, 0.0, 0.0))])

    def error_m(data, ionosphere, bands="first"):
        fix = LeastSquares(PvtSettings(ionosphere=ionosphere, bands=bands)).update(exact.epoch, data)
        return np.linalg.norm(fix.position_m - PLACE)

    assert error_m(wrong, "dual") < 0.05 < 2 < error_m(wrong, "broadcast")
    assert error_m(wrong, "broadcast", "all") < 0.5
    unknown = NavigationData(record for record in navigation() if record != KLOBUCHAR)
    assert error_m(unknown, "broadcast") < error_m(unknown, "off") / 3


def test_masks(exact):
    fix = LeastSquares(PvtSettings(elevation_mask_deg=25, cn0_mask_dbhz=42)).update(exact.epoch, navigation())
    assert fix.sky.used.tolist() == ((fix.sky.elevation_deg >= 25) & (fix.sky.cn0_dbhz >= 42)).tolist()
    assert not fix.sky.used.all()


def test_an_ephemeris_that_arrives_later_is_used_at_once(exact):
    estimator, data = LeastSquares(), NavigationData()
    assert estimator.update(exact.epoch, data) is None
    assert "no ephemeris" in estimator.reason
    for record in navigation():
        data.add(record)
    assert estimator.update(exact.epoch, data) is not None


@pytest.mark.parametrize(
    "bad",
    [
        {"systems": "GX"},
        {"systems": ""},
        {"ionosphere": "on"},
        {"weighting": "urbn"},
        {"elevation_mask_deg": float("nan")},
        {"particles": 10**9},
        {"seed": -1},
        {"false_alarm": 0},
    ],
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError):
        PvtSettings(**bad)


def test_a_galileo_satellite_without_an_accuracy_prediction_hardly_counts():
    (epoch,), _ = drive(1, codes=BOTH_SYSTEMS)
    marginal = next(name for name in epoch.satellites.tolist() if name[0] == "E")

    def position_m(accuracy_m):
        records = [
            replace(record, accuracy_m=accuracy_m, af0_s=record.af0_s + 2e-8)
            if getattr(record, "satellite", "") == marginal
            else record
            for record in navigation()
        ]
        estimator = make_estimator("ls", PvtSettings(false_alarm=1e-12))
        return estimator.update(epoch, NavigationData(records)).position_m

    without = make_estimator("ls").update(epoch.select(epoch.satellites != marginal), navigation()).position_m
    assert (
        np.linalg.norm(position_m(-1.0) - without) < 0.05 < 0.5 < np.linalg.norm(position_m(3.12) - without)
    )


def test_signals_that_come_and_go_are_chosen_as_by_a_new_model(exact):
    """The model keeps what it has worked out for each satellite and set of signals."""
    rng, running, orbits = np.random.default_rng(0), MeasurementModel(), navigation()
    for _ in range(20):
        epoch = exact.epoch.select(rng.permutation(len(exact.epoch))[: rng.integers(len(exact.epoch) + 1)])
        epoch.pseudorange_m[rng.random(len(epoch)) < 0.2] = np.nan
        fresh = MeasurementModel()
        kept, new = (model.prepare(epoch, orbits, "band", combine=True) for model in (running, fresh))
        assert np.array_equal(kept.signals.rows, new.signals.rows)
        assert np.array_equal(kept.signals.group_delay_m, new.signals.group_delay_m)
        assert np.array_equal(kept.satellite_states, new.satellite_states)
        assert (kept.bands and kept.bands.rows.tolist()) == (new.bands and new.bands.rows.tolist())
        assert running.shortage(kept) == fresh.shortage(new)
