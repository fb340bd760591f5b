"""NMEA 0183 (version 4.11) sentences of a fix.

There is no geoid model: the altitude is the ellipsoidal height and the separation is 0, so their sum is right.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gnssrx.core.fix import Fix, SkyView
from gnssrx.core.frames import enu_rotation
from gnssrx.formats.growing_file import GrowingFile

# GGA's quality digit, and RMC's mode letter.
_QUALITY = {"single": (1, "A"), "dgnss": (2, "D"), "fixed": (4, "R"), "float": (5, "F"), "coasting": (6, "E")}
# Talker, system id, and what is added to a satellite's number.
_SYSTEMS = {"G": ("GP", 1, 0), "R": ("GL", 2, 64), "E": ("GA", 3, 0), "C": ("GB", 4, 0), "J": ("GQ", 5, 0)}
_KNOT_MPS = 1852 / 3600
# Formatting these for every satellite would take a tenth of a least-squares run.
_TWO_DIGITS, _AZIMUTHS = [f"{n:02d}" for n in range(100)], [f"{n % 360:03d}" for n in range(361)]


def _sentence(body: str) -> str:
    # Folding the text in halves adds its bytes modulo 2 without a loop over them.
    folded = int.from_bytes(body.encode())
    for bits in (512, 256, 128, 64, 32, 16, 8):
        folded ^= folded >> bits
    return f"${body}*{folded & 255:02X}\r\n"


def _angle(degrees: float, digits: int, letters: str) -> str:
    whole, micro_minutes = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{digits}d}{micro_minutes / 1e6:09.6f},{letters[degrees < 0]}"


def _number(value: float, decimals: int, largest: float = 9999.0) -> str:
    return f"{min(value, largest):.{decimals}f}" if math.isfinite(value) else ""


def nmea_sentences(fix: Fix) -> str:
    """RMC, GGA, GSA, GSV and GST, each with its line end."""
    place, utc = fix.geodetic, fix.time.rounded(2).utc()
    to_enu = enu_rotation(place.lat_deg, place.lon_deg)
    systems = (
        "G" if fix.sky is None else "".join({name[0] for name in fix.sky.satellites[fix.sky.used].tolist()})
    )
    talker = _SYSTEMS[systems][0] if systems in _SYSTEMS else "GN"
    clock = f"{utc:%H%M%S}.{utc.microsecond // 10_000:02d}"
    where = f"{_angle(place.lat_deg, 2, 'NS')},{_angle(place.lon_deg, 3, 'EW')}"
    east_mps, north_mps, _ = (to_enu @ fix.velocity_mps).tolist()
    speed, course = (
        math.hypot(east_mps, north_mps) / _KNOT_MPS,
        round(math.degrees(math.atan2(east_mps, north_mps)), 1) % 360,
    )
    digit, mode = _QUALITY[fix.quality]
    dops = ["", "", ""] if fix.dop is None else [_number(value, 1, 99.0) for value in fix.dop[1:4]]

    (east_m2, cross_m2, _), (_, north_m2, _), (_, _, up_m2) = (
        to_enu @ fix.position_covariance_m2 @ to_enu.T
    ).tolist()
    mean_m2, spread_m2 = (east_m2 + north_m2) / 2, math.hypot((north_m2 - east_m2) / 2, cross_m2)
    bearing = math.degrees(math.atan2(2 * cross_m2, north_m2 - east_m2)) / 2 % 180
    major, minor, north, east, up = (
        _number(math.sqrt(abs(value)), 2)
        for value in (mean_m2 + spread_m2, mean_m2 - spread_m2, north_m2, east_m2, up_m2)
    )
    bodies = [
        f"{talker}RMC,{clock},A,{where},{_number(speed, 2, 99999)},{_number(course, 1)},{utc:%d%m%y},,,{mode}",
        f"{talker}GGA,{clock},{where},{digit},{fix.satellite_count:02d},{dops[1]},{place.height_m:.2f},M,0.0,M,,",
        *(() if fix.sky is None else _sky_bodies(fix.sky, talker, ",".join(dops))),
        f"{talker}GST,{clock},,{major},{minor},{_number(bearing, 1)},{north},{east},{up}",
    ]
    return "".join(map(_sentence, bodies))


def _sky_bodies(sky: SkyView, talker: str, dops: str) -> Iterator[str]:
    used: dict[str, list[str]] = {}
    seen: dict[str, list[str]] = {}
    whole = np.rint(np.fmax((sky.elevation_deg, sky.azimuth_deg % 360, np.minimum(sky.cn0_dbhz, 99)), 0))
    columns = sky.satellites, np.isfinite(sky.elevation_deg), sky.used, *whole.astype(int)
    for name, is_placed, is_used, elevation, azimuth, cn0 in zip(
        *(each.tolist() for each in columns), strict=True
    ):
        if is_placed and (system := name[0]) in _SYSTEMS:
            number = f"{int(name[1:]) + _SYSTEMS[system][2]:02d}" if system == "R" else name[1:]
            seen.setdefault(system, []).append(
                f"{number},{_TWO_DIGITS[elevation]},{_AZIMUTHS[azimuth]},{_TWO_DIGITS[cn0] if cn0 else ''}"
            )
            if is_used:
                used.setdefault(system, []).append(number)
    for system, numbers in used.items():
        for start in range(0, len(numbers), 12):
            yield f"{talker}GSA,A,3,{','.join((numbers[start:] + [''] * 12)[:12])},{dops},{_SYSTEMS[system][1]}"
    for system, rows in seen.items():
        pages = -(-len(rows) // 4)
        for page in range(pages):
            four = ",".join(rows[4 * page : 4 * page + 4])
            yield f"{_SYSTEMS[system][0]}GSV,{pages},{page + 1},{len(rows):02d},{four}"


class NmeaWriter(GrowingFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path)

    def write(self, fix: Fix) -> None:
        self.append(nmea_sentences(fix))
