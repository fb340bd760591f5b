"""The receiver: samples -> acquisition -> tracking -> navigation -> observables -> fixes, half a second at a time."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from gnssrx.acquisition.feed import open_feeds
from gnssrx.acquisition.window import Window
from gnssrx.core.errors import DataWarning
from gnssrx.core.fix import Fix
from gnssrx.navigation.data import SBAS_LIVE_S, NavigationData
from gnssrx.peaks.multipath import Finding
from gnssrx.pvt.estimator import Estimator
from gnssrx.pvt.model.ionosphere import ionosphere_complaints
from gnssrx.pvt.registry import make_estimator
from gnssrx.receiver.band import Band
from gnssrx.receiver.bands import Bands
from gnssrx.receiver.epochs.positioning import Positioner
from gnssrx.receiver.epochs.release import Timelines
from gnssrx.receiver.output.band_summary import advice_on, summarise_bands
from gnssrx.receiver.output.diagnosis import explain_no_fix
from gnssrx.receiver.output.status import Event, Update
from gnssrx.receiver.output.summary import Summary, Tally
from gnssrx.receiver.search.knowledge import Knowledge
from gnssrx.receiver.settings import ReceiverSettings
from gnssrx.receiver.snapshot.short_recording import SnapshotReserve
from gnssrx.receiver.steps import Round, Steps
from gnssrx.receiver.vector.switch import MakeImu, VectorSwitch
from gnssrx.receiver.watches import Watches
from gnssrx.sdr.conditioning.decimation import SideLobes
from gnssrx.sdr.conditioning.jammers import Excerpt
from gnssrx.sdr.stream import SampleSource
from gnssrx.signals.signal import Transmission

if TYPE_CHECKING:
    from gnssrx.navigation.osnma.authenticator import Authenticator

_SNAPSHOTS = "The recording is too short for a time word; the fixes are snapshots."


class Receiver:
    """Reads a source once. Iterate over `fixes()`, or over `updates()` for everything; then ask for `summary()`.

    `source` may be a list of sources of different bands, taken with one clock.
    `navigation` is data from a file; what the satellites send is added to a copy of it.
    `estimator` makes your own estimator in place of the one that the settings name; it is called again after
    each gap that the channels could not be carried across. Before a live source is read, one is tried on made-up
    epochs; if yours must not see those, as with a base station, `stand_in` makes one of its kind for that.
    `authenticator` is given Galileo's pages. Its failures raise the `spoofing` alert, and a file's fixes wait for them.
    `imu` makes a new `ImuFactor`, given a time within the recording. It aids vector tracking, not the fixes.
    """

    def __init__(
        self,
        source: SampleSource | Sequence[SampleSource],
        settings: ReceiverSettings | None = None,
        navigation: NavigationData | None = None,
        *,
        estimator: Callable[[], Estimator] | None = None,
        keep_first_window: bool = False,
        stand_in: Callable[[], Estimator] | None = None,
        authenticator: "Authenticator | None" = None,
        imu: MakeImu | None = None,
    ) -> None:
        self.sources = list(source) if isinstance(source, Sequence) else [source]
        settings = settings or ReceiverSettings()
        self.settings = settings = replace(settings, pvt=replace(settings.pvt, prefer_klobuchar=True))
        side_lobes: SideLobes = "all" if settings.full_band else "near" if settings.multipath else "none"
        feeds = open_feeds(self.sources, settings.signals, settings.threads, side_lobes)
        self.source = self.sources[0]
        self.first_windows: dict[str, Window] = {}
        """With `keep_first_window`, each band's first half second of conditioned samples, for plots."""
        self._keeps_first_window = keep_first_window
        self.navigation = NavigationData(navigation or ())
        self.navigation.sbas_kept_s = SBAS_LIVE_S
        self._is_live = is_live = any(each.info.live for each in self.sources)
        self._is_patient = not (is_live if settings.low_latency is None else settings.low_latency)
        earliest = min(feeds, key=lambda feed: feed.start_s)
        self._knowledge = knowledge = Knowledge(settings, earliest.source.info, self.navigation, is_live)

        self._bands = bands = Bands(feeds, settings, knowledge.clock_hz)
        self.signals = bands.signals
        self._vector = VectorSwitch(bands, settings, self.navigation, imu)
        chosen = estimator or (lambda: make_estimator(settings.estimator, settings.pvt))
        self._positioner = Positioner(chosen, settings.smoothing_s, settings.output_rate_hz)
        self._stand_in = stand_in or estimator
        self._timelines = Timelines(bands.rate_hz, settings, self._positioner, self._is_patient)
        self._watches = Watches(bands, settings, self.navigation, authenticator, self._is_patient)
        self.alerts = self._watches.alerts
        self._steps = Steps(bands, self._timelines, knowledge, self._watches, self._vector)
        self._streams = {each: (feed.rate_hz, feed.start_s) for feed in feeds for each in feed.transmissions}
        self._reserve = None
        if knowledge.was_given_orbits and knowledge.hints.start is not None and not is_live:
            self._reserve = SnapshotReserve(knowledge.hints.start + feeds[0].start_s, feeds[0].is_real)
        self._tally = Tally()
        self._is_stopping = self._is_reading = False
        self._failures: dict[Band, Exception] = {}

    @property
    def first_window(self) -> Window | None:
        """The first band's."""
        return next(iter(self.first_windows.values()), None)

    @property
    def jammer_excerpts(self) -> dict[str, list[Excerpt]]:
        """By band, some samples of its first jammers before and after conditioning, for plots."""
        return {band.feed.name: band.feed.conditioner.excerpts for band in self._bands}

    @property
    def _peaks(self) -> dict[Transmission, Finding]:
        return dict(
            each for band in self._bands if band.multipath for each in band.multipath.findings.items()
        )

    def fixes(self) -> Iterator[Fix]:
        for update in self.updates():
            yield from update.fixes

    def updates(self) -> Iterator[Update]:
        """One for each step, and a last one with the epochs that were still waiting. Closes the sources."""
        with ExitStack() as stack:
            for source in self.sources:
                stack.callback(source.close)
            if self._is_live:
                self._compile()
            yield from self._rounds()
        last = self._steps.end()
        self._bands.close(self._is_stopping)
        yield self._solve(last, is_final=True)
        if self._failures and all(band in self._failures or band.feed.has_failed for band in self._bands):
            raise next(iter(self._failures.values()))

    def stop(self) -> None:
        """End after the present step, as at the end of the source. Safe from another thread."""
        self._is_stopping = True

    def interrupt(self, *_signal_arguments: object) -> None:
        """A handler for SIGINT: like `stop`, but it also ends a wait for samples. A second call aborts."""
        was_stopping, self._is_stopping = self._is_stopping, True
        if was_stopping or self._is_reading:
            raise KeyboardInterrupt

    def summary(self) -> Summary:
        tally, bands = self._tally, summarise_bands(self._bands, self._steps.placing, self._tally.gaps)
        first, osnma = self._bands.first, self._watches.osnma
        believed = {(each.label, each.signal.name) for band in self._bands for each in band.channels.believed}
        summary = Summary(
            source=" ".join(dict.fromkeys(each.info.name for each in self.sources)),
            rate_hz=first.feed.source.info.rate_hz,
            signals=tuple(signal.name for signal in self.signals),
            estimator=self.settings.estimator,
            duration_s=tally.duration_s,
            epochs=tally.epochs,
            **tally.of_fixes(self.navigation),
            first_fix_output_s=tally.first_fix_output_s,
            era_assumed=self._knowledge.is_era_assumed,
            clock_error_ppm=self._positioner.clock_error_ppm,
            tuner_offset_hz=bands[0].tuner_offset_hz,
            spectrum_inverted=bands[0].spectrum_inverted,
            gaps=tally.gaps.total(),
            satellites=tally.satellites(believed),
            events=tuple(sorted(tally.events, key=lambda event: event.time_s)),
            input=bands[0].input,
            interrupted=self._is_stopping,
            advice=advice_on(self._bands),
            bands=bands,
            authentication=osnma.authenticator.result() if osnma else None,
            steered_s=round(self._vector.steered_s, 1),
            imu_steered_s=round(self._vector.imu_steered_s, 1),
        )
        if (fix := tally.first_fix) is not None:
            last = fix.time + max(tally.duration_s - (tally.first_fix_output_s or 0.0), 0.0)
            for complaint in ionosphere_complaints(
                self.settings.pvt, self.navigation, fix.time, last, tally.ionospheres
            ):
                warnings.warn(complaint, DataWarning, stacklevel=2)
            return summary
        levels = max(self._bands, key=lambda band: len(band.channels.believed)).feed.conditioner.report()
        reason = explain_no_fix(
            summary, levels, self._is_live, self._knowledge.was_given_orbits, self._positioner.reason
        )
        if self._reserve is not None and summary.satellites:
            reason = self._reserve.reason or reason
        return replace(summary, no_fix_reason=reason)

    def _compile(self) -> None:
        from gnssrx.receiver.compiling import compile_kernels, with_made_up_orbits

        def named() -> Estimator:
            return make_estimator(self.settings.estimator, with_made_up_orbits(self.settings.pvt))

        compile_kernels(list(self._streams), self._stand_in or named)

    def _rounds(self) -> Iterator[Update]:
        """While other threads track a file's step, this one reads the next and solves the last."""
        unsolved = None
        while True:
            for band in self._bands.going:
                if band.step is None:
                    self._read(band)
            if not (due := self._bands.due()):
                break
            parts = [self._steps.retire(band) for band in self._bands.going if band.step is None]
            for band in due:
                window = self._steps.search(band)
                self._keep(band, window)
                end_tracking = self._steps.track(band, window)
                if band.is_file:
                    self._read(band)
                if unsolved is not None:
                    yield self._solve(unsolved)
                    unsolved = None
                parts.append(end_tracking())
            unsolved = self._steps.gather(parts)
            if not all(band.is_file for band in due):
                yield self._solve(unsolved)
                unsolved = None
        if unsolved is not None:
            yield self._solve(unsolved)

    def _read(self, band: Band) -> None:
        if self._is_stopping or band.is_set_aside:
            return
        try:
            self._is_reading = True
            band.read()
        except KeyboardInterrupt:
            self._is_stopping = True
        except (OSError, ValueError) as error:  # what has been received still gets out
            self._failures[band], band.note = error, f"It could not be read on: {error}"
        finally:
            self._is_reading = False

    def _keep(self, band: Band, window: Window) -> None:
        if self._keeps_first_window and band.feed.name not in self.first_windows:
            self.first_windows[band.feed.name] = Window(
                window.samples.copy(), window.rate_hz, window.center_hz
            )
        if self._reserve is not None and band is self._bands.first:
            self._reserve.keep(window, band.now_s)

    def _solve(self, tracked: Round, is_final: bool = False) -> Update:
        bands, positioner, osnma = self._bands, self._positioner, self._watches.osnma
        solved = self._timelines.release(bands.now, self.navigation, is_final)
        solved.events[:0] = [event for band in bands for event in band.take_events(len(bands) == 1)]
        time = self._timelines.newest.time_at(bands.now)
        epochs, fixes, events = self._watches.judge(solved, tracked.records, time, is_final)
        if osnma is not None and osnma.has_left_forgery:
            positioner.start_afresh()
        if positioner.last_fix is not None:
            self._knowledge.learn_place(
                positioner.last_fix, positioner.clock_error_ppm, bands.now_s, is_final
            )
        if is_final and self._reserve is not None and not (fixes or self._tally.fixes or self._is_stopping):
            fixes = self._reserve.fixes(self.navigation, self.settings)
            if fixes:
                events.append(Event(bands.now_s, "snapshot", _SNAPSHOTS))
        update = Update(
            tracked.read_s,
            tuple(epochs),
            tuple(fixes),
            tuple(tracked.records),
            tuple(working.status(self.navigation, time) for band in bands for working in band.channels),
            tuple(events),
            tracked.outputs,
            bands.rate_hz,
            self._streams,
        )
        self._tally.add(update)
        return update
