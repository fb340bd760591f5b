import signal

import numpy as np
import pandas as pd
import pytest

from gnssrx.core import DataWarning, InputError
from gnssrx.receiver import Receiver, RunOutputs, load_tables
from gnssrx.sdr import ArraySource, SourceOptions, open_source
from tests.recordings import NO_TROPOSPHERE, dongle_static


def source_of(recording):
    return open_source(recording.path, SourceOptions(format="ci1", rate_hz=recording.rate_hz, duration_s=9))


def write_run(receiver, folder):
    with RunOutputs(folder, receiver) as outputs:
        for update in receiver.updates():
            outputs.write(update)
    return folder


@pytest.fixture(scope="module")
def direct(shared):
    recording = dongle_static(shared)
    return load_tables(source_of(recording), NO_TROPOSPHERE, recording.navigation)


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    recording = dongle_static(shared)
    receiver = Receiver(source_of(recording), NO_TROPOSPHERE, recording.navigation)
    return write_run(receiver, tmp_path_factory.mktemp("run"))


def test_a_source_gives_all_three_tables(direct, shared):
    fixes, observations, tracking = direct
    truth = pd.read_csv(dongle_static(shared).truth_path).iloc[0]
    assert len(fixes) >= 8 and np.allclose(fixes.lat_deg, truth.lat_deg, atol=1e-4, rtol=0)
    assert str(fixes.utc[0].date()) == "2022-01-01" and set(fixes.alerts) == {""}
    assert len(fixes.merge(observations, on="utc")) >= fixes.satellites.sum()
    one = tracking[(tracking.satellite == observations.satellite[0]) & (tracking.time_s > 3)]
    assert one.is_locked.all() and one.time_s.diff().median() == pytest.approx(0.01, rel=0.01)
    assert one.prompt_i.abs().mean() > 5 * one.prompt_q.abs().mean()
    assert np.polyfit(one.time_s, one.code_phase_chips, 1)[0] == pytest.approx(1.023e6, rel=1e-4)
    assert np.polyfit(one.time_s, one.carrier_phase_cycles, 1)[0] == pytest.approx(
        one.doppler_hz.mean(), abs=1
    )


def test_a_folder_gives_what_its_run_did(direct, folder):
    stored = load_tables(folder)
    pd.testing.assert_frame_equal(stored.fixes, direct.fixes)
    pd.testing.assert_frame_equal(stored.observations, direct.observations, atol=1e-3, rtol=0)
    assert stored.tracking.groupby("satellite").size().max() == 10
    pairs = pd.merge_asof(stored.tracking, direct.tracking, on="time_s", by="satellite", direction="nearest")
    for name in stored.tracking.columns[3:]:
        assert np.allclose(pairs[f"{name}_x"], pairs[f"{name}_y"], atol=0.051, rtol=0), name


def test_the_first_releases_folder_is_read(direct, shared):
    fixes, observations, tracking = load_tables(shared / "released/f175e62")
    assert fixes.dtypes.equals(direct.fixes.dtypes) and observations.dtypes.equals(direct.observations.dtypes)
    assert fixes.lat_deg[0] == 48.000059942 and fixes.utc[0] == pd.Timestamp("2025-06-04 11:59:40Z")
    assert len(observations) >= fixes.satellites.sum()
    assert tracking.empty and tracking.dtypes.equals(direct.tracking.dtypes)


def test_a_file_that_a_spreadsheet_saved_gives_the_same(direct, folder, tmp_path):
    text = (folder / "fixes.csv").read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    (tmp_path / "fixes.csv").write_bytes(text.encode("utf-16"))
    pd.testing.assert_frame_equal(load_tables(tmp_path).fixes, direct.fixes)


def test_noise_gives_empty_tables_and_the_reason(direct, tmp_path):
    def receiver():
        noise = np.random.default_rng(0).normal(size=(2, 100_000))
        return Receiver(ArraySource(noise[0] + 1j * noise[1], 2.048e6), NO_TROPOSPHERE)

    with pytest.warns(DataWarning, match="No satellites found"):
        from_samples = load_tables(used := receiver())
    for tables in (from_samples, load_tables(write_run(receiver(), tmp_path))):
        for table, full in zip(tables, direct, strict=True):
            assert table.empty and list(table) == list(full)
    with pytest.raises(InputError, match="run already"):
        load_tables(used)


def test_ctrl_c_ends_the_run_and_keeps_its_tables(shared):
    source, handler = source_of(dongle_static(shared)), signal.getsignal(signal.SIGINT)

    def interrupted(blocks):
        for number, block in enumerate(blocks):
            if number == 20:
                signal.raise_signal(signal.SIGINT)
            yield block

    blocks = interrupted(source.blocks())
    source.blocks = lambda: blocks
    with pytest.warns(DataWarning, match="too short"):
        tracking = load_tables(source, NO_TROPOSPHERE, every_update=False).tracking
    assert 1 < tracking.time_s.max() < 3 and tracking.groupby("satellite").size().max() <= 3
    assert signal.getsignal(signal.SIGINT) is handler


def test_wrong_origins_are_refused(tmp_path):
    with pytest.raises(InputError, match="--out folder"):
        load_tables(tmp_path)
    with pytest.raises(InputError, match="made already"):
        load_tables(tmp_path, NO_TROPOSPHERE)
    with pytest.raises(InputError, match="absent"):
        load_tables(tmp_path / "absent")
