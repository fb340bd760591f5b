"""A dongle on this computer's USB, through pyrtlsdr."""

import contextlib
import time
from typing import Any

from gnssrx.core.errors import InputError
from gnssrx.sdr.live import CHUNK_BYTES, SILENCE_S, LiveStream
from gnssrx.sdr.sources import Tuning

_ADVICE = (
    "Check that it is plugged in (lsusb), that no other program is using it, that you may open it (udev rules; "
    "on Windows the WinUSB driver), and on Linux that the module dvb_usb_rtl28xxu is not loaded."
)


class RtlUsb:
    """`name` is "rtlsdr", "rtlsdr:INDEX" or "rtlsdr:serial=TEXT"."""

    def __init__(self, name: str, tuning: Tuning, gain_db: float | None, bias_tee: bool) -> None:
        choice = name.partition(":")[2] or "0"
        if not (choice.isdecimal() or choice.startswith("serial=")):
            raise InputError(f"Cannot read '{name}'. Write rtlsdr, rtlsdr:INDEX or rtlsdr:serial=TEXT.")
        try:
            from rtlsdr import RtlSdr
        except (ImportError, AttributeError, OSError) as error:
            raise InputError(
                f"Cannot load librtlsdr ({error}). Run: pip install 'pyrtlsdr[lib]', and install libusb."
            ) from None
        which = (
            {"device_index": int(choice)}
            if choice.isdecimal()
            else {"serial_number": choice.removeprefix("serial=")}
        )
        try:
            # Dithering the synthesiser would blur the carrier's phase.
            self._dongle = RtlSdr(**which, dithering_enabled=False)
        except OSError as error:
            raise InputError(f"No RTL-SDR dongle could be opened: {error}. {_ADVICE}") from None
        self._bias_tee = bias_tee
        self._heard_at: float | None = None
        try:
            self._dongle.set_sample_rate(tuning.rate_hz)
            self._dongle.set_center_freq(tuning.center_hz)
            self._dongle.set_gain(max(self._dongle.valid_gains_db) if gain_db is None else gain_db)
            self._dongle.set_agc_mode(False)
            if bias_tee:
                self._dongle.set_bias_tee(True)
        except (OSError, ValueError) as error:
            self.close()
            raise InputError(
                f"The dongle refused its settings: {error}. Not every tuner reaches 1575 MHz; an R820T does."
            ) from None

    def capture(self, sink: LiveStream) -> str:
        def take(buffer: Any, _context: object) -> None:
            self._heard_at = time.monotonic()
            sink.put(bytes(buffer))
            if sink.stopping.is_set():
                self._dongle.cancel_read_async()

        self._heard_at = time.monotonic()
        try:
            self._dongle.read_bytes_async(take, CHUNK_BYTES)
        except OSError as error:
            return f"The dongle stopped sending, and may have been unplugged: {error}."
        return "The dongle stopped sending, and may have been unplugged."

    def is_silent(self) -> bool:
        return self._heard_at is not None and time.monotonic() - self._heard_at > SILENCE_S

    def cancel(self) -> None:
        # Normally the callback cancels: pyrtlsdr closes the device if that is tried before reading has begun.
        if self.is_silent() and self._dongle.device_opened:
            with contextlib.suppress(OSError):
                self._dongle.cancel_read_async()

    def close(self) -> None:
        if self._bias_tee and self._dongle.device_opened:
            with contextlib.suppress(OSError):
                self._dongle.set_bias_tee(False)
        self._dongle.close()
