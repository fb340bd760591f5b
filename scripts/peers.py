"""Runs Debian's gnss-sdr and rnx2rtkp, for the tests, checks and benchmarks."""

import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gnssrx.core import geodetic_to_ecef

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Its name for the signal, and for the acquisition, tracking and decoder blocks.
_BLOCKS = {
    "galileo-e1": (
        "1B",
        "Galileo_E1_PCPS_Ambiguous_Acquisition",
        "Galileo_E1_DLL_PLL_VEML_Tracking",
        "Galileo_E1B",
    ),
    "glonass-l1": ("1G", "GLONASS_L1_CA_PCPS_Acquisition", "GLONASS_L1_CA_DLL_PLL_Tracking", "GLONASS_L1_CA"),
    "glonass-l2": ("2G", "GLONASS_L2_CA_PCPS_Acquisition", "GLONASS_L2_CA_DLL_PLL_Tracking", "GLONASS_L2_CA"),
    "gps-l2c": ("2S", "GPS_L2_M_PCPS_Acquisition", "GPS_L2_M_DLL_PLL_Tracking", "GPS_L2C"),
    "gps-l5": ("L5", "GPS_L5i_PCPS_Acquisition", "GPS_L5_DLL_PLL_Tracking", "GPS_L5"),
    "galileo-e5a": ("5X", "Galileo_E5a_Pcps_Acquisition", "Galileo_E5a_DLL_PLL_Tracking", "Galileo_E5a"),
    "galileo-e5b": ("7X", "Galileo_E5b_PCPS_Acquisition", "Galileo_E5b_DLL_PLL_Tracking", "Galileo_E5b"),
    "galileo-e6": ("E6", "Galileo_E6_PCPS_Acquisition", "Galileo_E6_DLL_PLL_Tracking", "Galileo_E6"),
    "beidou-b3i": ("B3", "BEIDOU_B3I_PCPS_Acquisition", "BEIDOU_B3I_DLL_PLL_Tracking", "BEIDOU_B3I"),
    "beidou-b1i": ("B1", "BEIDOU_B1I_PCPS_Acquisition", "BEIDOU_B1I_DLL_PLL_Tracking", "BEIDOU_B1I"),
}
# Settings that take the place of the baseline's, with # for its name of the signal.
_WIDE: tuple[str, ...] = (
    "Acquisition_#.doppler_step=100",
    "Acquisition_#.pfa=0.001",
    "Tracking_#.early_late_space_chips=0.5",
)
# An overlay's edge can put its search some hundred hertz off. It is to give such a channel up soon, and try again.
_WIDE += ("Tracking_#.pull_in_time_s=1", "Tracking_#.max_carrier_lock_fail=500")
_PILOT = (*_WIDE, "Tracking_#.track_pilot=true")
_SETTINGS = {
    "galileo-e1": (
        "Acquisition_#.doppler_step=60",
        "Tracking_#.pll_bw_hz=20.0",
        "Tracking_#.early_late_space_chips=0.15",
        "Tracking_#.track_pilot=true",
    ),
    "gps-l2c": (
        "Acquisition_#.doppler_step=10",
        "Acquisition_#.pfa=0.0001",
        "Tracking_#.pll_bw_hz=4.0",
        "Tracking_#.dll_bw_hz=0.4",
        "Tracking_#.early_late_space_chips=0.5",
    ),
    "beidou-b3i": _WIDE,
    **dict.fromkeys(("gps-l5", "galileo-e5a", "galileo-e5b", "galileo-e6"), _PILOT),
}


def gnss_sdr_command(
    folder: Path, samples: Path, rate_hz: float, signal: str = "gps-l1ca", numbers: tuple[int, ...] = ()
) -> list[str]:
    """The baseline configuration, for ci8 samples about the signal's carrier. `numbers` ties a channel to each."""
    text = (SHARED / "peers/gnss-sdr.conf").read_text()
    text = text.replace("=RECORDING", f"={samples}").replace("=RATE", f"={rate_hz:.0f}")
    name = "1C"
    if signal in _BLOCKS:
        name, acquisition, tracking, decoder = _BLOCKS[signal]
        text = text.replace("_1C.", f"_{name}.").replace("GPS_L1_CA_PCPS_Acquisition", acquisition)
        text = text.replace("GPS_L1_CA_DLL_PLL_Tracking", tracking).replace("GPS_L1_CA", decoder)
    for line in (each.replace("#", name) for each in _SETTINGS.get(signal, ())):
        text = re.sub(rf"^{line.partition('=')[0]}=.*\n", "", text, flags=re.MULTILINE) + line + "\n"
    if numbers:
        text = re.sub(r"count=\d+", f"count={len(numbers)}", text)
        text += "".join(f"Channel{index}.satellite={number}\n" for index, number in enumerate(numbers))
        text = text.replace("in_acquisition=1", f"in_acquisition={len(numbers)}")
    (folder / "gnss-sdr.conf").write_text(text)
    return ["gnss-sdr", f"--config_file={folder / 'gnss-sdr.conf'}", f"--log_dir={folder}"]


def gnss_sdr_positions_m(command: list[str], folder: Path) -> np.ndarray:
    """Runs it in `folder`, and returns the ECEF positions that it printed. All it printed is in gnss-sdr.txt."""
    output = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, check=True, stdin=subprocess.DEVNULL
    )
    (folder / "gnss-sdr.txt").write_text(output.stdout)
    rows = re.findall(r"Lat = (\S+) \[deg\], Long = (\S+) \[deg\], Height = (\S+) \[m\]", output.stdout)
    return np.array([geodetic_to_ecef(*map(float, row)) for row in rows]).reshape(-1, 3)


def gnss_sdr_ephemerides(path: Path) -> dict[int, dict[str, str]]:
    """The fields of each satellite in one of the XML files that it leaves."""
    text = re.sub("<!DOCTYPE[^>]*>", "", path.read_text())
    items = (item for item in ElementTree.fromstring(text).iter("item") if item.find("second") is not None)
    return {
        int(item.findtext("first", "")): {field.tag: field.text or "" for field in item.findall("second/*")}
        for item in items
    }


def rnx2rtkp(out: Path, files: list[Path], **options: object) -> Path:
    """Options are its configuration keys, with _ for -. Returns the solution file."""
    settings = out.with_suffix(".conf")
    settings.write_text("".join(f"{key.replace('_', '-')}={value}\n" for key, value in options.items()))
    subprocess.run(["rnx2rtkp", "-k", settings, "-o", out, *files], capture_output=True, check=True)
    return out


def convbin_with_sbas(log: Path) -> list[Path]:
    """The observations, orbits and SBAS messages of a plain UBX file, written beside it."""
    obs, nav, sbs = files = [log.with_suffix(suffix) for suffix in (".obs", ".nav", ".sbs")]
    subprocess.run(
        ["convbin", "-r", "ubx", "-o", obs, "-n", nav, "-s", sbs, log], capture_output=True, check=True
    )
    return files
