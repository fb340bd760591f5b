"""gnssrx crb: Cramer-Rao bounds, from the signal to the position."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gnssrx.cli._help import SectionedCommand
from gnssrx.cli._out_option import overwrite_option
from gnssrx.cli._source_options import HERTZ
from gnssrx.core.errors import DataWarning, InputError

if TYPE_CHECKING:
    from gnssrx.bounds import OperatingPoint, Replica, Sky

_FORMAT_VERSION = 1
_MAX_VALUES = 500
_SIGNAL_OPTIONS = (
    "signal",
    "samples",
    "rate",
    "bandwidth",
    "snr_db",
    "cn0",
    "integration",
    "unknown_doppler",
)

# Key, heading and factor of each column, in three tables. A table shows the columns that were computed.
_SETTING = (("signal", "signal", 0), ("rate_hz", "rate MHz", 1e-6), ("snr_db", "SNR dB", 1))
_NOISE = (("range_sigma_m", "range m", 1), ("carrier_sigma_m", "carrier mm", 1e3))
_TABLES = {
    "Signal": (
        ("cn0_dbhz", "C/N0 dB-Hz", 1),
        _NOISE[0],
        ("range_rmse_m", "(runs)", 1),
        _NOISE[1],
        ("carrier_rmse_m", "(runs)", 1e3),
        ("doppler_sigma_hz", "Doppler Hz", 1),
        ("doppler_rmse_hz", "(runs)", 1),
    ),
    "Single-point position": (
        ("pdop", "PDOP", 1),
        ("horizontal_sigma_m", "horizontal m", 1),
        ("vertical_sigma_m", "vertical m", 1),
        ("position_sigma_m", "3D m", 1),
        ("position_rmse_m", "(runs)", 1),
    ),
    "RTK baseline in one epoch, 3D": (
        ("rtk_float_sigma_m", "float m", 1),
        ("rtk_float_rmse_m", "(runs)", 1),
        ("rtk_known_sigma_m", "known m", 1),
        ("rtk_mixed_sigma_m", "mixed m", 1),
        ("rtk_fixed_rmse_m", "(runs)", 1),
        ("rtk_success_rate", "success %", 100),
        ("rtk_correct_share", "(runs)", 100),
    ),
}


@click.command(
    cls=SectionedCommand,
    main="--signal --rate --snr-db --cn0",
    sections={
        "Signal and front end": "--samples --bandwidth --carrier --integration --unknown-doppler",
        "Position bounds": "--sky --rtk --code-sigma --phase-sigma",
        "Monte Carlo check": "--monte-carlo --runs --seed",
        "Output": "--plot --overwrite --json",
    },
)
@click.option("--signal", multiple=True, metavar="NAMES", help="See below.  [default: gps-l1ca]")
@click.option(
    "--samples", type=click.Path(dir_okay=False, path_type=Path), help="Your own signal, as a .npy array."
)
@click.option(
    "--rate", multiple=True, metavar="HZ", help="Complex sample rates.  [default: the main lobes' width]"
)
@click.option(
    "--bandwidth", type=HERTZ, help="Two-sided width of an ideal filter.  [default: unfiltered chips]"
)
@click.option("--carrier", type=HERTZ, help="In place of the signal's own, or of L1.")
@click.option("--snr-db", multiple=True, metavar="DB", help="After correlation.  [default: 25]")
@click.option("--cn0", multiple=True, metavar="DBHZ", help="C/N0, in place of --snr-db.")
@click.option("--integration", type=float, metavar="S", help="Coherent time.  [default: one code period]")
@click.option(
    "--unknown-doppler", is_flag=True, help="Estimate Doppler too, which doubles the carrier sigma."
)
@click.option(
    "--sky", metavar="AZ/EL,...", help="Add position bounds for these satellites, or for 'example'."
)
@click.option("--rtk", is_flag=True, help="Add the float, mixed and known-integer bounds of RTK.")
@click.option(
    "--code-sigma", multiple=True, metavar="M", help="Position and RTK bounds from this noise, not a signal."
)
@click.option(
    "--phase-sigma", type=float, metavar="M", help="With --code-sigma.  [default: a hundredth of it]"
)
@click.option("--monte-carlo", is_flag=True, help="Run the maximum-likelihood estimators beside the bounds.")
@click.option(
    "--runs", type=click.IntRange(1, 1_000_000), metavar="N", help="Monte Carlo runs.  [default: 1000]"
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Of the Monte Carlo runs.")
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw the sweep: .png, .svg or .pdf."
)
@overwrite_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
def command(as_json: bool, plot: Path | None, overwrite: bool, **options: Any) -> None:
    """The best precision that a signal allows, in range, phase and position.

    Signals, rates, SNRs, C/N0 values and code sigmas take lists (15,18,21); the last three also take
    FIRST:LAST:STEP.

    \b
    Signals: gps-l1ca gps-l1c gps-l2c gps-l5 glonass-l1 glonass-l2
             qzss-l1ca qzss-l1c qzss-l2c qzss-l5 navic-l5 sbas-l1 sbas-l5
             beidou-b1i beidou-b1c beidou-b2a beidou-b3i
             galileo-e1 galileo-e1-cboc galileo-e5a galileo-e5b galileo-e6
             galileo-e5 galileo-e5-altloc gps-l5+l2c galileo-e5a+e6b
             galileo-e5+e6b beidou-b2a+b3a beidou-b2+b3a
             bpsk(n) boc(m,n) boccos(m,n) altloc(p,q,w)

    \b
    Examples:
      gnssrx crb --signal gps-l1ca --rate 10M --snr-db 25
      gnssrx crb --rate 2.048M --bandwidth 2M --cn0 30:50:5 --integration 0.02
      gnssrx crb --rate 4M,10M --snr-db 10:30:1 --rtk --monte-carlo --plot crb.png
    """
    if plot is not None and (plot.suffix.lower() not in (".png", ".svg", ".pdf") or not plot.parent.is_dir()):
        raise InputError(
            f"Cannot write the plot {plot}. Name a .png, .svg or .pdf file in a folder that exists."
        )
    options["runs"] = options["runs"] or (1000 if options["monte_carlo"] else 0)
    points = _from_noise(options) if options["code_sigma"] else _from_signals(options)
    rows = [point.as_dict() for point in points]
    if as_json:
        alone = rows[0] if len(rows) == 1 else {}
        click.echo(json.dumps({"format_version": _FORMAT_VERSION, **alone, "points": rows}, indent=2))
    else:
        click.echo("\n\n".join(_tables(rows)))
    if plot is not None:
        from gnssrx.core.results import whole_file
        from gnssrx.report.bounds import plot_bounds
        from gnssrx.report.style import save_figure

        with whole_file(plot, overwrite=overwrite) as path:
            save_figure(plot_bounds(points, against_cn0=bool(options["cn0"])), path)


def _from_signals(options: dict[str, Any]) -> list[OperatingPoint]:
    from gnssrx.bounds import sweep_snr
    from gnssrx.bounds.checks import check_positive

    if options["phase_sigma"] is not None:
        raise InputError("--phase-sigma goes with --code-sigma; a signal sets its own phase noise.")
    if options["snr_db"] and options["cn0"]:
        raise InputError("Give --snr-db or --cn0, not both: SNR is C/N0 times the integration time.")
    integration_s, runs = options["integration"], options["runs"]
    if integration_s is not None:
        check_positive(integration_s, "integration time in seconds", 1e-6, 1e6)
    levels = _numbers("--cn0", options["cn0"]) or _numbers("--snr-db", options["snr_db"]) or [25.0]
    sky = _sky(options["sky"]) if options["sky"] or options["rtk"] else None
    points: list[OperatingPoint] = []
    for replica in _replicas(options):
        gain_db = 10 * math.log10(integration_s or replica.duration_s) if options["cn0"] else 0.0
        if runs:
            click.echo(f"{runs} runs of {replica.name} at {replica.rate_hz / 1e6:g} MHz", err=True)
        points += sweep_snr(
            replica,
            [level + gain_db for level in levels],
            integration_s=integration_s,
            doppler_known=not options["unknown_doppler"],
            sky=sky,
            rtk=options["rtk"],
            runs=runs,
            seed=options["seed"],
        )
    return points


def _from_noise(options: dict[str, Any]) -> list[OperatingPoint]:
    from gnssrx.bounds import sweep_noise
    from gnssrx.core.constants import L1_HZ

    for name in _SIGNAL_OPTIONS:
        if options[name]:
            raise InputError(
                f"--code-sigma takes the place of a signal. Leave out --{name.replace('_', '-')}."
            )
    phase_m = options["phase_sigma"]
    codes_m = _numbers("--code-sigma", options["code_sigma"])
    return sweep_noise(
        [(code_m, code_m / 100 if phase_m is None else phase_m) for code_m in codes_m],
        _sky(options["sky"]),
        carrier_hz=L1_HZ if options["carrier"] is None else options["carrier"],
        runs=options["runs"],
        seed=options["seed"],
    )


def _replicas(options: dict[str, Any]) -> Iterator[Replica]:
    """One for each signal and rate. A pair that cannot be sampled is skipped, if any other can."""
    from dataclasses import replace

    from gnssrx.bounds import Replica, waveform_named

    rates_hz = [HERTZ(text) for text in _items(options["rate"])]
    bandwidth_hz = options["bandwidth"]
    carrier: dict[str, Any] = {} if options["carrier"] is None else {"carrier_hz": options["carrier"]}
    if path := options["samples"]:
        if options["signal"] or len(rates_hz) != 1:
            raise InputError(
                "--samples takes the place of --signal, and needs the one --rate of its samples."
            )
        own = Replica(_load_array(path), rates_hz[0], name=path.name, **carrier)
        yield own if bandwidth_hz is None else own.filtered(bandwidth_hz)
        return

    # Only the simulation of an unknown Doppler needs the samples of the whole integration.
    whole_s = options["integration"] if options["runs"] and options["unknown_doppler"] else None
    names = dict.fromkeys(_items(options["signal"]) or ["gps-l1ca"])
    waveforms, refusals = [replace(waveform_named(name), **carrier) for name in names], []
    for waveform in waveforms:
        periods = max(1, round((whole_s or 0) / waveform.period_s))
        for rate_hz in rates_hz or [max(waveform.main_lobes_hz, bandwidth_hz or 0)]:
            try:
                yield waveform.replica(rate_hz, bandwidth_hz, periods)
            except InputError as error:
                refusals.append(error)
    if len(refusals) == len(waveforms) * max(len(rates_hz), 1):
        raise refusals[0]
    for refusal in refusals:
        warnings.warn(f"Skipped: {refusal}", DataWarning, stacklevel=1)


def _load_array(path: Path) -> Any:
    from numpy.lib.format import open_memmap

    try:
        return open_memmap(path, mode="r").squeeze()
    except (ValueError, EOFError):
        raise InputError(f"{path} is not a whole .npy file of numbers. Write it with numpy.save.") from None


def _items(texts: Sequence[str]) -> list[str]:
    """Split at commas, except those inside brackets, as in boc(1,1)."""
    items = [item.strip() for text in texts for item in re.split(r",(?![^(]*\))", text)]
    if len(items) > _MAX_VALUES:
        raise InputError(f"A list has {len(items)} values. Give at most {_MAX_VALUES}.")
    return items


def _numbers(option: str, texts: Sequence[str]) -> list[float]:
    values: list[float] = []
    for item in _items(texts):
        try:
            parts = [float(part) for part in item.split(":")]
            first, last, step = (
                (*parts, *parts, 1.0) if len(parts) == 1 else (*parts, 1.0)[: max(3, len(parts))]
            )
            count = math.floor((last - first) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if count < 1:
            raise InputError(
                f"Cannot read {option} '{item}'. Give finite numbers such as 25, 15,20 or 10:30:2."
            )
        if len(values) + count > _MAX_VALUES:
            raise InputError(f"{option} has over {_MAX_VALUES} values. Use a larger step.")
        values += [first + k * step for k in range(count)]
    return values


def _sky(text: str | None) -> Sky:
    from gnssrx.bounds import EXAMPLE_SKY, Sky

    if text is None or text.lower() == "example":
        return EXAMPLE_SKY
    try:
        azimuths, elevations = zip(*(map(float, item.split("/")) for item in _items([text])), strict=True)
    except ValueError:
        raise InputError(
            "Cannot read --sky. Give azimuth/elevation in degrees, as in 0/90,0/20,120/20,240/20, or 'example'."
        ) from None
    return Sky(azimuths, elevations)


def _tables(rows: list[dict[str, Any]]) -> Iterator[str]:
    first = rows[0]
    for title, own in _TABLES.items():
        if own[0][0] not in first:
            continue
        columns = [
            [heading, *(_figure(row[key] * factor) if factor else row[key] for row in rows)]
            for key, heading, factor in (*(_SETTING if "signal" in first else _NOISE), *own)
            if key in first
        ]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        yield "\n".join([title, *("  ".join(line) for line in zip(*padded, strict=True))])
    notes = ["Figures are bounds on the standard deviation."]
    if "runs" in first:
        notes.append(f"(runs) is what the estimator achieved in {first['runs']} Monte Carlo runs.")
    if "signal" in first:
        width_hz = first.get("bandwidth_hz")
        notes.append(
            f"Ideal filter {width_hz / 1e6:g} MHz wide." if width_hz else "No filter (see --bandwidth)."
        )
        notes.append(
            "Range and carrier take Doppler as known." if first["doppler_known"] else "Doppler unknown."
        )
    yield "\n".join(notes)


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
