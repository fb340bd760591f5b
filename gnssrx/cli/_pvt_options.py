"""The positioning options that `run` and `solve` share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click

from gnssrx.cli._nav_option import fetch, nav_option, split_nav

if TYPE_CHECKING:
    from gnssrx.core.time import GpsTime
    from gnssrx.navigation.data import NavigationData
    from gnssrx.pvt.settings import PvtSettings

_Command = TypeVar("_Command", bound=Callable[..., Any])

# The defaults are those of PvtSettings; None stands for them, so that --help need not import numpy.
_OPTIONS = (
    click.option(
        "--pvt",
        metavar="NAME",
        help="The estimator: adaptive (default); one epoch at a time: ls, wls, raim, m, gm, lms, lts, s, mm, "
        "mm-huber; Kalman filters: ekf, ekf-fde, ekf-wtest, rif, rif-tukey, rif-igg, rif-3sigma, gm-kf, s-vkf, "
        "i-vkf, c-vkf; particle filters: pf, pf-mw, pf-soft.",
    ),
    nav_option("A RINEX navigation, SP3, CLK, Bias-SINEX or IONEX file"),
    click.option(
        "--smooth/--forward-only",
        default=None,
        help="Use later epochs for each fix, or only earlier ones. Any Kalman filter can smooth; `solve` does so "
        "by default with adaptive, and against a base.",
    ),
    click.option("--systems", metavar="LETTERS", help="Constellations to use, of GERCJI.  [default: all]"),
    click.option(
        "--elevation-mask",
        "elevation_mask_deg",
        type=float,
        metavar="DEG",
        help="Leave out lower satellites.  [default: 10]",
    ),
    click.option(
        "--cn0-mask",
        "cn0_mask_dbhz",
        type=float,
        metavar="DBHZ",
        help="Leave out weaker signals.  [default: none]",
    ),
    click.option(
        "--troposphere", type=click.Choice(["on", "off"]), help="Correct for its delay.  [default: on]"
    ),
    click.option(
        "--ionosphere",
        type=click.Choice(["auto", "broadcast", "klobuchar", "nequick", "bdgim", "ionex", "dual", "off"]),
        metavar="NAME",
        help="auto (default) takes the best model at hand, and broadcast the best but for IONEX maps; klobuchar, "
        "nequick, bdgim and ionex name one; dual combines two bands; off corrects nothing.",
    ),
    click.option(
        "--bands",
        type=click.Choice(["auto", "all", "first"]),
        help="Combine all pseudoranges of each satellite, or take only L1's or its like. auto is all, but for "
        "`solve` with an estimator of single epochs and Klobuchar's model.  [default: auto]",
    ),
    click.option(
        "--sbas/--no-sbas",
        default=None,
        help="Apply the corrections of WAAS, EGNOS and their like, if any were received.  [default: on]",
    ),
    click.option(
        "--weighting",
        metavar="NAME",
        help="Pseudorange noise: combined (default), equal, elevation, elevation-squared, exponential, rural, urban.",
    ),
    click.option(
        "--road-vehicle", is_flag=True, default=None, help="Tell the filters that the track is nearly level."
    ),
    click.option("--particles", type=int, metavar="N", help="Of the particle filters.  [default: 4000]"),
    click.option("--seed", type=int, metavar="N", help="Of the particle filters.  [default: 0]"),
)
_SETTINGS = (
    "systems", "elevation_mask_deg", "cn0_mask_dbhz", "ionosphere", "bands", "weighting", "road_vehicle", "particles",
    "seed", "sbas",
)  # fmt: skip


class PvtChoices(NamedTuple):
    estimator: str
    settings: PvtSettings
    smooth: bool | None
    """None leaves it to the command."""
    navigation: NavigationData
    """What the --nav files hold; empty without any."""
    navigation_files: tuple[Path, ...]
    is_auto: bool = False
    """Whether `with_fetched_orbits` is wanted, once the data's times are known."""

    def with_fetched_orbits(self, times: Iterable[GpsTime], options: dict[str, Any]) -> PvtChoices:
        """Broadcast orbits are added to `navigation`. What --ppp or `--ionosphere ionex` lacks is fetched too.

        A fetched ANTEX file goes into the command's keywords, as if it had been given.
        """
        from dataclasses import replace

        from gnssrx.formats.orbit_files import read_orbit_files

        given, is_ppp = self.settings.precise_orbits, options["ppp"]
        needs_maps = self.settings.ionosphere == "ionex" and self.navigation.ionosphere_maps is None
        fetched = fetch(times, is_ppp and given is None, is_ppp and options["antex"] is None, needs_maps)
        options["antex"] = options["antex"] or fetched.antex
        navigation, precise = read_orbit_files(fetched.paths)
        for record in navigation:
            self.navigation.add(record)
        if needs_maps:
            self.navigation.ionosphere_maps = navigation.ionosphere_maps
        return self._replace(
            settings=replace(self.settings, precise_orbits=given or precise),
            navigation_files=(*self.navigation_files, *fetched.paths),
        )

    @property
    def has_orbit_files(self) -> bool:
        """The --nav files may all be maps of the ionosphere."""
        maps = self.navigation.ionosphere_maps
        return any(maps is None or str(path) not in maps.sources for path in self.navigation_files)


def pvt_options(command: _Command) -> _Command:
    """Add the options to a command, which takes them as `**options` and hands that to `take_pvt_choices`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def require_ionosphere(settings: PvtSettings, navigation: NavigationData) -> None:
    from gnssrx.core.errors import InputError
    from gnssrx.pvt.model.ionosphere import missing_model

    if missing := missing_model(settings, navigation):
        raise InputError(missing)


def take_pvt_choices(
    options: dict[str, Any],
    estimator: str | None = None,
    stored: PvtSettings | None = None,
    from_samples: bool = False,
) -> PvtChoices:
    """Remove the positioning options from a command's keywords, check them, and read the --nav files.

    `estimator` and `stored` come from a settings file, and hold where no option is given.
    """
    from dataclasses import replace

    from gnssrx.core.errors import unknown_name
    from gnssrx.navigation.data import NavigationData
    from gnssrx.pvt.registry import DEFAULT_ESTIMATOR, ESTIMATORS
    from gnssrx.pvt.settings import PvtSettings

    name = options.pop("pvt") or estimator or DEFAULT_ESTIMATOR
    if name.lower() not in ESTIMATORS:
        raise unknown_name("estimator", name, ESTIMATORS)
    given = {key: value for key in _SETTINGS if (value := options.pop(key)) is not None}
    if "systems" in given:
        given["systems"] = given["systems"].upper().replace(",", "")
    if (troposphere := options.pop("troposphere")) is not None:
        given["troposphere"] = troposphere == "on"
    settings = replace(stored or PvtSettings(), **given)
    if from_samples:
        settings = replace(settings, prefer_klobuchar=True)
    if (
        from_samples and settings.bands == "auto"
    ):  # beside the tracking, combining costs no estimator anything
        settings = replace(settings, bands="all")
    (files, is_auto), navigation = split_nav(options.pop("nav")), NavigationData()
    if files:
        from gnssrx.formats.orbit_files import read_orbit_files

        navigation, precise = read_orbit_files(files)
        settings = replace(settings, precise_orbits=precise)
    if settings.ionosphere == "ionex" and not is_auto:  # the other models may yet come with the signals
        require_ionosphere(settings, navigation)
    return PvtChoices(name.lower(), settings, options.pop("smooth"), navigation, tuple(files), is_auto)
