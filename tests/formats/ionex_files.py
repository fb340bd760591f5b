"""Writes IONEX files of a made-up ionosphere."""

from datetime import datetime, timedelta

import numpy as np

DAY = datetime(2005, 4, 2)


def sunlit_tecu(hour, lat_deg, lon_deg):
    """It peaks at 14 h local time."""
    return 30 + 25 * np.cos(np.radians(lat_deg)) * np.cos(np.radians(lon_deg + 15 * (hour - 14)))


def line(content, label):
    return f"{content:<60}{label}\n"


def text(
    content=sunlit_tecu, day=DAY, hours=(0, 2, 4), step_deg=5, lats=None, lons=(-180, 180), exponent=-1, rms_tecu=1.5
):  # fmt: skip
    def epoch(hour, label):
        return line("".join(f"{each:6d}" for each in (day + timedelta(hours=hour)).timetuple()[:6]), label)

    def fields(*values):
        return "  " + "".join(f"{each:6.1f}" for each in values)

    lats = lats or (90 - step_deg, step_deg - 90)
    lat_step = step_deg * np.sign(lats[1] - lats[0])
    lons_deg = np.arange(lons[0], lons[1] + 1, step_deg)
    result = [
        line("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"),
        epoch(hours[0], "EPOCH OF FIRST MAP"),
        line("  7200", "INTERVAL"),
        line(f"{len(hours):6d}", "# OF MAPS IN FILE"),
        line("  6371.0", "BASE RADIUS"),
        line("     2", "MAP DIMENSION"),
        line(fields(450, 450, 0), "HGT1 / HGT2 / DHGT"),
        line(fields(*lats, lat_step), "LAT1 / LAT2 / DLAT"),
        line(fields(*lons, step_deg), "LON1 / LON2 / DLON"),
        line(f"{exponent:6d}", "EXPONENT"),
        line("", "END OF HEADER"),
    ]
    for kind in ("TEC", "RMS")[: 1 + bool(rms_tecu)]:
        for number, hour in enumerate(hours, 1):
            result += line(f"{number:6d}", f"START OF {kind} MAP"), epoch(hour, "EPOCH OF CURRENT MAP")
            for lat_deg in np.arange(lats[0], lats[1] + lat_step / 2, lat_step):
                result += line(fields(lat_deg, *lons, step_deg, 450), "LAT/LON1/LON2/DLON/H")
                values = 0 * lons_deg + (content(hour, lat_deg, lons_deg) if kind == "TEC" else rms_tecu)
                row = [f"{each:5.0f}" for each in np.nan_to_num(values / 10.0**exponent, nan=9999)]
                result += ("".join(row[start : start + 16]) + "\n" for start in range(0, len(row), 16))
            result += line(f"{number:6d}", f"END OF {kind} MAP")
    return "".join(result) + line("", "END OF FILE")
