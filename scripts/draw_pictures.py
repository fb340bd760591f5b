"""Draws the manual's pictures into docs/pictures, from simulated data.

python -m scripts.draw_pictures [NAME ...]
"""

import io
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from gnssrx import bounds, simulation
from gnssrx.acquisition import acquire
from gnssrx.core import SPEED_OF_LIGHT_MPS, Fix, GpsTime, geodetic_to_ecef
from gnssrx.core.frames import enu_rotation_at
from gnssrx.core.toml import load_toml
from gnssrx.navigation.orbits import satellite_states
from gnssrx.navigation.precise import PreciseOrbits
from gnssrx.pvt import PvtSettings, solve
from gnssrx.pvt.ambiguity import decorrelate
from gnssrx.pvt.attitude import solve_attitude
from gnssrx.pvt.inertial import solve_inertial
from gnssrx.pvt.ppp import PppEstimator, PppSettings
from gnssrx.pvt.rtk import RecordedBase, RtkEstimator, RtkSettings
from gnssrx.pvt.uwb import make_uwb_filter
from gnssrx.receiver import Receiver, ReceiverSettings, SnapshotSettings, solve_snapshots
from gnssrx.report import plot_samples, plot_search_grid
from gnssrx.simulation import Scene, Simulation, load_scene, simulated_source
from gnssrx.simulation.constellations import nominal_navigation
from gnssrx.tracking import track

PICTURES = Path(__file__).resolve().parents[1] / "docs/pictures"
SIMULATION = Path(simulation.__file__).parent
MOST_BYTES = 60_000


def save_small(png: bytes, name: str) -> None:
    """With the largest palette that keeps it small enough."""
    path = PICTURES / f"{name}.png"
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    for colours in (128, 96, 64, 48, 32):
        picture.quantize(colours, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(
            path, optimize=True
        )
        if path.stat().st_size <= MOST_BYTES:
            return
    raise SystemExit(f"{path} has over {MOST_BYTES} bytes. Draw it smaller.")


def _panels(count: int = 1, **shared: bool) -> tuple[Figure, list[Axes]]:
    figure = Figure((9, 3.4), layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False, **shared)[0])
    for each in axes:
        each.grid(color="#eeeeee")
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _local_m(fixes: Iterable[Fix], origin: Fix) -> np.ndarray:
    """Rows of east, north and up."""
    offsets_m = np.array([fix.position_m - origin.position_m for fix in fixes])
    return enu_rotation_at(origin.position_m) @ offsets_m.T


def _errors(fixes: Iterable[Fix], truth: list[Fix]) -> tuple[np.ndarray, np.ndarray]:
    """The seconds from the start, and rows of the errors to the east, north and up."""
    fixes, start = list(fixes), truth[0]
    time_s, true_s = (np.array([fix.time - start.time for fix in each]) for each in (fixes, truth))
    true_m = [np.interp(time_s, true_s, row) for row in _local_m(truth, start)]
    return time_s, _local_m(fixes, start) - true_m


def _draw_error(axes: Axes, fixes: Iterable[Fix], truth: list[Fix], label: str | None = None) -> None:
    time_s, error_m = _errors(fixes, truth)
    axes.plot(time_s, np.hypot(*error_m[:2]), ".", ms=4, label=label)
    axes.set(xlabel="Time, s", ylabel="Horizontal error, m")
    if label:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _demo(duration_s: float) -> Simulation:
    return Simulation(replace(load_scene(SIMULATION / "demo.toml"), duration_s=duration_s))


def _tunnel(**changes: object) -> simulation.InertialSimulation:
    scene = simulation.load_inertial_scene(SIMULATION / "scenes/tunnel.toml")
    return simulation.InertialSimulation(replace(scene, **changes))


def drive() -> Figure:
    scene = Simulation(load_scene(SIMULATION / "scenes/drive.toml"))
    fixes, truth = list(Receiver(simulated_source(scene)).fixes()), scene.truth()
    figure, (plan, unused) = _panels(2)
    plan.plot(*_local_m(truth, truth[0])[:2], color="#bbbbbb", label="Truth")
    plan.plot(*_local_m(fixes, truth[0])[:2], ".", label="Fixes")
    plan.set(xlabel="East, m", ylabel="North, m", aspect="equal")
    plan.legend()
    unused.remove()
    polar, sky = figure.add_subplot(1, 2, 2, projection="polar"), fixes[-1].sky
    polar.set(theta_zero_location="N", theta_direction=-1, ylim=(0, 90))
    polar.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    polar.set_yticks([30, 60], ["", ""])
    for row in np.flatnonzero(sky.used):
        name, place = sky.satellites[row], (np.radians(sky.azimuth_deg[row]), 90 - sky.elevation_deg[row])
        box = {"boxstyle": "round,pad=0.15", "color": "C0" if name[0] == "G" else "C1"}
        polar.text(*place, name, color="white", size=8, ha="center", va="center", bbox=box)
    return figure


def samples() -> Figure:
    source = simulated_source(_demo(0.2))
    return plot_samples(np.concatenate([block.samples for block in source.blocks()]), source.info)


def search() -> Figure:
    found = acquire(simulated_source(Simulation(Scene(duration_s=0.5))), "gps-l1ca")
    return plot_search_grid(found.grid(max(found.detections, key=lambda each: each.cn0_dbhz).transmission))


def tracking() -> Figure:
    traces = track(simulated_source(_demo(4.0)), "gps-l1ca").values()
    trace = max(traces, key=lambda each: each.cn0_dbhz[-1])
    late = trace.time_s > 3
    prompt = trace.prompt[late] / np.abs(trace.prompt[late]).mean()
    figure, (plane, bits) = _panels(2)
    plane.plot(prompt.real, prompt.imag, ".", ms=4)
    plane.set(xlabel="Prompt I", ylabel="Prompt Q", ylim=(-0.9, 0.9), aspect="equal")
    bits.plot(trace.time_s[late], prompt.real, drawstyle="steps-mid", label="I: the data bits")
    bits.plot(trace.time_s[late], prompt.imag, drawstyle="steps-mid", label="Q: noise")
    bits.set(xlabel="Time, s", ylim=(-1.4, 1.8))
    bits.legend(ncols=2, loc="upper center", frameon=False)
    return figure


def disturbances() -> Figure:
    fade = simulation.Outage(start_s=25, duration_s=2, loss_db=10)
    scene = Simulation(replace(load_scene(SIMULATION / "scenes/dongle.toml"), outages=(fade,)))
    updates = list(Receiver(simulated_source(scene)).updates())
    figure, (strength, error) = _panels(2, sharex=True)
    rows = [(each.time_s, channel.cn0_dbhz) for each in updates[2:] for channel in each.channels]
    strength.plot(*np.transpose(rows), ".", ms=2)
    strength.set(xlabel="Time, s", ylabel="C/N0 of each channel, dB-Hz")
    _draw_error(error, [fix for each in updates for fix in each.fixes], scene.truth())
    error.set_ylim(bottom=0)
    for axes in (strength, error):
        axes.axvspan(fade.start_s, fade.start_s + fade.duration_s, color="#ffe2b8", label="A fade of 10 dB")
        axes.axvline(scene.scene.gaps[0].start_s, color="C3", linewidth=1, label="Lost samples")
    error.legend(loc="upper right")
    return figure


def multipath() -> Figure:
    scene = Simulation(load_scene(SIMULATION / "scenes/echoes.toml"))
    figure, [axes] = _panels()
    for label, is_on in ("--no-multipath", False), ("Default", True):
        receiver = Receiver(simulated_source(scene), ReceiverSettings(multipath=is_on), scene.navigation)
        _draw_error(axes, receiver.fixes(), scene.truth(), label)
    axes.set_ylim(bottom=0)
    return figure


def interference() -> Figure:
    scene = Simulation(load_scene(SIMULATION / "scenes/jammer.toml"))
    receiver = Receiver(simulated_source(scene), navigation=scene.navigation)
    updates = list(receiver.updates())[2:]
    [[excerpt]] = receiver.jammer_excerpts.values()
    figure, (before, after, strength) = _panels(3)
    for axes, title, rails in (
        (before, "As recorded", excerpt.before),
        (after, "After removal", excerpt.after),
    ):
        values = rails[-800:] @ [1, 1j]
        segments = np.lib.stride_tricks.sliding_window_view(values, 24)[::6] * np.hanning(24)
        powers = np.abs(np.fft.fftshift(np.fft.fft(segments, 48), axes=1)) ** 2
        half_mhz = scene.scene.front_end.rate_hz / 2e6
        extent = 0, len(values) / (2 * half_mhz), -half_mhz, half_mhz
        levels_db = 10 * np.log10(powers.T / np.median(powers))
        axes.imshow(levels_db, origin="lower", aspect="auto", extent=extent, vmin=-5, vmax=25)
        axes.set(title=title, xlabel="Time, µs", ylabel="Frequency, MHz")
        axes.grid(False)
    means_dbhz = [np.mean([channel.cn0_dbhz for channel in each.channels]) for each in updates]
    strength.plot([each.time_s for each in updates], means_dbhz, ".")
    strength.set(title="Mean C/N0, dB-Hz", xlabel="Time, s", ylim=(30, 46))
    return figure


def estimators() -> Figure:
    errors = {"reflected_share": 0.2, "code_correlation_s": 20, "orbit_sigma_m": 0.6}
    city = _tunnel(outages=(), errors=simulation.ObservationErrors(**errors))
    epochs = list(city.rover())
    figure, axes = _panels(3, sharey=True)
    for each, name in zip(axes, ("ls", "ekf", "adaptive"), strict=True):
        _draw_error(each, solve(epochs, city.navigation, name, smooth=False), city.truth)
        each.set_title(f"--pvt {name}")
        each.label_outer()
    return figure


def rtk() -> Figure:
    car = _tunnel(outages=())
    epochs = list(car.rover())[:100]
    figure, [axes] = _panels()
    _draw_error(axes, solve(epochs, car.navigation, smooth=False), car.truth, "No base")
    for mode in ("dgnss", "float", "fixed"):
        estimator = RtkEstimator(RecordedBase(car.base(), car.base_m), rtk=RtkSettings(mode=mode))
        _draw_error(axes, solve(epochs, car.navigation, estimator), car.truth, f"--rtk {mode}")
    axes.set_yscale("log")
    return figure


def ambiguities() -> Figure:
    covariance = np.array([[4.0, 2.9], [2.9, 2.11]])
    basis = decorrelate(covariance).transform
    figure, axes = _panels(2, sharey=True)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    cases = {"As measured": covariance, "Decorrelated": basis @ covariance @ basis.T}
    for each, (title, matrix) in zip(axes, cases.items(), strict=True):
        each.plot(*np.mgrid[-4:5, -3:4].reshape(2, -1), ".", color="#888888")
        each.plot(*(1.5 * np.linalg.cholesky(matrix) @ [circle.real, circle.imag]))
        each.set(title=title, xlabel="First ambiguity, cycles", aspect="equal")
    axes[0].set_ylabel("Second ambiguity, cycles")
    return figure


def snapshot() -> Figure:
    scene = _demo(30.0)
    figure, axes = _panels(2, sharex=True, sharey=True)
    for each, length_s in zip(axes, (0.012, 0.1), strict=True):
        results = solve_snapshots(
            simulated_source(scene), scene.navigation, settings=SnapshotSettings(length_s=length_s)
        )
        each.plot(*_local_m(scene.truth(), scene.truth()[0])[:2], color="#bbbbbb", label="Truth")
        fixes = [result.fix for result in results if result.fix]
        each.plot(*_local_m(fixes, scene.truth()[0])[:2], ".", label="Fixes")
        each.set(title=f"{1000 * length_s:g} ms", xlabel="East, m", ylabel="North, m", aspect="equal")
    axes[0].legend(loc="center")
    return figure


def ppp() -> Figure:
    """The sigmas depend on the geometry and the weights, and not on the noise that was drawn."""
    start, place_m = GpsTime.from_week(2300, 0), geodetic_to_ecef(48, 11, 500)
    navigation = nominal_navigation(start, "GE")
    simulator = simulation.ObservationSimulator(navigation, codes={"G": ("1C", "2W"), "E": ("1C", "5Q")})
    epochs = [simulator.observe(start + 30 * step, place_m).epoch for step in range(120)]
    times_s, tables = np.arange(-300.0, 3900.0, 30.0), {}
    for name, [ephemeris, *_] in navigation.ephemerides.items():
        states = satellite_states(ephemeris, start, times_s)
        relativity_s = -2 * (states[:, :3] * states[:, 3:6]).sum(axis=1) / SPEED_OF_LIGHT_MPS**2
        tables[name] = np.column_stack([times_s, states[:, :3], states[:, 6] - relativity_s])
    settings = PvtSettings(precise_orbits=PreciseOrbits(start, tables))
    figure, [axes] = _panels()
    for label, static, smooth in (
        ("Moving, forward", False, False), ("Static, forward", True, False), ("Moving, smoothed", False, True),
    ):  # fmt: skip
        fixes = solve(epochs, navigation, PppEstimator(settings, PppSettings(static=static)), smooth=smooth)
        axes.semilogy(np.arange(120) / 2, [np.hypot(*fix.sigma_enu_m[:2]) for fix in fixes], label=label)
    axes.set(xlabel="Time, minutes", ylabel="Horizontal sigma, m")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def inertial() -> Figure:
    car, settings = _tunnel(), PvtSettings(road_vehicle=True)
    figure, [axes] = _panels()
    for outage, label in zip(car.scene.outages, ("Tunnel", "Three satellites"), strict=True):
        shade = "#bbbbbb" if label == "Tunnel" else "#e8e8e8"
        axes.axvspan(outage.start_s, outage.start_s + outage.duration_s, color=shade, label=label)
    for label, smooth in (("With the IMU, forward", False), ("With the IMU, smoothed", True)):
        fixes = solve_inertial(car.rover(), car.navigation, car.samples, settings=settings, smooth=smooth)
        _draw_error(axes, fixes, car.truth, label)
    return figure


def uwb() -> Figure:
    case = simulation.UwbSimulation(load_toml(SIMULATION / "scenes/uwb.toml", simulation.UwbScene, 1))
    figure, [axes] = _panels()
    for label, estimator in (("GNSS alone", "adaptive"), ("With UWB", make_uwb_filter(case.ranges))):
        _draw_error(axes, solve(case.epochs, case.navigation, estimator, smooth=True), case.truth, label)
    axes.set_ylim(bottom=0)
    return figure


def attitude() -> Figure:
    scene = simulation.load_array_scene(SIMULATION / "scenes/boat-array.toml")
    boat = simulation.ArraySimulation(scene)
    master, *others = zip(*(epoch.antennas for epoch in boat.epochs()), strict=True)
    found = list(solve_attitude(master, others, boat.navigation, scene.array))[:30]
    figure, axes = _panels(3)
    time_s = [each.time - found[0].time for each in found]
    angles_deg = np.transpose([each.angles for each in found])
    for each, name, values in zip(axes, ("Heading", "Pitch", "Roll"), angles_deg, strict=True):
        each.plot(time_s, values, ".-")
        each.set(title=f"{name}, degrees", xlabel="Time, s")
    return figure


def range_bounds() -> Figure:
    figure, [axes] = _panels()
    snrs_db = [15, 20, 25, 30, 35]
    for name in ("gps-l1ca", "galileo-e1", "gps-l5"):
        replica = bounds.waveform_named(name).replica(rate_hz=24e6, bandwidth_hz=20e6)
        sigmas_m = [bounds.signal_bound(replica, snr_db=snr_db).range_sigma_m for snr_db in snrs_db]
        axes.semilogy(snrs_db, sigmas_m, label=name)
    axes.set(xlabel="SNR after correlation, dB", ylabel="Bound on range, m")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


_DRAWINGS = (
    *(drive, samples, search, tracking, disturbances, estimators, rtk, ppp, ambiguities),
    *(snapshot, inertial, uwb, attitude, range_bounds, multipath, interference),
)


def main() -> None:
    drawings = {draw.__name__.replace("_", "-"): draw for draw in _DRAWINGS}
    PICTURES.mkdir(exist_ok=True)
    for name in sys.argv[1:] or drawings:
        png = io.BytesIO()
        drawings[name]().savefig(png, dpi=90)
        save_small(png.getvalue(), name)
        print(name)


if __name__ == "__main__":
    main()
