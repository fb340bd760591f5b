"""What the receiver knows of the orbits, the date and the place: from the user, the last run, and the satellites."""

from collections.abc import Sequence
from dataclasses import replace

from gnssrx.acquisition.cold_start import Prediction
from gnssrx.acquisition.detection import Detection
from gnssrx.core.constants import DAY_S
from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.receiver.search import warm_start
from gnssrx.receiver.search.assistance import predict_sky, predict_sky_from
from gnssrx.receiver.search.hints import gather_hints
from gnssrx.receiver.settings import ReceiverSettings
from gnssrx.sdr.stream import StreamInfo
from gnssrx.signals.signal import Transmission

_SAVE_EVERY_S = 300.0


class Knowledge:
    """`info` is of the stream that starts first. A warm start adds to `navigation`."""

    def __init__(
        self, settings: ReceiverSettings, info: StreamInfo, navigation: NavigationData, is_live: bool
    ) -> None:
        self.navigation, self.was_given_orbits = navigation, bool(navigation.ephemerides)
        self.hints = gather_hints(settings, info, navigation)
        self.is_era_assumed = self.hints.era is None
        self._is_warm = is_live if settings.warm_start is None else settings.warm_start
        self.clock_hz = warm_start.restore(navigation, self.hints) if self._is_warm else 0.0
        """The Doppler that the front end's crystal is expected to add."""
        self._is_dated, self._has_fix, self._save_due_s = False, False, 0.0

    def predict(
        self,
        transmissions: Sequence[Transmission],
        now_s: float,
        time: GpsTime | None,
        found: Sequence[Detection],
    ) -> Prediction:
        """`time` is the satellites', if they have told it. Without a place, the Dopplers of `found` may give one."""
        if (time := time or (self.hints.start and self.hints.start + now_s)) is None:
            return Prediction()
        if self.hints.position_m is None:
            return predict_sky_from(found, self.navigation, transmissions, time)
        prediction = predict_sky(self.navigation, transmissions, time, self.hints.position_m)
        return replace(prediction, is_sure=self._has_fix)

    def learn_date(self, told: GpsTime | None) -> str | None:
        """From the first satellite that tells it. Gives a warning if it contradicts the date that was assumed."""
        if self._is_dated or told is None:
            return None
        assumed = self.hints.date
        self._is_dated, self.hints.date, self.hints.era = True, told, told
        if assumed is None or abs(assumed - told) <= 3 * DAY_S:
            return None
        self.is_era_assumed = True  # what picked it has proved wrong
        return (
            f"The satellites say that it is {told.calendar():%Y-%m-%d}, but the navigation data or "
            f"--time is for {assumed.calendar():%Y-%m-%d}. Give those of the recording's day."
        )

    def learn_place(self, fix: Fix, clock_error_ppm: float | None, now_s: float, is_final: bool) -> None:
        """From the latest fix. Now and then, and at the end, it is kept for a warm start."""
        self.hints.position_m, self._has_fix = fix.position_m, True
        if self._is_warm and clock_error_ppm is not None and (is_final or now_s >= self._save_due_s):
            self._save_due_s = now_s + _SAVE_EVERY_S
            warm_start.save(self.navigation, fix, clock_error_ppm)
