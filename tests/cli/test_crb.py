import json

import numpy as np
import pytest

from gnssrx.bounds import waveform_named
from gnssrx.bounds.catalogue import NAMES


def result(cli, line, *more):
    outcome = cli("crb", *line.split(), *more, "--json")
    assert outcome.status == 0, outcome.stderr
    return json.loads(outcome.stdout)


def test_one_operating_point(cli):
    figures = result(cli, "--signal gps-l1ca --rate 10M --snr-db 25")
    assert (figures["range_sigma_m"], figures["carrier_sigma_m"]) == pytest.approx((2.24, 1.204e-3), rel=1e-3)
    assert figures["cn0_dbhz"] == pytest.approx(55) and figures["format_version"] == 1
    table = cli("crb", "--rate", "10e6").stdout
    assert "2.24" in table and "1.204" in table and "Doppler as known" in table


def test_cn0_and_integration_time_make_the_snr(cli):
    points = result(cli, "--rate 24M --cn0 35:45:10 --integration 0.01 --unknown-doppler")["points"]
    assert [point["snr_db"] for point in points] == pytest.approx([15, 25])
    assert (points[1]["range_sigma_m"], points[1]["carrier_sigma_m"]) == pytest.approx(
        (1.44, 2.41e-3), rel=0.01
    )


def test_a_sweep_skips_pairs_that_cannot_be_sampled(cli):
    outcome = cli("crb", "--signal", "boc(1,1),gps-l5", "--rate", "4M,30M", "--snr-db", "20,25", "--json")
    pairs = [(point["signal"], point["rate_hz"]) for point in json.loads(outcome.stdout)["points"]]
    assert pairs[::2] == [("boc(1,1)", 4e6), ("boc(1,1)", 30e6), ("gps-l5", 30e6)] and len(pairs) == 6
    assert "too low for gps-l5" in outcome.stderr


def test_the_help_lists_every_signal(cli):
    assert set(NAMES) <= set(cli("crb", "--help").stdout.split())


def test_a_users_array_equals_the_named_signal(cli, tmp_path):
    np.save(tmp_path / "own.npy", waveform_named("gps-l1ca").replica(10e6).samples.real.astype(np.int8))
    own = result(cli, "--rate 10M --carrier 1176.45M --samples", tmp_path / "own.npy")
    assert (own["range_sigma_m"], own["carrier_sigma_m"]) == pytest.approx((2.24, 1.613e-3), rel=1e-3)
    filtered = result(cli, "--rate 10M --bandwidth 2M --samples", tmp_path / "own.npy")
    assert filtered["range_sigma_m"] == pytest.approx(
        result(cli, "--bandwidth 2M")["range_sigma_m"], rel=0.02
    )


def test_the_chain_to_rtk_with_runs_and_a_plot(cli, tmp_path):
    figures = result(cli, "--rate 2.048M --snr-db 32 --rtk --monte-carlo --plot", tmp_path / "crb.svg")
    for name in ("range", "carrier", "position", "rtk_float"):
        assert figures[f"{name}_rmse_m"] == pytest.approx(figures[f"{name}_sigma_m"], rel=0.1)
    assert figures["rtk_fixed_rmse_m"] == pytest.approx(figures["rtk_mixed_sigma_m"], rel=0.1)
    assert "RTK 3D error" in (tmp_path / "crb.svg").read_text()


def test_the_mixed_bound_from_given_noise(cli):
    points = result(cli, "--code-sigma 1,10,100")["points"]
    assert [point["rtk_mixed_sigma_m"] for point in points] == pytest.approx(
        [0.020733, 0.3363, 153.01], rel=1e-4
    )
    assert "153" in cli("crb", "--code-sigma", "100", "--runs", "10").stdout


def test_a_sky_of_ones_own(cli):
    figures = result(cli, "--sky 0/90,0/19.4712,120/19.4712,240/19.4712")
    assert figures["vertical_sigma_m"] == pytest.approx(np.sqrt(3) * figures["range_sigma_m"], rel=1e-4)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--signal gps-l5 --rate 2.048M", "too low"),
        ("--rate 1000", "too low"),
        ("--rate fast", "fast"),
        ("--signal gps-l1", "gps-l1ca"),
        ("--snr-db nan", "finite"),
        ("--snr-db 30:10", "finite"),
        ("--snr-db 1:2:3:4", "finite"),
        ("--snr-db 0:30:1e-9", "larger step"),
        ("--snr-db 5000", "SNR must lie"),
        ("--snr-db 25 --cn0 45", "not both"),
        ("--cn0 45 --integration 0", "integration time"),
        ("--unknown-doppler --runs 5 --integration 0.0015", "whole number"),
        ("--sky 0/10,90", "azimuth/elevation"),
        ("--sky 0/30,90/30,180/30,270/30", "do not determine"),
        ("--code-sigma 0", "positive"),
        ("--code-sigma 1 --rate 4M", "--rate"),
        ("--samples own.npy", "--rate"),
        ("--plot crb.npy", ".png"),
    ],
)
def test_bad_options_are_explained(cli, line, cause):
    outcome = cli("crb", *line.split())
    assert outcome.status == 2 and cause in outcome.stderr and not outcome.stdout


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (np.zeros(50), "all zero"),
        (np.array([1, np.nan]), "NaN"),
        (np.array([None, 1]), "numpy.save"),
        (b"", "numpy.save"),
    ],
)
def test_bad_arrays_are_explained(cli, tmp_path, content, cause):
    path = tmp_path / "own.npy"
    path.write_bytes(content) if isinstance(content, bytes) else np.save(path, content)
    outcome = cli("crb", "--samples", path, "--rate", "1M")
    assert outcome.status == 2 and cause in outcome.stderr
