"""Starts vector tracking when it is needed. Until then none of it is even imported."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from gnssrx.navigation.data import NavigationData
from gnssrx.receiver.band import Band
from gnssrx.receiver.bands import Bands
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.receiver.settings import ReceiverSettings

if TYPE_CHECKING:
    from gnssrx.core.time import GpsTime
    from gnssrx.pvt.inertial.factor import ImuFactor
    from gnssrx.receiver.vector.loop import VectorLoop

MakeImu = Callable[["GpsTime"], "ImuFactor | None"]

_LINGER_S = 5.0


class VectorSwitch:
    def __init__(
        self, bands: Bands, settings: ReceiverSettings, navigation: NavigationData, imu: MakeImu | None
    ) -> None:
        self._bands, self._settings, self._navigation, self._imu = bands, settings, navigation, imu
        # Someone who tries a discriminator or a loop filter of their own wants to see what that does.
        self._choice = (
            False if settings.vector is None and settings.tracking.has_user_code else settings.vector
        )
        if self._choice is None and imu is not None:
            self._choice = True  # its attitude and biases must be learnt before they are needed
        self._loop: VectorLoop | None = None
        self._needed_until = 0.0
        self.steered_s = self.imu_steered_s = 0.0
        """For how long some channel has been steered; and for how much of that with an IMU's help."""

    def follow(self) -> None:
        """After each round of steps."""
        if self._choice is False:
            return
        bands, now = self._bands, self._bands.now
        if any(each.has_faltered or each.is_steered for band in bands for each in band.channels):
            self._needed_until = now + _LINGER_S * bands.rate_hz
        if not self._choice and now >= self._needed_until:
            self._loop = None
            return
        if self._loop is not None:
            before_s = self._loop.until_s
            is_going = self._loop.follow()
            if any(each.is_steered for band in bands for each in band.channels):
                self.steered_s += (step_s := self._loop.until_s - before_s)
                self.imu_steered_s += step_s * self._loop.is_carried
            if is_going:
                return
            self._loop.release()
        from gnssrx.receiver.vector.loop import start_loop

        self._loop = start_loop(bands, self._navigation, self._settings.pvt, self._imu)

    def steer(self, band: Band, aided: Collection[WorkingChannel]) -> None:
        """Before a band's step. The `aided` channels follow another band's carrier, which is better still."""
        if self._loop is not None:
            self._loop.steer(band, aided)
