"""`gnssrx attitude`: heading and attitude from the observations of several antennas."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnssrx.cli._base_options import open_station
from gnssrx.cli._help import SectionedCommand
from gnssrx.cli._imu_file_options import imu_file_options, take_imu_layout
from gnssrx.cli._imu_options import inertial_settings
from gnssrx.cli._logs import add_base_orbits, epoch_times, no_orbits, require_files
from gnssrx.cli._nav_option import fetch, nav_option, split_nav
from gnssrx.cli._out_option import out_option, overwrite_option
from gnssrx.cli._progress import progress_bar
from gnssrx.core.errors import InputError

if TYPE_CHECKING:
    from gnssrx.pvt.attitude.array import AntennaArray
    from gnssrx.pvt.attitude.settings import AttitudeSettings
    from gnssrx.pvt.attitude.solution import Attitude

_FILE = click.Path(dir_okay=False, path_type=Path)
_RESULT = "attitude.csv"


# The defaults are those of AttitudeSettings; None stands for them, so that --help need not import numpy.
@click.command("attitude", cls=SectionedCommand, main="--nav --out --length --array --filter")
@click.argument("master", type=_FILE)
@click.argument("others", type=_FILE, nargs=-1, required=True, metavar="OTHER...")
@nav_option("A RINEX navigation, SP3, CLK or Bias-SINEX file")
@out_option
@overwrite_option
@click.option("--length", type=float, metavar="M", help="The distance between two antennas.")
@click.option(
    "--array",
    type=_FILE,
    help="A table of forward_m,right_m,down_m: a row for each antenna, in the files' order.",
)
@click.option(
    "--array-axes",
    metavar="XYZ",
    help="Where its columns x, y and z point, as in --imu-axes.  [default: FRD]",
)
@click.option("--array-unit", metavar="UNIT", help="Of columns that name none: m (default), cm or mm.")
@click.option(
    "--array-sigma",
    type=float,
    metavar="M",
    help="How well the length or the array is known.  [default: 0.01]",
)
@click.option(
    "--base", type=_FILE, help="A base station's observations: also position the master, in fixes.csv."
)
@click.option(
    "--base-ecef",
    metavar="X,Y,Z",
    help="Its antenna reference point in metres.  [default: as the base states it]",
)
@click.option("--imu", type=_FILE, help="A table of gyroscope samples. Accelerations may be left out.")
@imu_file_options
@click.option(
    "--imu-noise",
    metavar="NA,NG,BA,BG",
    help="As `gnssrx allan` prints them.  [default: 0.01,0.001,0.005,0.0003]",
)
@click.option(
    "--lever-arm", metavar="F,R,D", help="From the IMU to the master, in metres: use the accelerometers too."
)
@click.option(
    "--filter",
    metavar="NAME",
    help="auto (default); snapshot, each epoch alone; or an error-state filter: "
    "eskf, iterated, huber, tukey, gm-kf, i-vkf.",
)
@click.option("--frequencies", type=int, metavar="N", help="Bands to use.  [default: 2]")
@click.option(
    "--same-receivers/--mixed-receivers",
    "common_pivot",
    is_flag=True,
    default=None,
    help="Receivers of one model can be differenced across systems.  [default: as the headers say]",
)
@click.option(
    "--failure-rate", type=float, metavar="P", help="Of integer fixing, in each epoch.  [default: 0.001]"
)
@click.option("--systems", metavar="LETTERS", help="Constellations to use, of GERCJI.  [default: all]")
@click.option("--elevation-mask", "elevation_mask_deg", type=float, metavar="DEG", help="[default: 10]")
@click.option("--cn0-mask", "cn0_mask_dbhz", type=float, metavar="DBHZ", help="[default: none]")
def command(
    master: Path,
    others: tuple[Path, ...],
    nav: tuple[Path | str, ...],
    out: Path,
    overwrite: bool,
    **options: Any,
) -> None:
    """Heading and pitch from two antennas, or the full attitude from three or more, in attitude.csv.

    MASTER and each OTHER are the observations of antennas on one body, as RINEX, UBX or RTCM 3. With two, the
    heading is that from the master to the other, clockwise from north. Only rows whose quality is
    "fixed" are good to a degree.

    \b
    Examples:
      gnssrx attitude rear.obs front.obs --nav brdc.rnx --length 1.48 --out result
      gnssrx attitude a.obs b.obs c.obs --nav brdc.rnx --array array.csv --out result
    """
    if (options["length"] is None) == (options["array"] is None):
        raise InputError("Say where the antennas are with either --length M, for two, or --array FILE.")
    if options["length"] is not None and len(others) > 1:
        raise InputError(f"--length is for two antennas, and there are {len(others) + 1}. Give --array FILE.")
    for name, value in options.items():
        needed = name.partition("_")[0]
        if value is not None and name != "array_sigma" and options.get(needed, "") is None:
            raise InputError(f"--{name.replace('_', '-')} needs --{needed}. Give that too.")
    if options["lever_arm"] and not (options["imu"] and options["base"]):
        raise InputError("--lever-arm is for positions from accelerometers. Give --imu and --base too.")
    require_files(master, *others)
    for first, second in itertools.combinations((master, *others), 2):
        if first.exists() and second.exists() and first.samefile(second):
            raise InputError(f"{first} is given twice. Give each antenna's own file.")

    from gnssrx.formats.logs.opening import open_observations
    from gnssrx.formats.orbit_files import read_orbit_files
    from gnssrx.pvt.attitude.solving import solve_attitude

    array = _array(options)
    files, is_auto = split_nav(nav)
    navigation, precise = read_orbit_files(files)
    settings = _settings(options, precise)
    epochs, *theirs = (
        open_observations(path, systems=settings.model.systems, navigation=navigation)
        for path in (master, *others)
    )
    if options["base"] and not files:
        add_base_orbits([options["base"]], navigation)
    if is_auto:
        for record in read_orbit_files(fetch(epoch_times(epochs)).paths)[0]:
            navigation.add(record)
    if not (nav or navigation.ephemerides):
        raise no_orbits("An attitude needs", epochs)
    if len({each.header.receiver for each in (epochs, *theirs)}) == 1 and epochs.header.receiver:
        settings = replace(settings, common_pivot=options["common_pivot"] is not False)
    inputs = [
        master,
        *others,
        *files,
        *(options[name] for name in ("array", "base", "imu") if options[name]),
    ]
    with ExitStack() as stack:
        base = imu = None
        if options["base"]:
            source, ecef = str(options["base"]), options["base_ecef"]
            base = open_station(source, ecef, settings.model.systems, stack, navigation)
        if options["imu"]:
            from gnssrx.formats.logs.imu import read_imu

            near = next((epoch.time for epoch in epochs), None)
            imu = read_imu(options["imu"], take_imu_layout(options), near, gyro_only=not options["lever_arm"])
        attitudes = solve_attitude(epochs, theirs, navigation, array, settings, base=base, imu=imu)
        _write(attitudes, out, inputs, overwrite, with_fixes=base is not None)


def _array(options: dict[str, Any]) -> AntennaArray:
    from gnssrx.pvt.attitude.array import DEFAULT_SIGMA_M, AntennaArray

    sigma_m = DEFAULT_SIGMA_M if options["array_sigma"] is None else options["array_sigma"]
    if options["array"] is None:
        return AntennaArray.pair(options["length"], sigma_m)
    from gnssrx.formats.array_file import read_array

    return read_array(options["array"], options["array_axes"], options["array_unit"], sigma_m)


def _settings(options: dict[str, Any], precise_orbits: Any) -> AttitudeSettings:
    from gnssrx.pvt.attitude.settings import AttitudeSettings
    from gnssrx.pvt.settings import PvtSettings

    def given(*names: str) -> dict[str, Any]:
        return {name: options[name] for name in names if options[name] is not None}

    if options["systems"]:
        options["systems"] = options["systems"].upper().replace(",", "")
    model = PvtSettings(
        precise_orbits=precise_orbits, **given("systems", "elevation_mask_deg", "cn0_mask_dbhz")
    )
    imu = inertial_settings(options["imu_noise"], options["lever_arm"], no_rest_updates=True)
    return AttitudeSettings(
        model=model, imu=imu, **given("filter", "frequencies", "common_pivot", "failure_rate")
    )


def _write(
    attitudes: Iterator[Attitude], out: Path, inputs: list[Path], overwrite: bool, with_fixes: bool
) -> None:
    from gnssrx.core.results import Results
    from gnssrx.formats.tracks.attitude_csv import AttitudeWriter
    from gnssrx.formats.tracks.outputs import FIX_FILES, FixOutputs

    counts, positions = Counter[str](), Counter[str]()
    with ExitStack() as stack:
        results = stack.enter_context(Results(out, [_RESULT, *FIX_FILES * with_fixes], inputs, overwrite))
        first = shown = next(attitudes)  # with no result at all, no file is made
        fixes = stack.enter_context(FixOutputs(results, source=inputs[0])) if with_fixes else None
        writer = stack.enter_context(AttitudeWriter(results.path(_RESULT)))
        show = stack.enter_context(progress_bar("Solving", None))
        for attitude in itertools.chain([first], attitudes):
            writer.write(attitude)
            results.publish()
            counts[attitude.quality] += 1
            if fixes is not None:
                fixes.write(attitude.position)
                positions[attitude.position.quality] += 1
            if attitude.quality == "fixed" or shown.quality != "fixed":
                shown = attitude
            show(attitude.time - first.time)

    for label, kinds in (("attitudes", counts), ("positions", positions)):
        if kinds:
            click.echo(
                f"{kinds.total()} {label}: {', '.join(f'{n} {kind}' for kind, n in kinds.most_common())}."
            )
    angles = ", ".join(
        f"{name} {angle_deg:.2f} +- {sigma_deg:.2f}"
        for name, angle_deg, sigma_deg in zip(
            ("heading", "pitch", "roll"), shown.angles, shown.sigmas, strict=True
        )
        if angle_deg == angle_deg
    )
    click.echo(f"Last {shown.quality}: {angles} degrees.")
    click.echo(f"Results are in {out}.")
