"""Has gnss-sdr receive each simulated signal, and sets what it decodes beside what went in. About four minutes.

python -m scripts.check_with_gnss_sdr [SIGNAL ...]
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from gnssrx.navigation import Ephemeris, GlonassEphemeris
from gnssrx.signals import SIGNALS
from gnssrx.simulation import FrontEnd, Scene, Simulation, Sky, write_recording
from scripts.peers import gnss_sdr_command, gnss_sdr_ephemerides, gnss_sdr_positions_m

# Rate, length, and the file in which gnss-sdr leaves the ephemerides.
CASES = {
    "gps-l1ca": (2.6e6, 70.0, "gps_ephemeris.xml"),
    "galileo-e1": (4e6, 70.0, "gal_ephemeris.xml"),
    "glonass-l1": (9e6, 50.0, "eph_GLONASS_GNAV.xml"),
    "beidou-b1i": (5e6, 70.0, "bds_dnav_ephemeris.xml"),
}
KEPLER = {
    "sqrtA": "sqrt_a_sqrtm", "ecc": "eccentricity", "M_0": "m0_rad", "delta_n": "delta_n_radps", "omega": "omega_rad",
    "OMEGA_0": "omega0_rad", "OMEGAdot": "omega_dot_radps", "i_0": "i0_rad", "idot": "i_dot_radps", "Cuc": "cuc_rad",
    "Cus": "cus_rad", "Crc": "crc_m", "Crs": "crs_m", "Cic": "cic_rad", "Cis": "cis_rad", "af0": "af0_s",
    "af1": "af1_sps",
}  # fmt: skip


def sent_values(ephemeris: Ephemeris) -> dict[str, float]:
    """Under gnss-sdr's names and in its units."""
    if not isinstance(ephemeris, GlonassEphemeris):
        return {theirs: getattr(ephemeris, ours) for theirs, ours in KEPLER.items()}
    values = {"d_tau_n": -ephemeris.clock_bias_s, "d_gamma_n": ephemeris.clock_drift_sps}
    for prefix, vector in (
        ("", ephemeris.position_m),
        ("V", ephemeris.velocity_mps),
        ("A", ephemeris.acceleration_mps2),
    ):
        values |= {f"d_{prefix}{axis}n": value / 1000 for axis, value in zip("XYZ", vector, strict=True)}
    return values


def check(signal: str, folder: Path) -> bool:
    rate_hz, duration_s, ephemeris_file = CASES[signal]
    scene = Scene(
        signals=(signal,),
        duration_s=duration_s,
        sky=Sky(cn0_dbhz=48, horizon_loss_db=4, elevation_mask_deg=12, troposphere=False),
        front_end=FrontEnd(rate_hz=rate_hz, center_hz=SIGNALS[signal].carrier_hz),
    )
    simulation = Simulation(scene)
    sent = {int(name[1:]): records[0] for name, records in simulation.navigation.ephemerides.items()}
    samples = write_recording(simulation, folder / "samples.bin").samples
    positions_m = gnss_sdr_positions_m(
        gnss_sdr_command(folder, samples, rate_hz, signal, tuple(sent)), folder
    )
    decoded = gnss_sdr_ephemerides(folder / ephemeris_file) if (folder / ephemeris_file).exists() else {}

    wrong = [
        f"{number} {name}: {fields.get(name)} for {value!r}"
        for number, fields in decoded.items()
        for name, value in sent_values(sent[number]).items()
        if not math.isclose(float(fields.get(name, "nan")), value, rel_tol=1e-9, abs_tol=1e-20)
    ]
    errors_m = np.linalg.norm(positions_m - simulation.truth()[0].position_m, axis=1)
    fixes = (
        f"{len(errors_m)} fixes, 3D RMS {np.sqrt(np.mean(errors_m**2)):.1f} m" if len(errors_m) else "no fix"
    )
    print(f"{signal}: {len(decoded)} of {len(sent)} ephemerides decoded, {len(wrong)} fields differ; {fixes}")
    for line in wrong[:10]:
        print("  " + line)
    return len(decoded) >= 4 and not wrong


if __name__ == "__main__":
    results = []
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            results.append(check(name, Path(scratch)))
    sys.exit(not all(results))
