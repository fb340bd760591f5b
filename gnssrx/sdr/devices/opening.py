"""From the name of a radio or a network stream to its sources of samples."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from gnssrx.core.constants import L1_HZ
from gnssrx.core.errors import InputError, require_within
from gnssrx.sdr.devices.channels import split_channels
from gnssrx.sdr.devices.live import Device, LiveStream
from gnssrx.sdr.formats import SampleFormat, parse_format
from gnssrx.sdr.options import SourceOptions
from gnssrx.sdr.sources import ByteStream, DecodedSource, Tuning

_DONGLE_RATE_HZ = 2.048e6
_DONGLE_RATES_HZ = (900_001, 3_200_000)


class _Opened(NamedTuple):
    device: Device
    format: SampleFormat
    tunings: list[Tuning]
    """One for each channel."""


def open_device(sources: Sequence[str], options: Sequence[SourceOptions]) -> list[DecodedSource]:
    """Several sources are the channels of one SoapySDR radio."""
    if sources[0].startswith("soapy"):
        from gnssrx.sdr.devices.soapy import SoapyRadio

        radio = SoapyRadio(sources, options)
        device, kind, tunings = _Opened(radio, radio.format, radio.tunings)
    else:
        device, kind, tunings = (_dongle if sources[0].startswith("rtl") else _network)(
            sources[0], options[0]
        )
    whole = LiveStream(device, tunings[0].rate_hz, kind=kind, channels=len(tunings))
    streams: Sequence[ByteStream] = split_channels(whole, len(tunings)) if len(tunings) > 1 else [whole]
    start_utc, opened = datetime.now(UTC), []
    for stream, tuning, name, own in zip(streams, tunings, sources, options, strict=True):
        source = DecodedSource(
            stream,
            kind,
            tuning,
            name,
            skip_samples=round(own.skip_s * tuning.rate_hz),
            sample_count=None if own.duration_s is None else round(own.duration_s * tuning.rate_hz),
            start_utc=start_utc,
            live=True,
        )
        if len(tunings) > 1:
            source.info = replace(source.info, start_s=0.0)
        opened.append(source)
    return opened


def _dongle(source: str, options: SourceOptions) -> _Opened:
    from gnssrx.sdr.devices.rtl_tcp import RtlTcp
    from gnssrx.sdr.devices.rtl_usb import RtlUsb

    tuning = Tuning(options.rate_hz or _DONGLE_RATE_HZ, options.zero_hz or L1_HZ, bool(options.invert))
    if not _DONGLE_RATES_HZ[0] <= tuning.rate_hz <= _DONGLE_RATES_HZ[1]:
        raise InputError(
            f"An RTL-SDR cannot sample at {tuning.rate_hz / 1e6:g} Msps. Use --rate 2.048M or 2.4M."
        )
    if not 24e6 <= tuning.center_hz <= 2.2e9:
        raise InputError(
            f"An RTL-SDR cannot tune to {tuning.center_hz / 1e6:g} MHz. Give --center in Hz, such as 1575.42M."
        )
    if options.gain_db is not None:
        require_within("--gain", options.gain_db, -10, 60)
    if parse_format(options.format or "cu8").name != "cu8":
        raise InputError("An RTL-SDR always sends cu8. Leave out --format.")
    if _picks_antenna(options):
        raise InputError("An RTL-SDR has one antenna. Leave out --antenna.")
    device = (RtlTcp if source.startswith("rtl_tcp") else RtlUsb)(
        source, tuning, options.gain_db, options.bias_tee
    )
    return _Opened(device, parse_format("cu8"), [tuning])


def _network(source: str, options: SourceOptions) -> _Opened:
    from gnssrx.sdr.devices.network import Address, parse_address
    from gnssrx.sdr.devices.tcp import TcpSamples
    from gnssrx.sdr.devices.udp import UdpSamples
    from gnssrx.sdr.devices.zeromq import ZeroMqSamples

    address = parse_address(source)
    if options.rate_hz is None:
        raise InputError(
            f"Nothing in {address} tells its sample rate. Give --rate, and --format unless it is cf32."
        )
    if options.gain_db is not None or options.bias_tee or _picks_antenna(options):
        raise InputError(
            f"{address} only carries samples. Set the gain, the bias tee and the antenna at the sender."
        )
    kind = parse_format(options.format or "cf32")
    devices: dict[str, Callable[[Address], Device]] = {
        "tcp": TcpSamples,
        "udp": UdpSamples,
        "zmq": ZeroMqSamples,
    }
    device = devices[address.scheme](address)
    return _Opened(device, kind, [Tuning(options.rate_hz, options.zero_hz or L1_HZ, bool(options.invert))])


def _picks_antenna(options: SourceOptions) -> bool:
    return options.antenna_port is not None or max(options.antenna or 1, options.antennas or 1) > 1
