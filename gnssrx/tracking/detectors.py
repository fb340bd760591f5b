"""C/N0, and the detectors of lock, false lock, side peaks and upsets."""

import math

from gnssrx.core.jit import kernel
from gnssrx.correlation.replica import Record

_CN0_AVERAGE_S = 0.7
_LOCK_GAIN, _LOCK_ON, _LOCK_OFF = 1 / 16, 0.6, 0.35
_STEADY_S = 0.4
_WEAK_LIMIT_S, _UNLOCKED_LIMIT_S = 1.0, 4.0
# A weak signal locks only once its symbol edges are found, which can take several seconds.
_PULL_IN_LIMIT_S = 10.0
_DOUBTFUL_CN0_HZ = 500.0
_ROTATION_S = 0.2
_SIDE_EVIDENCE = 60.0


@kernel
def update_cn0(channel: Record) -> float:
    """C/N0 in Hz. A period's two halves hold the same signal, so their difference measures the noise."""
    channel.cn0_age_s = min(channel.cn0_age_s + channel.update_s, _CN0_AVERAGE_S)
    gain = channel.update_s / channel.cn0_age_s
    noise = max(channel.noise_sum / channel.update_periods, 1.0)
    channel.noise_power += gain * (noise - channel.noise_power)
    periods = channel.update_periods / channel.spans
    signal = (channel.power / channel.spans - periods * channel.noise_power) / periods**2
    channel.signal_power += gain * (signal - channel.signal_power)
    return max(channel.signal_power / (channel.noise_power * channel.period_s), 1.0)


@kernel
def update_lock(channel: Record, error_cycles: float, cn0_hz: float) -> None:
    """The mean of cos(2 * phase error) is near 1 in lock and 0 out of it."""
    agreement = math.cos(4 * math.pi * error_cycles) if channel.power > 0 else 0.0
    channel.lock_metric += _LOCK_GAIN * (agreement - channel.lock_metric)
    channel.error_power += _LOCK_GAIN / 2 * (error_cycles**2 - channel.error_power)
    channel.state_age_s += channel.update_s
    if channel.is_locked and channel.lock_metric < _LOCK_OFF:
        channel.is_locked, channel.state_age_s = False, 0.0
        channel.slips += 1
        # Forget a strong past at once; a signal that is still there soon shows again.
        channel.cn0_age_s = 0.1
        channel.signal_power = min(
            channel.signal_power, _DOUBTFUL_CN0_HZ * channel.period_s * channel.noise_power
        )
    elif not channel.is_locked and channel.lock_metric > _LOCK_ON and cn0_hz > channel.min_cn0_hz:
        channel.is_locked, channel.state_age_s = True, 0.0
    channel.weak_s = channel.weak_s + channel.update_s if cn0_hz < channel.min_cn0_hz else 0.0
    limit_s = _UNLOCKED_LIMIT_S if channel.slips else _PULL_IN_LIMIT_S
    if channel.weak_s > _WEAK_LIMIT_S or (not channel.is_locked and channel.state_age_s > limit_s):
        channel.is_active = False


@kernel
def is_steady(channel: Record) -> bool:
    return channel.is_locked and channel.span_is_aligned and channel.state_age_s > _STEADY_S


@kernel
def detect_upset(channel: Record, error_cycles: float) -> bool:
    """A jump of phase or a drop in power since two updates ago; one interval may hold half of each.

    In one channel it is a reflection. In many at once, samples were lost.
    """
    amplitude = math.sqrt(channel.power / (channel.update_periods * channel.noise_power))
    jump_cycles = abs((error_cycles - channel.past_errors_cycles[1] + 0.25) % 0.5 - 0.25)
    is_upset = jump_cycles > max(0.04, 5 * math.sqrt(channel.error_power))
    is_upset |= amplitude < 0.8 * channel.past_amplitudes[1] - 3
    channel.past_errors_cycles[1], channel.past_amplitudes[1] = (
        channel.past_errors_cycles[0],
        channel.past_amplitudes[0],
    )
    channel.past_errors_cycles[0], channel.past_amplitudes[0] = error_cycles, amplitude
    return is_upset


@kernel
def correct_false_lock(channel: Record) -> None:
    """A Costas loop also locks where the carrier turns half a cycle in each span, and looks healthy there.

    That shows inside a span: its second half is turned by a quarter cycle against its first.
    """
    channel.rotation_s += channel.update_s
    if channel.rotation_s < _ROTATION_S:
        return
    half_periods = channel.span_periods / 2
    half_noise = half_periods * channel.noise_power
    half_signal = half_periods**2 * max(channel.signal_power, 0.0)
    sigma = math.sqrt(channel.rotation_spans * half_noise * (half_noise / 2 + half_signal))
    angle = math.atan2(channel.rotation.imag, channel.rotation.real)
    # Out of lock there is little to lose, and this is the only frequency loop that a weak signal has.
    least_angle, least_sigmas = (math.pi / 4, 5.0) if channel.is_locked else (math.pi / 8, 3.5)
    if abs(angle) > least_angle and abs(channel.rotation.imag) > least_sigmas * sigma:
        channel.doppler_hz += angle / (2 * math.pi * half_periods * channel.period_s)
        channel.doppler_rate_hzps = 0.0
        channel.lock_metric = 0.0
    channel.rotation, channel.rotation_spans, channel.rotation_s = 0j, 0, 0.0


@kernel
def leave_side_peak(channel: Record, very_early: float, prompt: float, very_late: float) -> None:
    """Jump when the powers show that a neighbouring peak of the BOC correlation is higher than ours."""
    for side in range(2):
        excess = ((very_early if side == 0 else very_late) - prompt) / channel.noise_power
        channel.side_evidence[side] = max(0.0, channel.side_evidence[side] + min(excess, _SIDE_EVIDENCE / 8))
        if channel.side_evidence[side] > _SIDE_EVIDENCE:
            channel.code_chips += channel.side_peak_chips * (1 - 2 * side)
            channel.carrier_cycles += 0.5  # neighbouring peaks have opposite signs
            channel.slips += 1
            channel.dll_age_s = 0.0
            channel.side_evidence[0] = channel.side_evidence[1] = 0.0
