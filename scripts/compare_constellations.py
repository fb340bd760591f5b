"""One simulated wide-band recording, received with each constellation alone and with all. About five minutes.

python -m scripts.compare_constellations
"""

import tempfile
from pathlib import Path

from gnssrx.formats import Track, compare_tracks
from gnssrx.pvt import PvtSettings
from gnssrx.receiver import Receiver, ReceiverSettings
from gnssrx.sdr import open_source
from gnssrx.simulation import FrontEnd, Motion, Scene, Simulation, Sky, write_recording

SIGNALS = ("gps-l1ca", "galileo-e1", "glonass-l1", "beidou-b1i")
# GLONASS sends no ionosphere model and Galileo's is not built, so a fair comparison leaves the ionosphere out.
SCENE = Scene(
    duration_s=42,
    signals=SIGNALS,
    sky=Sky(elevation_mask_deg=10, ionosphere=False),
    motion=Motion(circle_radius_m=80, circle_speed_mps=10),
    front_end=FrontEnd(rate_hz=50e6, format="ci4", center_hz=1582.5e6, clock_ppm=2),
)

if __name__ == "__main__":
    simulation = Simulation(SCENE)
    truth = Track.from_fixes(simulation.truth())
    with tempfile.TemporaryDirectory() as scratch:
        samples = write_recording(simulation, Path(scratch) / "scene.bin").samples
        print("| Signals | Satellites | Fixes | 3D RMS, m |\n|---|---|---|---|")
        for signals in (*zip(SIGNALS), SIGNALS):
            settings = ReceiverSettings(signals=signals, pvt=PvtSettings(ionosphere="off"))
            fixes = list(Receiver(open_source(samples), settings).fixes())
            rms_m = compare_tracks(Track.from_fixes(fixes), truth).three_d.rms_m
            print(
                f"| {', '.join(signals)} | {fixes[-1].satellite_count} | {len(fixes)} | {rms_m:.2f} |",
                flush=True,
            )
