"""Group delays and BeiDou's ionosphere, held against the pseudoranges of a station with every signal."""

from collections import defaultdict

import numpy as np
import pytest

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.formats import read_navigation, read_observations
from gnssrx.formats.archives import read_lines
from gnssrx.formats.rinex.navigation import navigation_records
from gnssrx.navigation import Klobuchar, NavigationData, SignalReport
from gnssrx.navigation.group_delays import group_delay
from gnssrx.pvt import MeasurementModel, PvtSettings

KMS_M = np.array([3516213.4380, 781859.8595, 5246037.9660])
FOLDER = "observations/rinex-formats/nav-solutions"


@pytest.fixture(scope="module")
def station(shared):
    epochs = list(read_observations(shared / FOLDER / "CRNX/V3/KMS300DNK_R_20221591000_01H_30S_MO.crx"))
    return epochs, read_navigation(shared / FOLDER / "NAV/V4/KMS300DNK_R_20221591000_01H_MN.rnx.gz")


@pytest.fixture(scope="module")
def merged(shared):
    return read_navigation(shared / FOLDER / "NAV/V4/BRD400DLR_S_20230710000_01D_MN.rnx.gz")


def with_reports_of(merged, navigation, time):
    """The station logs no newer messages, so those of another day stand in."""
    firsts = (records[0] for records in merged.signal_reports.values())
    return NavigationData(
        [*navigation, *(SignalReport(each.satellite, each.message, time, each.delays_s) for each in firsts)]
    )


def residuals_m(epochs, navigation, system, code):
    """Of each satellite at the known position, with one clock for all."""
    model, found = MeasurementModel(PvtSettings(ionosphere="klobuchar")), defaultdict(list)
    for epoch in epochs:
        geometry = model.linearise(model.prepare(epoch, navigation), KMS_M)
        signals = geometry.measurements.signals
        clock_m = np.median(geometry.code_m[geometry.visible & signals.primary])
        for row in (geometry.visible & (epoch.codes[signals.rows] == code)).nonzero()[0]:
            if signals.satellites[row][0] == system:
                found[signals.satellites[row]].append(geometry.code_m[row] - clock_m)
    return {name: np.median(values) for name, values in found.items()}


def scatter_m(epochs, navigation, system, code, reference):
    own, other = (residuals_m(epochs, navigation, system, each) for each in (code, reference))
    return np.std([own[name] - other[name] for name in own])


@pytest.mark.parametrize(("system", "code", "reference"), [("C", "5P", "6I"), ("G", "5Q", "1C")])
def test_a_signals_own_delay_explains_its_pseudoranges(station, merged, system, code, reference):
    epochs, navigation = station
    reported = with_reports_of(merged, navigation, epochs[0].time)
    assert scatter_m(epochs, navigation, system, code, reference) > 1.2
    assert scatter_m(epochs, reported, system, code, reference) < 0.4


@pytest.mark.parametrize(
    ("system", "code", "reference"), [("C", "1P", "6I"), *[("E", f"{b}Q", "1C") for b in "578"]]
)
def test_delays_that_follow_from_the_ephemeris(station, system, code, reference):
    assert scatter_m(*station, system, code, reference) < 0.5


def test_inav_and_fnav_agree_on_the_clock_of_each_signal(station):
    differences_s = [
        [inav.af0_s - fnav.af0_s - group_delay(inav, code).delay_s + group_delay(fnav, code).delay_s
         for code in ("1C", "5Q", "7Q")]
        for records in station[1].ephemerides.values()
        for inav in records
        for fnav in records
        if inav.satellite[0] == "E" and inav.toe == fnav.toe and fnav.is_fnav and not inav.is_fnav and inav.healthy
    ]  # fmt: skip
    assert len(differences_s) > 30
    assert SPEED_OF_LIGHT_MPS * np.abs(differences_s).mean(axis=0).max() < 0.25


@pytest.mark.parametrize(
    ("satellite", "code", "delay_ns"),
    [
        ("C19", "1P", 9.4878),
        ("C19", "1D", 9.4878 - 0.8731),
        ("C19", "5P", -5.8208),
        ("C19", "5D", -5.8208 - 2.7358),
        ("C19", "2I", 10.1),
        ("C19", "6I", 0.0),
        ("G01", "1C", 4.6566 + 0.3492),
        ("G01", "1W", 4.6566),
        ("G01", "2L", 4.6566 + 2.5320),
        ("G01", "2W", 4.6566 * (77 / 60) ** 2),
        ("G01", "5I", 4.6566 - 7.1886),
        ("J02", "1L", 0.1746),
        ("R01", "1C", 0.0),
        ("R01", "2P", 8.3819),
    ],
)
def test_delays_as_printed_in_a_rinex_4_file(merged, satellite, code, delay_ns):
    delay = merged.broadcast(satellite, merged.ephemerides[satellite][0].toe).group_delay(code)
    assert (delay.delay_s * 1e9, delay.sigma_s) == (pytest.approx(delay_ns, abs=1e-3), 0)


def test_a_stand_in_is_weighted_less(station):
    epochs, navigation = station
    signals = MeasurementModel().prepare(epochs[0], navigation).signals
    variances_m2 = dict(zip(epochs[0].codes[signals.rows], signals.orbit_variance_m2, strict=True))
    assert variances_m2["5P"] > 5 * variances_m2["6I"]


def test_beidous_ionosphere_serves_its_own_satellites_and_all_if_alone(station):
    epochs, both = station
    gps, beidou = (
        NavigationData(each for each in both if not isinstance(each, Klobuchar) or each.system == system)
        for system in "GC"
    )
    scatters_m = [np.std(list(residuals_m(epochs, each, "C", "2I").values())) for each in (both, gps)]
    assert scatters_m[0] < 0.9 * scatters_m[1]
    model = MeasurementModel(PvtSettings(ionosphere="klobuchar"))
    found = [model.linearise(model.prepare(epochs[0], each), KMS_M) for each in (both, gps, beidou)]
    is_beidou = np.char.startswith(found[0].measurements.signals.satellites, "C")
    assert found[0].ionosphere_m == pytest.approx(
        np.where(is_beidou, found[2].ionosphere_m, found[1].ionosphere_m)
    )
    assert found[2].ionosphere_m.mean() == pytest.approx(found[1].ionosphere_m.mean(), rel=0.1)


def test_ionosphere_records_are_taken_by_their_time(merged):
    start = merged.ephemerides["C19"][0].toe
    for navigation in (merged, NavigationData(merged)):
        first = [navigation.klobuchar_at("C", start + hours * 3600).alpha[0] for hours in (1, 3)]
        assert first == pytest.approx([4.19095e-8, 4.09782e-8], rel=1e-5)


def test_a_newer_message_that_is_cut_short_is_skipped_with_a_warning(shared):
    lines = read_lines(shared / "cases/observations/qzss-health.nav.gz")
    start = next(index for index, line in enumerate(lines) if line.startswith("> EPH G24 CNAV"))
    assert len(list(navigation_records(lines[:4] + lines[start : start + 10], "a.nav"))) == 3
    with pytest.warns(Warning, match="cut short"):
        assert len(list(navigation_records(lines[:4] + lines[start : start + 8], "a.nav"))) == 1
