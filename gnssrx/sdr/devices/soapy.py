"""A radio behind SoapySDR, such as a HackRF, an Airspy, a USRP, a LimeSDR, a bladeRF or a Pluto."""

import ctypes
import threading
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gnssrx.core.errors import DataWarning, InputError
from gnssrx.sdr.devices import soapy_library as soapy
from gnssrx.sdr.devices.live import SILENCE_S, LiveStream
from gnssrx.sdr.devices.soapy_library import SoapyError, call, listed
from gnssrx.sdr.devices.soapy_tuning import Channel, tune
from gnssrx.sdr.formats import parse_format
from gnssrx.sdr.options import SourceOptions

_FORMATS = {"CS16": "ci16", "CF32": "cf32", "CS8": "ci8", "CU8": "cu8"}
# bladeRF's; Airspy's and RTL-SDR's; others'; and HackRF's, whose one port also transmits.
_BIAS_TEE_KEYS = ("biastee_rx", "biastee", "bias_tee", "biasT_ctrl", "bias_tx")
_MODULES = {"lime": "lms7"}
"""Where a driver's package has another name."""
_READ_SAMPLES, _READ_US = 1 << 16, 100_000


def parse_source(source: str) -> tuple[dict[str, str], int | None]:
    """SoapySDR's device arguments, and the channel. A word alone names the driver, as in soapy:hackrf."""
    pairs = [each.rpartition("=") for each in source.partition(":")[2].split(",") if each.strip()]
    arguments = {key.strip() or "driver": value.strip() for key, _, value in pairs}
    if not (channel := arguments.pop("channel", None) or "").isdecimal() and channel:
        raise InputError(f"Cannot read the channel in '{source}'. Write it like soapy:driver=lime,channel=1.")
    return arguments, int(channel) if channel else None


class SoapyRadio:
    """One source for each channel. It puts a sample of each in turn. The bias tee is on only while it captures."""

    def __init__(self, sources: Sequence[str], options: Sequence[SourceOptions]) -> None:
        arguments, numbers = zip(*map(parse_source, sources), strict=True)
        if any(each != arguments[0] for each in arguments):
            raise InputError(
                "Two radios do not share a clock. Give the same soapy: source once for each channel."
            )
        if len({(each.rate_hz, each.format) for each in options}) > 1:
            raise InputError("A radio's channels share their rate and format. Give --rate and --format once.")
        self._device, self._stream = _make(arguments[0]), None
        self._switching = threading.Lock()
        self._is_powered = self._is_cancelled = self._is_reading = False
        self._heard_at: float | None = None
        try:
            self._set_up([at if number is None else number for at, number in enumerate(numbers)], options)
        except SoapyError as error:
            self.close()
            raise InputError(
                f"The radio refused its settings: {error}. Check --rate, --center and --gain."
            ) from None
        except BaseException:
            self.close()
            raise

    def _set_up(self, numbers: list[int], options: Sequence[SourceOptions]) -> None:
        name = self._name = f"The radio {call('getHardwareKey', self._device)}".strip()
        count = call("getNumChannels", self._device, soapy.RX)
        if max(numbers) >= count or len(set(numbers)) < len(numbers):
            raise InputError(
                f"{name} has {count} receiving channel{'s' * (count != 1)}, counted from 0. "
                f"It cannot give {' and '.join(map(str, numbers))}: name each at most once, as in channel=0."
            )
        self._bias_key = self._find_bias_tee() if any(each.bias_tee for each in options) else None
        channels = [Channel(self._device, name, *each) for each in zip(numbers, options, strict=True)]
        kind = self._choose_format(channels[0], options[0].format)
        self.format = parse_format(_FORMATS[kind])
        self.tunings = tune(name, channels, options[0].rate_hz)
        chosen = (ctypes.c_size_t * len(numbers))(*numbers)
        self._stream = call("setupStream", self._device, soapy.RX, kind, chosen, len(numbers), None)

    def _find_bias_tee(self) -> str:
        keys = {each.key for each in listed("getSettingInfo", self._device)}
        for key in _BIAS_TEE_KEYS:
            if key.encode() in keys:
                return key
        raise InputError(
            f"{self._name} has no bias tee. Leave out --bias-tee, and power the antenna from outside."
        )

    def _choose_format(self, channel: Channel, given: str | None) -> str:
        """The radio's own, which needs no conversion and makes the smallest recording."""
        offered = [kind for kind in _FORMATS if kind in channel.listed("getStreamFormats")]
        if given is None:
            native = channel.call("getNativeStreamFormat", ctypes.c_double())
            fitting = [native] if native in offered else offered
        else:
            fitting = [
                kind for kind in offered if parse_format(_FORMATS[kind]).name == parse_format(given).name
            ]
        if not fitting:
            names = ", ".join(_FORMATS[kind] for kind in offered) or "no format that gnssrx reads"
            raise InputError(f"{self._name} sends {names}. Leave out --format.")
        return fitting[0]

    def capture(self, sink: LiveStream) -> str:
        with self._switching:
            if self._is_cancelled:
                return "Stopped."
            self._is_reading, self._heard_at = True, time.monotonic()
        try:
            if status := call("activateStream", self._device, self._stream, 0, 0, 0):
                return f"{self._name} does not start ({soapy.error_name(status)}). Plug it in again."
            with self._switching:
                if self._bias_key and not self._is_cancelled:
                    self._is_powered = True
                    call("writeSetting", self._device, self._bias_key, "true")
            return self._read(sink)
        finally:
            self._is_reading = False

    def _read(self, sink: LiveStream) -> str:
        buffers = np.empty((len(self.tunings), _READ_SAMPLES), f"V{self.format.unit[0]}")
        pointers = (ctypes.c_void_p * len(buffers))(*(row.ctypes.data for row in buffers))
        flags, time_ns = ctypes.c_int(), ctypes.c_longlong()
        sample_ns = 1e9 / self.tunings[0].rate_hz
        due_ns, has_overflowed = None, False
        while not sink.stopping.is_set():
            flags.value = 0
            count = call(
                "readStream", self._device, self._stream, pointers, _READ_SAMPLES, flags, time_ns, _READ_US
            )
            if count in (soapy.OVERFLOW, soapy.CORRUPTION):
                has_overflowed = True
            elif count < soapy.TIMEOUT:
                return (
                    f"{self._name} stopped sending ({soapy.error_name(count)}), and may have been unplugged."
                )
            elif count > 0:
                self._heard_at, has_time = time.monotonic(), flags.value & soapy.HAS_TIME
                if has_overflowed:  # only then are time stamps believed, since some drivers make them up
                    lost = (
                        round((time_ns.value - due_ns) / sample_ns) if has_time and due_ns is not None else 0
                    )
                    sink.lose(lost * sink.unit[0] if lost > 0 else None)
                due_ns, has_overflowed = time_ns.value + round(count * sample_ns) if has_time else None, False
                sink.put(buffers[:, :count].T.tobytes())
        return "Stopped."

    def is_silent(self) -> bool:
        return self._heard_at is not None and time.monotonic() - self._heard_at > SILENCE_S

    def cancel(self) -> None:
        with self._switching:
            self._is_cancelled, was_powered, self._is_powered = True, self._is_powered, False
            try:
                if was_powered:
                    call("writeSetting", self._device, self._bias_key, "false")
            except SoapyError:
                warnings.warn("The bias tee could not be switched off. Unplug the radio.", DataWarning, 2)

    def close(self) -> None:
        if self._is_reading:  # a driver that is stuck would crash if its stream went away
            return
        if self._stream is not None:
            for name, more in (("deactivateStream", (0, 0)), ("closeStream", ())):
                with suppress(SoapyError):
                    call(name, self._device, self._stream, *more)
        with suppress(SoapyError):
            call("unmake", self._device)


def _markup(arguments: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def _make(arguments: dict[str, str]) -> int:
    found = [each.as_dict() for each in listed("enumerateStrArgs", _markup(arguments))]
    found = [each for each in found if each.get("driver") != "audio"]  # sound cards are listed too
    driver, drivers = arguments.get("driver"), soapy.installed_drivers()
    if not found and (driver not in drivers if driver else not drivers):
        module = f"soapysdr-module-{_MODULES.get(driver or '', driver) or 'hackrf'}"
        raise InputError(
            f"SoapySDR has no driver {f'named {driver}' if driver else 'for any radio'}"
            + f"; it has {', '.join(drivers)}" * bool(drivers)
            + f". Install {'the package' if driver else 'one, such as'} {module} from where you got SoapySDR."
        )
    if len(found) > 1:
        choices = (
            "soapy:" + _markup({key: each[key] for key in ("driver", "serial") if key in each})
            for each in found
        )
        raise InputError(f"SoapySDR finds {len(found)} radios. Give one of: {' or '.join(choices)}")
    advice = (
        "Check that it is plugged in, that no other program has it, and that you may open it (udev rules)."
    )
    if not found and not driver:
        raise InputError(f"SoapySDR finds no radio with its drivers ({', '.join(drivers)}). {advice}")
    try:  # some radios on a network are not found by a search, and open all the same
        return int(call("makeStrArgs", _markup({"driver": driver or found[0]["driver"]} | arguments)))
    except SoapyError as error:
        raise InputError(f"SoapySDR cannot open the radio: {error}. {advice}") from None
