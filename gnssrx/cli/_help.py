"""Sorts the options of a long --help into sections."""

import fnmatch
from collections.abc import Mapping
from typing import Any

import click

SECTIONS = {
    "Samples": "--format --rate --if --center --invert --antenna --skip --duration",
    "Radio": "--gain --bias-tee --warm-start --low-latency",
    "Output": "--overwrite --output-rate --nmea --rtcm* --web* --map* --record --rinex --no-report --plot --json",
    "Search": "--signals --date --time --near",
    "Tracking": "--pll-* --dll-* --spacing --integration --vector --multipath --full-band --carrier-smoothing",
    "Positioning": "--pvt --smooth --systems --*-mask --troposphere --ionosphere --bands --weighting "
    "--sbas --road-vehicle --particles --seed",
    "Carrier phase (PPP and RTK)": "--ppp --static --rtk --frequencies --failure-rate --antex --rover-antenna "
    "--antenna-height",
    "Base station (RTK)": "--base --base-ecef --base-llh --single-epoch --same-receivers --min-ratio --hold "
    "--equivariant --doppler-slips --glonass-slope --max-age --ionosphere-sigma --base-antenna",
    "Antenna array": "--array*",
    "Inertial sensor (IMU)": "--imu* --lever-arm --no-rest-updates",
    "Ultra-wideband ranges (UWB)": "--uwb*",
    "Galileo's authentication (OSNMA)": "--merkle-tree --public-key",
}
"""Each title and its flags, in which * stands for any text. A pair such as --hold/--no-hold goes by its first."""
_FIRST, _REST = "Main options", "Other options"
_WIDEST_NAMES = 24
"""The sections share one column for their texts, unless an option's names are wider than this."""


class SectionedCommand(click.Command):
    """Its help begins with the flags in `main`. An option that no section names is listed last."""

    def __init__(self, *args: Any, main: str, sections: Mapping[str, str] = SECTIONS, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._sections = {_FIRST: main, **sections, _REST: "*"}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = {
            each.opts[0]: row
            for each in self.get_params(ctx)
            if isinstance(each, click.Option) and (row := each.get_help_record(ctx))
        }
        width = max(len(names) for names, _ in left.values() if len(names) <= _WIDEST_NAMES)
        for title, patterns in self._sections.items():
            rows = [left.pop(flag) for pattern in patterns.split() for flag in fnmatch.filter(left, pattern)]
            if rows:
                with formatter.section(title):
                    formatter.write_dl([(names.ljust(width), text) for names, text in rows])
