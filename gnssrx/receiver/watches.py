"""Everything that raises the receiver's own alerts: the watches for jamming and spoofing, and authentication."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.window import Window
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import NavigationRecord
from gnssrx.receiver.alerts import Alerts
from gnssrx.receiver.band import Band, Received
from gnssrx.receiver.bands import Bands
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.receiver.epochs.release import Released
from gnssrx.receiver.jamming import JammingAlert
from gnssrx.receiver.settings import ReceiverSettings
from gnssrx.receiver.spoofing.watch import SpoofingWatch

if TYPE_CHECKING:
    from gnssrx.navigation.osnma.authenticator import Authenticator


class Watches:
    """The fixes of a file wait for late evidence, if the receiver `is_patient`."""

    def __init__(
        self,
        bands: Bands,
        settings: ReceiverSettings,
        navigation: NavigationData,
        authenticator: "Authenticator | None",
        is_patient: bool,
    ) -> None:
        self.alerts, self.osnma = Alerts(), None
        self._bands, self._navigation, self._interval_s = bands, navigation, 1 / settings.output_rate_hz
        can_wait = is_patient and all(band.is_file for band in bands)
        self._jamming = JammingAlert(self.alerts)
        self._spoofing = (
            SpoofingWatch(bands, navigation, self.alerts, can_wait) if settings.spoofing else None
        )
        if authenticator is not None:
            from gnssrx.receiver.authentication import AuthenticationWatch

            is_live = any(band.feed.source.info.live for band in bands)
            self.osnma = AuthenticationWatch(authenticator, self.alerts, bands.signals, is_live, can_wait)

    def admit(self, band: Band, window: Window, found: list[Detection]) -> list[Detection]:
        """Before a step is tracked: those of the signals found that are to get a channel."""
        return found if self._spoofing is None else self._spoofing.examine(band, window, found)

    def open(self, working: WorkingChannel) -> None:
        if self.osnma is not None:
            self.osnma.open(working)

    def read_messages(self, band: Band, received: Received) -> list[WorkingChannel]:
        """Before a step's records are stored. Gives the channels that have proved to be of another sky."""
        return [] if self._spoofing is None else self._spoofing.read_messages(band, received)

    def judge(
        self, solved: Released, records: Sequence[NavigationRecord], time: GpsTime | None, is_final: bool
    ) -> Released:
        """After each round: the fixes that need wait no longer, with their alerts, and the evidence as events."""
        epochs, fixes, events = solved.epochs, solved.fixes, list(solved.events)
        self.alerts.advance(self._bands.now_s, time)
        if self.osnma is not None:
            events += self.osnma.step(records, self._navigation, fixes, is_final)
        self._jamming.update(self._bands, events)
        if self._spoofing is not None:
            events += self._spoofing.update(fixes, events)
        self._remember_echoes(epochs, fixes)
        return Released(epochs, self.alerts.release(fixes, is_final), events + self.alerts.take_events())

    def _remember_echoes(self, epochs: Sequence[ObservationEpoch], fixes: Sequence[Fix]) -> None:
        """For a second pass: the RINEX file holds the corrected pseudoranges, but not their sigmas."""
        if any(epoch.multipath_sigma_m is not None for epoch in epochs):
            for fix in fixes:
                if "multipath" in fix.alerts and (time_s := self.alerts.signal_time_s(fix.time)) is not None:
                    reach_s = 0.6 * self._interval_s
                    self.alerts.raise_alert("multipath", time_s - reach_s, time_s + reach_s)
