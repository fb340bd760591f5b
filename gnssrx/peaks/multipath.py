"""From the shapes of the peaks to corrections and sigmas for the pseudoranges."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gnssrx.observables.echoes import EchoLog
from gnssrx.peaks.monitor import PeakMonitor, View
from gnssrx.peaks.paths import Paths, fit_paths
from gnssrx.peaks.shapes import Block
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.tracker import Channel, ChannelOutput, Tracker

_SUSPECT_NATS, _DISTORTED_NATS = 1.5, 8.0
# Twice in each turn of its phase an echo hardly shows, so a peak must look clean for this long.
_CLEARED_S, _SUSPECT_S = 4.0, 1.0
# An echo that changes a peak has been noticed after this long.
_UNNOTICED_S = 3.0
# A distorted peak that has become too weak to be measured is likely to be cancelled by its echo.
_STALE_S, _UNSEEN_STEPS = 0.5, 0.2
# Another satellite's code makes a flank flutter too, with up to this share of that satellite's power.
_LEAST_FLUTTER, _CROSS_CORRELATION = 0.015, 0.008


class Finding(NamedTuple):
    view: View
    paths: Paths | None
    """None for a peak that is not distorted."""


@dataclass(eq=False)
class _Case:
    first_sample: float
    """Of the first look."""
    last_sample: float = -math.inf
    """Of the latest look."""
    clean_until: float = -math.inf
    doubted_until: float = -math.inf
    is_distorted: bool = False
    is_fluttering: bool = False
    fit: Finding | None = None
    earlier: Paths | None = None
    """The last fit before the peak changed its shape."""


class MultipathWatch:
    """For one band. A peak that may be distorted is looked at closely, and one that is has its direct path fitted."""

    def __init__(self, tracker: Tracker, is_always_close: bool = False) -> None:
        self.is_always_close, self.has_found_echo = is_always_close, False
        self.findings: dict[Transmission, Finding] = {}
        """For each signal its most distorted peak so far, or else its latest."""
        self._rate_hz = tracker.rate_hz
        self._monitor = PeakMonitor(tracker.rate_hz, tracker.flanks, tracker.settings)
        self._cases: dict[Channel, _Case] = {}

    def examine(
        self, block: Block, outputs: Sequence[ChannelOutput], logs: Mapping[Channel, EchoLog]
    ) -> None:
        self._cases = {channel: case for channel, case in self._cases.items() if channel in logs}
        closely = {
            channel
            for channel, case in self._cases.items()
            if self.is_always_close or case.is_distorted or case.doubted_until > block.first_sample
        }
        for view in self._monitor.look(block, outputs, closely):
            case = self._cases.setdefault(view.channel, _Case(view.peak.first_sample))
            paths = self._judge(view, case, logs[view.channel])
            self.has_found_echo |= paths is not None
            kept = self.findings.get(sent := view.channel.transmission)
            if (
                kept is None
                or kept.paths is None
                or (paths and view.distortion_nats > kept.view.distortion_nats)
            ):
                self.findings[sent] = Finding(view, paths)
        for channel, case in self._cases.items():
            if (
                case.is_distorted
                and case.fit
                and case.last_sample < block.first_sample - _STALE_S * self._rate_hz
            ):
                logs[channel].note(case.last_sample, 0.0, _UNSEEN_STEPS * case.fit.view.taps.step_m)

    def _judge(self, view: View, case: _Case, log: EchoLog) -> Paths | None:
        peak, nats = view.peak, view.distortion_nats
        if view.reference is None or peak.last_sample == case.last_sample:
            return None
        case.last_sample, was_distorted = peak.last_sample, case.is_distorted
        flutter_m, has_fluttered = _flutter_sigma_m(view), case.is_fluttering
        case.is_fluttering = flutter_m > 0
        case.is_distorted |= nats > _DISTORTED_NATS or (has_fluttered and case.is_fluttering)
        if nats > _SUSPECT_NATS or case.is_fluttering:
            doubt_s = _CLEARED_S if case.is_distorted else _SUSPECT_S
            case.doubted_until = peak.last_sample + doubt_s * self._rate_hz
        elif peak.last_sample > case.doubted_until:
            case.is_distorted, case.clean_until = False, peak.last_sample
            if was_distorted:
                log.note(peak.first_sample, 0.0, 0.0)
        if not case.is_distorted:
            return None

        if case.fit is not None and peak.first_sample >= case.fit.view.peak.last_sample:
            case.earlier = case.fit.paths
        paths = fit_paths(view, case.earlier)
        paths = paths._replace(sigma_m=math.hypot(paths.sigma_m, flutter_m))
        if nats < _DISTORTED_NATS:  # the fit then tells more of its prior than of the echo
            paths = paths._replace(echo_m=math.nan, echo_ratio=math.nan)
        case.fit = Finding(view, paths)
        if not was_distorted:
            # The echo was there from the start, or came at some time since the peak was last known to be clean.
            since, share = -math.inf, 1.0
            if case.clean_until > -math.inf and peak.first_sample > case.first_sample:
                since, share = max(case.clean_until, peak.first_sample - _UNNOTICED_S * self._rate_hz), 0.5
            if since < peak.first_sample:
                log.note(since, -share * paths.direct_m, math.hypot(share * paths.direct_m, paths.sigma_m))
        log.note(peak.first_sample, -paths.direct_m, paths.sigma_m)
        return paths


def _flutter_sigma_m(view: View) -> float:
    """The code loop feels an echo that turns fast by its power, over about half the spacing of its taps."""
    cross_share = _CROSS_CORRELATION * 10 ** ((view.strongest_cn0_dbhz - view.peak.cn0_dbhz) / 10)
    if view.peak.flutter < _LEAST_FLUTTER + cross_share:
        return 0.0
    return 0.5 * view.taps.spacing_steps * view.taps.step_m * min(view.peak.flutter, 1.0)
