"""The --base options, which `solve` and `run` share."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from gnssrx.cli._antennas import Antennas
from gnssrx.core.errors import DataWarning, InputError

if TYPE_CHECKING:
    from gnssrx.cli._pvt_options import PvtChoices
    from gnssrx.core.arrays import Floats
    from gnssrx.core.observations import ObservationEpoch
    from gnssrx.formats.logs.receiver_log import ReceiverLog
    from gnssrx.navigation.data import NavigationData
    from gnssrx.observables.base import BaseStation
    from gnssrx.pvt.rtk.settings import RtkSettings

# The defaults are those of RtkSettings; None stands for them, so that --help need not import numpy.
_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "base": (
        "--base",
        {
            "metavar": "SOURCE",
            "multiple": True,
            "help": "For RTK: a RINEX, UBX or RTCM 3 file, tcp://HOST:PORT or "
            "ntrip[s]://USER:PASSWORD@HOST:PORT/MOUNT. For several files, repeat it or give a pattern in quotes.",
        },
    ),
    "base_ecef": (
        "--base-ecef",
        {
            "metavar": "X,Y,Z",
            "help": "Its antenna reference point in metres.  [default: as the base states it]",
        },
    ),
    "base_llh": (
        "--base-llh",
        {"metavar": "LAT,LON,H", "help": "The same in degrees and ellipsoidal metres."},
    ),
    "mode": (
        "--rtk",
        {
            "type": click.Choice(["dgnss", "float", "fixed"]),
            "help": "The best solution to try for.  [default: fixed]",
        },
    ),
    "static": ("--static", {"is_flag": True, "help": "The rover does not move."}),
    "single_epoch": ("--single-epoch", {"is_flag": True, "help": "RTK: solve each epoch on its own."}),
    "frequencies": (
        "--frequencies",
        {
            "type": int,
            "metavar": "N",
            "help": "Bands to use.  [default: 3, or for PPP those with known biases]",
        },
    ),
    "same_receivers": (
        "--same-receivers",
        {"is_flag": True, "help": "RTK: base and rover are of one make and model."},
    ),
    "failure_rate": (
        "--failure-rate",
        {"type": float, "metavar": "P", "help": "Of integer fixing, in each epoch.  [default: 0.001]"},
    ),
    "min_ratio": (
        "--min-ratio",
        {"type": float, "metavar": "R", "help": "RTK: integers must also pass the ratio test at this value."},
    ),
    "hold": (
        "--hold/--no-hold",
        {"help": "RTK: keep proven integers, or search at each epoch.  [default: hold]"},
    ),
    "equivariant": (
        "--equivariant",
        {"is_flag": True, "help": "RTK: float positions by the integer equivariant estimate."},
    ),
    "doppler_slips": (
        "--doppler-slips",
        {"is_flag": True, "help": "RTK: repair the rover's unflagged cycle slips by its Dopplers."},
    ),
    "glonass_slope_m": (
        "--glonass-slope",
        {
            "type": float,
            "metavar": "M",
            "help": "RTK: GLONASS's phase delay per channel.  [default: estimated]",
        },
    ),
    "max_age_s": (
        "--max-age",
        {"type": float, "metavar": "S", "help": "Of base observations.  [default: 30]"},
    ),
    "ionosphere_mm_per_km": (
        "--ionosphere-sigma",
        {"type": float, "metavar": "MM/KM", "help": "Of the delay between base and rover.  [default: 1]"},
    ),
    "antex": (
        "--antex",
        {"type": click.Path(dir_okay=False, path_type=Path), "help": "Antenna calibrations."},
    ),
    "rover_antenna": (
        "--rover-antenna",
        {"metavar": "NAME", "help": "In --antex.  [default: as in the file]"},
    ),
    "base_antenna": ("--base-antenna", {"metavar": "NAME", "help": "In --antex.  [default: as in the file]"}),
    "antenna_height_m": (
        "--antenna-height",
        {"type": float, "metavar": "M", "help": "Give the point this far below the rover's antenna."},
    ),
}
SHARED_WITH_PPP = (
    "mode",
    "static",
    "frequencies",
    "failure_rate",
    "antex",
    "rover_antenna",
    "antenna_height_m",
)


class BaseChoices(NamedTuple):
    station: BaseStation
    rtk: RtkSettings
    inputs: list[Path]
    """The files that were read."""

    @property
    def label(self) -> str:
        kind = "DGNSS" if self.rtk.mode == "dgnss" else "RTK"
        return f"{'single-epoch' if self.rtk.single_epoch else 'static' if self.rtk.static else 'kinematic'} {kind}"


def base_options(command: Any) -> Any:
    """Add the options to a command, which takes them as `**options` and hands that to `take_base_choices`."""
    for name, (flag, details) in reversed(_OPTIONS.items()):
        command = click.option(flag, name, default=None, **details)(command)
    return command


def take_given(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Remove these options from a command's keywords. The values and the flags of those that were given, by name."""
    given = {name: value for name in _OPTIONS if (value := options.pop(name)) not in (None, ())}
    return given, {name: _OPTIONS[name][0] for name in given}


def take_base_choices(
    options: dict[str, Any], choices: PvtChoices, stack: ExitStack, rover_antenna: str = ""
) -> BaseChoices | None:
    """Remove the --base options from a command's keywords, check them, and open the base. None without one.

    `stack` closes the base. `rover_antenna` is the name that the rover's file gives.
    """
    given, flags = take_given(options)
    if "base" not in given:
        if given:
            or_ppp = ", or use --ppp" * (next(iter(given)) in SHARED_WITH_PPP)
            raise InputError(
                f"{next(iter(flags.values()))} needs a base station. Give one with --base{or_ppp}."
            )
        return None
    from gnssrx.formats.logs.kinds import base_sources
    from gnssrx.pvt.registry import ESTIMATORS
    from gnssrx.pvt.rtk.settings import RtkSettings

    sources, position_m = (
        base_sources(given.pop("base")),
        _position_m(given.pop("base_ecef", None), given.pop("base_llh", None)),
    )
    antex, rover_name, base_name = (
        given.pop(name, None) for name in ("antex", "rover_antenna", "base_antenna")
    )
    antennas = Antennas(antex, rover_name, base_name, rover_antenna)
    if (entry := ESTIMATORS[choices.estimator]).module == "robust.filters":
        from gnssrx.pvt.robust.filters import make_update

        given["code_update"] = make_update(str(entry.method), choices.settings.false_alarm)
    rtk = RtkSettings(**given)
    station = _open_base(
        sources, position_m, antennas, choices.settings.systems, stack, choices.navigation, rtk.max_age_s
    )
    # An address is no file, and may hold a password.
    inputs = [*getattr(station, "files", map(Path, sources)), *filter(None, [antennas.path])]
    return BaseChoices(station, replace(rtk, rover_antenna=antennas.of_rover()), inputs)


def open_station(
    source: str, ecef: str | None, systems: str, stack: ExitStack, navigation: NavigationData | None = None
) -> BaseStation:
    """From the texts of --base and --base-ecef, for a command that has none of the other options."""
    return _open_base(
        [source], _position_m(ecef, None), Antennas(None, None, None), systems, stack, navigation
    )


def _open_base(
    sources: Sequence[str | Path],
    position_m: Floats | None,
    antennas: Antennas,
    systems: str,
    stack: ExitStack,
    navigation: NavigationData | None = None,
    max_age_s: float = 30.0,
) -> BaseStation:
    """Every kind of base is opened here."""
    from gnssrx.core.observations import Site
    from gnssrx.formats.logs.kinds import is_rtcm_base
    from gnssrx.formats.logs.opening import open_observations
    from gnssrx.formats.logs.receiver_log import ReceiverLog
    from gnssrx.observables.base import RecordedBase
    from gnssrx.observables.base_site import BaseSite

    if is_rtcm_base(sources[0]):
        from gnssrx.formats.rtcm.base import open_rtcm_base

        return stack.enter_context(
            open_rtcm_base(sources, position_m, navigation, antennas.of_base, max_age_s=max_age_s)
        )

    observations = open_observations(*sources, systems=systems)
    epochs: Iterator[ObservationEpoch] = stack.enter_context(closing(iter(observations)))
    if isinstance(observations, ReceiverLog):
        site = Site(position_m=None if position_m is not None else _logged_position_m(observations))
        epochs = (replace(epoch, site=site) for epoch in epochs)
    elif position_m is None and observations.header.approximate_position_m is not None:
        _warn_of_position(f"the approximate one in the header of {observations.paths[0]}")
    return RecordedBase(epochs, position_m, max_age_s=max_age_s, site=BaseSite(position_m, antennas.of_base))


def _logged_position_m(log: ReceiverLog) -> tuple[float, ...]:
    if (logged := log.position()) is None:
        raise InputError(f"{log.name} does not say where the base is. Give that with --base-ecef X,Y,Z.")
    if not logged.is_stated:
        _warn_of_position(f"the receiver's own fix in {log.name}")
    return logged.ecef_m


def _warn_of_position(source: str) -> None:
    message = (
        f"The base position is {source}, which may be metres off, and every position with it. "
        "Give the surveyed one with --base-ecef X,Y,Z."
    )
    warnings.warn(message, DataWarning, stacklevel=2)


def _position_m(ecef: str | None, llh: str | None) -> Floats | None:
    import numpy as np

    from gnssrx.core.frames import geodetic_to_ecef

    if ecef is not None and llh is not None:
        raise InputError("--base-ecef and --base-llh both place the base. Give only one.")
    if (text := ecef if llh is None else llh) is None:
        return None
    try:
        first, second, third = (float(part) for part in text.replace(",", " ").split())
    except ValueError:
        first = second = third = math.nan
    if not math.isfinite(first + second + third) or (llh is not None and abs(first) > 90):
        form = (
            "--base-ecef -3959400.631,3385704.533,3667523.111"
            if llh is None
            else "--base-llh 35.3,139.4,46.5"
        )
        raise InputError(f"Cannot read the base position '{text}'. Give three numbers, such as {form}.")
    return np.array([first, second, third]) if llh is None else geodetic_to_ecef(first, second, third)
