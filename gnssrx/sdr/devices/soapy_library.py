"""The C interface of libSoapySDR 0.8.

Its own Python module is not on PyPI, and Debian's cannot be imported from a virtual environment.
"""

import ctypes
import ctypes.util
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from gnssrx.core.errors import InputError

RX = 1
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
HAS_TIME = 1 << 2
_WARNINGS = 4
_INSTALL = "Run: sudo apt install libsoapysdr0.8, or: conda install -c conda-forge soapysdr"


class SoapyError(Exception):
    """What a driver threw, in its own words."""


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))

    def as_dict(self) -> dict[str, str]:
        return {_text(self.keys[at]): _text(self.values[at]) for at in range(self.size)}


class _Setting(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("key", "value", "name", "description", "units")),
        ("type", c_int),
        ("range", Range),
        ("option_count", c_size_t),
        ("options", c_void_p),
        ("option_names", c_void_p),
    )


_LENGTH, _CHANNEL = POINTER(c_size_t), (c_void_p, c_int, c_size_t)
# The result and the arguments of each SoapySDRDevice_ function. Lists are a few bytes, read once, and never freed.
_DEVICE_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
    "enumerateStrArgs": (POINTER(_Kwargs), c_char_p, _LENGTH),
    "makeStrArgs": (c_void_p, c_char_p),
    "unmake": (c_int, c_void_p),
    "getHardwareKey": (c_char_p, c_void_p),
    "getNumChannels": (c_size_t, c_void_p, c_int),
    "getSettingInfo": (POINTER(_Setting), c_void_p, _LENGTH),
    "writeSetting": (c_int, c_void_p, c_char_p, c_char_p),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, _LENGTH),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainRange": (Range, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getFrequencyRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getFrequency": (c_double, *_CHANNEL),
    "getSampleRateRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getBandwidthRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getStreamFormats": (POINTER(c_char_p), *_CHANNEL, _LENGTH),
    "getNativeStreamFormat": (c_char_p, *_CHANNEL, POINTER(c_double)),
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p),
    "activateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong),
    "closeStream": (c_int, c_void_p, c_void_p),
    "readStream": (
        c_int, c_void_p, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long,
    ),
}  # fmt: skip
_OTHER_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "getAPIVersion": (c_char_p,),
    "setLogLevel": (None, c_int),
    "errToStr": (c_char_p, c_int),
    "listModules": (POINTER(c_char_p), _LENGTH),
    "getLoaderResult": (_Kwargs, c_char_p),
}


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")


def _places() -> Iterator[str]:
    """A conda environment's library comes before the system's."""
    for prefix in filter(None, [sys.prefix, os.environ.get("CONDA_PREFIX")]):
        for name in ("lib/libSoapySDR.so.0.8", "lib/libSoapySDR.dylib", "Library/bin/SoapySDR.dll"):
            yield str(Path(prefix, name))
    yield "libSoapySDR.so.0.8"
    yield ctypes.util.find_library("SoapySDR") or "SoapySDR"


@cache
def _library() -> ctypes.CDLL:
    for place in _places():
        with suppress(OSError):
            library = ctypes.CDLL(place)
            break
    else:
        raise InputError(f"SoapySDR is not installed. {_INSTALL}, and then your radio's driver.")
    library.SoapySDR_getAPIVersion.restype = c_char_p
    if not (version := _text(library.SoapySDR_getAPIVersion())).startswith("0.8"):
        raise InputError(f"This is SoapySDR {version}, and gnssrx needs 0.8. {_INSTALL}")
    for prefix, functions in (("SoapySDRDevice_", _DEVICE_FUNCTIONS), ("SoapySDR_", _OTHER_FUNCTIONS)):
        for name, (result, *arguments) in functions.items():
            function = getattr(library, prefix + name)
            function.restype, function.argtypes = result, arguments
    if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
        library.SoapySDR_setLogLevel(_WARNINGS)
    return library


def call(name: str, *arguments: object) -> Any:
    """SoapySDRDevice_NAME, with text for its strings. Raises `SoapyError` if the driver throws."""
    library = _library()
    result = getattr(library, f"SoapySDRDevice_{name}")(
        *(os.fsencode(each) if isinstance(each, str) else each for each in arguments)
    )
    if library.SoapySDRDevice_lastStatus():
        raise SoapyError(_text(library.SoapySDRDevice_lastError()).strip().rstrip("."))
    return _text(result) if isinstance(result, bytes) else result


def listed(name: str, *arguments: object) -> list[Any]:
    """The same for a function that gives a list."""
    length = c_size_t()
    items = call(name, *arguments, length)
    return [_text(each) if isinstance(each, bytes) else each for each in items[: length.value]]


def error_name(code: int) -> str:
    return _text(_library().SoapySDR_errToStr(code))


def installed_drivers() -> list[str]:
    """Of the modules that are loaded, which the first search for radios does."""
    library, length = _library(), c_size_t()
    modules = library.SoapySDR_listModules(length)[: length.value]
    results = [library.SoapySDR_getLoaderResult(path).as_dict() for path in modules]
    return sorted({driver for result in results for driver, error in result.items() if driver and not error})
