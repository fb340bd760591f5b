"""The estimators on data that we did not make. scripts/evaluate_positioning.py gives the whole tables."""

import gzip
import itertools
import subprocess

import numpy as np
import pytest

from gnssrx.formats import read_navigation, read_observations, read_sp3
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt import MeasurementModel, PvtSettings, solve
from tests.pvt.real_sets import MONGKOK, OPEN, URBAN, RealSet, fixes_of, load, score, trust

# The smoothed horizontal 95th percentiles of whole files.
P95_M = dict(zip(URBAN | MONGKOK, (2.8, 2.8, 10.7, 2.9, 3.2, 5.8, 7.7, 2.6, 12.9, 12.3, 28.1), strict=True))


# Each of these has a twin that stays: the same kind of receiver on the same drive.
TWINS = ("F9P", "NovAtel", "M8T GC", "M8T GEJ", "Mongkok, P40 Pro")


@pytest.mark.parametrize(
    "title", [pytest.param(each, marks=[pytest.mark.slow] * (each in TWINS)) for each in P95_M]
)
def test_cities(shared, title):
    """The filter starts where the truth does, so this also shows that the figures do not hang on the first epoch."""
    loaded = load(shared, (URBAN | MONGKOK)[title])
    fixes = fixes_of(loaded, "adaptive")
    result = trust(fixes, loaded[2])
    assert len(fixes) >= 0.99 * len(loaded[0])
    # The M8T's percentile in Mongkok falls within two outages, and is 14.6 m from this start.
    assert result.p95_m < (1.2 if title == "Mongkok, M8T GC" else 1.12) * P95_M[title]
    # NeQuick G lowers this M8T's errors by more than its sigmas, which reflections set.
    assert result.covered >= 0.9 and result.sigma_over_rms < (2.4 if title == "M8T GC" else 2)
    assert result.worst_unalerted_sigmas < 8 and result.alerted < (0.6 if "Note 8" in title else 0.2)


@pytest.mark.parametrize("title", OPEN)
def test_open_sky(shared, title):
    loaded = load(shared, OPEN[title])
    for name in ("adaptive", "ls"):
        solved, result = score(loaded, name)
        assert solved == 1 and result.alerted < 0.01
        assert result.three_d.rms_m <= 1.1 * OPEN[title].rtklib_m


def test_two_bands_stand_in_for_missing_ionosphere_and_group_delays(shared):
    data = RealSet("static-pasaia-22km", "PASA00ESP_R_20261201000_02H_30S_MO.rnx.gz", "*.nav", 1.0, 2.752)
    assert score(load(shared, data), "ls", ionosphere="dual")[1].three_d.rms_m <= data.rtklib_m


def test_precise_orbits_alone_and_with_broadcast_data(shared):
    folder = shared / "observations"
    orbits = read_sp3(folder / "orbits-2020-177/Sta21114.sp3.gz")
    broadcast = read_navigation(folder / "orbits-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")
    file = read_observations(
        folder / "rinex-formats/nav-solutions/CRNX/V3/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
    )
    epochs = list(itertools.islice(file, 100, 120))

    def mean_m(navigation, **settings):
        return np.mean(
            [fix.position_m for fix in solve(epochs, navigation, "ls", PvtSettings(**settings))], axis=0
        )

    reference_m = mean_m(broadcast)
    assert 0 < np.linalg.norm(mean_m(broadcast, precise_orbits=orbits) - reference_m) < 1.5
    assert (
        np.linalg.norm(mean_m(NavigationData(), precise_orbits=orbits, ionosphere="dual") - reference_m) < 2.5
    )


def test_the_model_leaves_rtklibs_residuals_at_rtklibs_position(shared, peer, tmp_path):
    folder = shared / "observations/static-nagoya-1m"
    text = gzip.decompress((folder / "rover.obs.gz").read_bytes()).decode()
    (tmp_path / "one.obs").write_text("\n>".join(text.split("\n>")[:2]) + "\n")
    options = ["-k", folder / "single.conf", "-e", "-y", "2", "-o", "one.pos"]
    subprocess.run(
        [peer("rnx2rtkp"), *options, "one.obs", folder / "base.nav"], cwd=tmp_path, capture_output=True
    )
    lines = [line.split(",") for line in (tmp_path / "one.pos.stat").read_text().splitlines()]
    theirs = {line[3]: float(line[7]) for line in lines if line[0] == "$SAT"}
    model, (epoch,) = MeasurementModel(), read_observations(tmp_path / "one.obs")
    measurements = model.prepare(epoch, read_navigation(folder / "base.nav"), "satellite")
    geometry = model.linearise(
        measurements, np.loadtxt(tmp_path / "one.pos", comments="%", usecols=(2, 3, 4))
    )
    ours = dict(zip(measurements.signals.satellites.tolist(), geometry.code_m, strict=True))
    for systems in ("GJ", "E", "R", "C"):  # each has a clock term of its own
        clocks_m = [ours[name] - residual_m for name, residual_m in theirs.items() if name[0] in systems]
        assert len(clocks_m) >= 5
        # The troposphere's mapping functions differ by 14 cm at RTKLIB's mask.
        assert np.ptp(clocks_m) < 0.2


@pytest.mark.parametrize("name", ["adaptive", "ekf", "pf"])
def test_the_clock_drift_is_found_without_dopplers(shared, name):
    epochs, navigation, _ = load(shared, OPEN["GEONET"])
    fixes = list(solve(epochs[:20], navigation, name))
    slope_mps = (fixes[-1].clock_bias_m - fixes[-2].clock_bias_m) / 30
    assert slope_mps > 400
    assert fixes[-1].clock_drift_mps == pytest.approx(slope_mps, abs=1)


def test_multiple_weighting_follows_a_car_without_dopplers(shared):
    epochs, navigation, truth = load(shared, OPEN["Kamakura"])
    assert np.isnan(epochs[0].doppler_hz).all()
    assert score((epochs[:150], navigation, truth), "pf-mw", particles=1000)[1].three_d.rms_m < 3
