"""Small precise products, written from the formats' specifications, of satellites on Keplerian orbits."""

import numpy as np

from gnssrx.core import GpsTime

DAY = GpsTime.from_calendar(2024, 3, 5)
NAMES = ("G01", "G02", "E14")
_ELEMENTS = {"G01": (26_560e3, 0.01), "G02": (26_560e3, 0.02), "E14": (27_977e3, 0.16)}


def position_m(name, time):
    axis_m, eccentricity = _ELEMENTS[name]
    mean = anomaly = np.sqrt(3.986004418e14 / axis_m**3) * (time - DAY) + int(name[1:])
    for _ in range(30):
        anomaly = mean + eccentricity * np.sin(anomaly)
    x, y = axis_m * (np.cos(anomaly) - eccentricity), axis_m * np.sqrt(1 - eccentricity**2) * np.sin(anomaly)
    turned = (x + 0.6j * y) * np.exp(-7.2921151467e-5j * (time - DAY))
    return np.array([turned.real, turned.imag, 0.8 * y])


def sp3_text(start=DAY, count=96, agency="AIUB", frame="IGS20", model="IGS20_2300", predicted_from=None):
    """Nodes 15 minutes apart. Each clock reads 100 microseconds."""
    date = f"{start.calendar():%Y %m %d %H %M}  0.00000000"
    lines = [f"#dP{date} {count:7d} d+D   {frame} FIT {agency:>4}", "%c M  cc GPS ccc", f"/* PCV:{model}"]
    for index in range(count):
        time = start + 900 * index
        lines.append(f"*  {time.calendar():%Y %m %d %H %M}  0.00000000")
        flags = f"{'P':>20}" if predicted_from is not None and index >= predicted_from else ""
        for name in NAMES:
            lines.append(
                f"P{name}" + "".join(f"{each:14.6f}" for each in (*position_m(name, time) / 1e3, 100)) + flags
            )
    return "\n".join([*lines, "EOF\n"])


def clk_text(clocks, version=3.0, agency="COD", frame="IGS20", scale="GPS", comments=()):
    """From (satellite, time, clock seconds). Each has a station's record before it, with a second line."""
    width, name_width = (65, 9) if version >= 3.04 else (60, 4)
    first = f"{version:4.2f}{'C':>18}{'M':>21}" if version >= 3.04 else f"{version:9.2f}{'CLOCK DATA':>21}"
    header = [
        (first, "RINEX VERSION / TYPE"),
        (f"   {scale}", "TIME SYSTEM ID"),
        (f"{agency}  An analysis centre in Z\u00fcrich", "ANALYSIS CENTER"),
        (f"     1    {frame}", "# OF SOLN STA / TRF"),
        *((each, "COMMENT") for each in comments),
        ("", "END OF HEADER"),
    ]
    lines = [f"{content:<{width}}{label}" for content, label in header]
    for name, time, clock_s in clocks:
        date = f"{time.calendar():%Y %m %d %H %M} {time.tow_s % 60:9.6f}"
        lines += [
            f"AR {'ZIMM00CHE'[:name_width]} {date}  4   {1e-7:19.12E} {1e-11:19.12E}",
            f"{1e-13:19.12E} " * 2,
        ]
        lines.append(f"AS {name:<{name_width}} {date}  1   {clock_s:19.12E}")
    return "\n".join([*lines, ""])


def steady_clocks(start=DAY, count=5, step_s=30, clock_s=2e-4, names=NAMES):
    return [(name, start + step_s * index, clock_s) for index in range(count) for name in names]


def bias_line(satellite, observables, value, start=DAY, days=1, unit="ns", station=""):
    kind = "DSB" if " " in observables else "OSB"
    span = " ".join(
        "0000:000:00000" if time is None else f"{time.calendar():%Y:%j}:{time.whole_s % 86_400:05d}"
        for time in (start, start and start + 86_400 * days)
    )
    pair = "".join(f"{each:<5}" for each in observables.split())
    head = f" {kind}  {satellite[0]}999 {satellite:<3} {station:<9}"
    return f"{head} {pair:<10}{span} {unit:<4} {value:21.5f} {0.01:11.4f}"


def bias_text(lines, agency="COD", description=()):
    head = [
        f"%=BIA 1.00 {agency} 2024:070:00000 IGS 2024:065:00000 2024:066:00000 A {len(lines):08d}",
        "* J\u00e4ggi",
    ]
    blocks = [
        "+BIAS/DESCRIPTION",
        *description,
        "-BIAS/DESCRIPTION",
        "+BIAS/SOLUTION",
        *lines,
        "-BIAS/SOLUTION",
    ]
    return "\n".join([*head, *blocks, "%=ENDBIA\n"])


WIDE_LANE = "WL G01  2024  3  5 12  0  0.000000  1   -0.110300E+01  0102"


def clock_samples():
    return [clk_text(steady_clocks(), version, comments=[WIDE_LANE]) for version in (2.0, 3.04)]


def bias_samples():
    absolute = [
        bias_line("G01", "C1C", -6.0),
        bias_line("G01", "L2W", 0.25, unit="cyc"),
        bias_line("E14", "C5Q", 1, None),
    ]
    relative = [
        bias_line("G01", "C1C C1W", -1.0),
        bias_line("G01", "C1C C2W", 3.0),
        bias_line("E14", "C1C C5Q", 2),
    ]
    references = [" SATELLITE_CLOCK_REFERENCE_OBSERVABLES   G  C1W  C2W"]
    return [bias_text(absolute), bias_text(relative, description=references)]
