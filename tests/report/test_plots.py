import numpy as np
import pytest

from gnssrx.core import L1_HZ
from gnssrx.report import plot_samples
from gnssrx.report.panels.sky import sky_layers
from gnssrx.sdr import StreamInfo


def test_a_tone_is_drawn_at_its_frequency():
    noise = np.random.default_rng(0).normal(size=(2, 20_000))
    samples = noise[0] + 1j * noise[1] + np.exp(-2j * np.pi * 0.15 * np.arange(20_000))
    frequency_mhz, level_db = plot_samples(samples, StreamInfo(2e6, L1_HZ)).axes[0].lines[0].get_data()
    assert frequency_mhz[level_db.argmax()] == pytest.approx(-0.3, abs=0.005)


@pytest.mark.parametrize(
    ("samples", "shares"), [([-3, -1, -1, 1, 1, 1, 1, 3] * 8, [12.5, 25, 50, 12.5]), ([0] * 64, [100])]
)
def test_samples_of_few_bits_get_a_bar_for_each_value(samples, shares):
    histogram = plot_samples(samples, StreamInfo(4e6, L1_HZ, False)).axes[1]
    assert [bar.get_height() for bar in histogram.patches] == shares


def test_a_crowded_sky_shows_every_satellite_and_no_line_between_passes():
    names = np.array([f"{system}{number:02}" for system in "GEC" for number in range(1, 25)] + ["G01"] * 4)
    elevation_deg = np.r_[np.full(72, 40.0), 45, 50, 5, 10]
    layers = sky_layers(names, np.full(76, 270.0), elevation_deg, np.ones(76, bool))
    [path] = [each for each in layers if each.satellite == "G01"]
    assert list(path.y) == pytest.approx([40, 45, 50, 50, np.nan, 5, 10, 10, np.nan], nan_ok=True)
    dots = {each.satellite: (*each.x, *each.y) for each in layers if each.mark == "dots"}
    assert len(dots) == 71 and dots["E07"] == pytest.approx((270, 40))


def test_acquire_draws_the_strongest_satellite(cli, shared, tmp_path):
    metadata = shared / "recordings/off-air/ion-bladerf/20170911_1118Z.sdrx"
    assert cli("acquire", metadata, "--signals", "gps-l1ca", "--plot", tmp_path / "grid.svg").status == 0
    assert "G27: the whole search" in (tmp_path / "grid.svg").read_text("utf-8")


def test_compare_draws_files_of_any_name(cli, shared, tmp_path):
    truth = shared / "recordings/generated/circle-drive.truth.csv"
    (fixes := tmp_path / r"_$\nothing$.csv").write_bytes(truth.read_bytes())
    assert cli("compare", fixes, truth, "--plot", tmp_path / "errors.png").status == 0
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")
    refused = cli("compare", fixes, truth, "--plot", tmp_path / "errors.doc")
    assert (refused.status, ".png, .svg or .pdf" in refused.stderr) == (2, True)
