from pathlib import Path

import numpy as np
import pytest

from gnssrx.core import InputError
from gnssrx.simulation import FrontEnd, Gap, Scene, Simulation, Sky, load_scene, write_recording
from scripts.peers import gnss_sdr_command, gnss_sdr_positions_m


@pytest.mark.slow
def test_gnss_sdr_gets_a_fix_from_our_samples(shared, peer, tmp_path):
    peer("gnss-sdr")
    sky = Sky(cn0_dbhz=48, horizon_loss_db=3, elevation_mask_deg=15, troposphere=False, ionosphere=False)
    # It needs 10 s or more for bit sync, varying from run to run, and then a whole frame.
    simulation = Simulation(Scene(duration_s=64, sky=sky, front_end=FrontEnd(rate_hz=2.048e6)))
    samples = write_recording(simulation, tmp_path / "samples.bin").samples
    numbers = tuple(int(name[1:]) for name in simulation.navigation.ephemerides)
    positions_m = gnss_sdr_positions_m(
        gnss_sdr_command(tmp_path, samples, 2.048e6, numbers=numbers), tmp_path
    )
    samples.unlink()
    assert len(positions_m) >= 2
    assert np.linalg.norm(positions_m.mean(axis=0) - simulation.truth()[0].position_m) < 10


def test_a_seed_fixes_the_samples_and_a_gap_drops_some():
    plain = b"".join(Simulation(Scene(duration_s=0.05)).chunks())
    gapped = b"".join(Simulation(Scene(duration_s=0.05, gaps=(Gap(start_s=0.01, samples=80),))).chunks())
    assert len(plain) == 400_000 and gapped == plain[:80_000] + plain[80_160:]
    assert plain != b"".join(Simulation(Scene(duration_s=0.05, seed=1)).chunks())


@pytest.mark.parametrize("name", ["drive", "dongle", "four-systems", "two-bands"])
def test_the_example_scenes_load(name):
    scene = load_scene(Path(__file__).parents[2] / f"data/{name}.toml")
    assert len(Simulation(scene).navigation.ephemerides) >= 8


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("duraton_s = 3", "duration_s"),
        ("duration_s = 1e9", "duration_s"),
        ("[front_end]\nrate_hz = 'fast'", "rate_hz"),
        ("format_version = 99", "version"),
        ("signals = ['beidou-b1i']\nfront_end.center_hz = 1575.42e6", "outside the sampled band"),
        ("= 3", "line 1"),
    ],
)
def test_a_bad_scene_names_its_fault(tmp_path, text, said):
    (tmp_path / "scene.toml").write_text(text)
    with pytest.raises(InputError, match=said):
        Simulation(load_scene(tmp_path / "scene.toml"))
