"""The loop filters, alone or with an aid. References: Kaplan and Hegarty (2017), chapter 8; Kalata (1984)."""

import math

from gnssrx.core.jit import helper, kernel
from gnssrx.tracking.discriminators import turned_cycles
from gnssrx.tracking.hooks import call_filter_hook
from gnssrx.tracking.state import ChannelState

# The carrier loop is narrowed until its thermal jitter, sqrt(B / (C/N0)), is about 7 degrees.
_BANDWIDTH_PER_CN0 = 0.014
_NARROWEST_HZ = 4.0
_STRESS_CYCLES = 0.04
# A step of 15 g turns the carrier by a quarter cycle in 25 ms, so the first error that stands out must open the loop.
_JOLT_CYCLES, _JOLT_SIGMAS, _JOLT_S, _JOLTED_HZ = 0.06, 4.0, 0.2, 60.0
_MEAN_RATE_S = 0.5
_MOST_STEP_CHIPS = 1.5
# Out of lock, the replica's speed is off by about this much: 4 m/s.
_COASTING_DRIFT_SPS = 1.3e-8
# What an aid leaves: its doubt at first, and random walks of phase (reflections) and frequency (the ionosphere).
_AID_SIGMA_CYCLES, _AID_SIGMA_HZ = 0.05, 1.0
_AID_WALK_CYCLES2PS, _AID_WALK_HZ2PS = 0.02**2, 0.01**2
_AID_STRESS_CYCLES, _AID_STRESS_S, _AID_FADED_SHARE = 0.02, 0.15, 0.2
# A signal that is plainly there, but out of lock for this long, must be pulled in again.
_AID_RELEASE_S = 0.5
_AID_RELEASE_CN0, _AID_FAINT_CN0 = 2.0, 0.5  # as multiples of the least C/N0


@helper
def code_variance_chips2(snr: float, coherent_snr: float, spacing_chips: float) -> float:
    """Of the dot-product discriminator in thermal noise, for a plain code; a subcarrier divides the spacing."""
    return spacing_chips / (2 * snr) * (1 + 1 / coherent_snr)


def textbook_carrier_filter(
    doppler_hz: float, rate_hzps: float, error_cycles: float, bandwidth_hz: float, interval_s: float
) -> tuple[float, float, float]:
    """The analogue third-order filter with summing integrators: the replica's next frequency, and their new values.

    It has the given noise bandwidth only while bandwidth times interval is small.
    """
    natural_radps = 1.2 * bandwidth_hz
    rate_hzps += natural_radps**3 * error_cycles * interval_s
    doppler_hz += (2 * natural_radps**2 * error_cycles + rate_hzps) * interval_s
    return doppler_hz + 2 * natural_radps * error_cycles, doppler_hz, rate_hzps


def textbook_first_order_filter(error: float, bandwidth_hz: float) -> float:
    """How fast to move the replica: in chips a second for the code loop, in hertz a second for the frequency loop."""
    return 4 * bandwidth_hz * error


@kernel
def _frequency_loop(channel: ChannelState, error_cycles: float, snr: float) -> tuple[float, float]:
    """Its step in hertz, from how far the phase has moved since the last correction, and how far it is trusted.

    It fades out for weak signals, whose noise would wrap it.
    """
    moved_cycles = turned_cycles(channel.carrier.left_error_cycles, error_cycles)
    trust = min(max((snr - 3) / 7, 0.0), 1.0)
    return trust * 4 * channel.tuning.fll_bandwidth_hz * moved_cycles, trust


@kernel
def update_users_carrier_loop(
    channel: ChannelState, error_cycles: float, interval_s: float, snr: float
) -> None:
    """The user's filter goes from the middle of one interval to the next, and the replica is between them."""
    carrier, tuning, half_s = channel.carrier, channel.tuning, interval_s / 2
    middle_cycles, doppler_hz = carrier.cycles - carrier.doppler_hz * half_s, carrier.doppler_hz
    if not channel.lock.is_locked:
        doppler_hz += _frequency_loop(channel, error_cycles, snr)[0]
    inputs = middle_cycles, doppler_hz, error_cycles, carrier.bandwidth_hz, interval_s
    next_cycles, carrier.doppler_hz = call_filter_hook(tuning.carrier_filter_hook, tuning.slot, inputs)
    carrier.cycles = next_cycles - carrier.doppler_hz * half_s
    carrier.left_error_cycles = error_cycles - (next_cycles - carrier.doppler_hz * interval_s - middle_cycles)
    if not channel.aid.is_on:
        carrier.doppler_rate_hzps = carrier.mean_rate_hzps = 0.0


@kernel
def update_carrier_loop(channel: ChannelState, error_cycles: float, interval_s: float, snr: float) -> None:
    """A third-order loop, written as the steady Kalman filter of phase, Doppler and Doppler rate.

    In this form the noise bandwidth stays as set even when bandwidth times interval is large.
    """
    carrier = channel.carrier
    natural_radps = 1.2 * carrier.bandwidth_hz
    kept = math.exp(-natural_radps * interval_s)
    alpha, beta = 1 - kept * kept, 2 * (1 - kept) ** 2
    doppler_step_hz = beta * error_cycles / interval_s
    rate_step_hzps = beta * beta / (2 * alpha) * error_cycles / interval_s**2

    if not channel.lock.is_locked:
        frequency_step_hz, trust = _frequency_loop(channel, error_cycles, snr)
        doppler_step_hz += frequency_step_hz
        # Out of lock, a third-order loop on noise runs away. So a weak signal is pulled in at second order.
        rate_step_hzps = trust * rate_step_hzps - (1 - trust) * interval_s * carrier.doppler_rate_hzps
    if channel.aid.is_on:  # the aid holds the acceleration
        rate_step_hzps = 0.0
    carrier.left_error_cycles = (1 - alpha) * error_cycles

    # The error belongs to the interval's middle, and the replica is at its end.
    late_s = interval_s / 2
    carrier.cycles += alpha * error_cycles + (doppler_step_hz + rate_step_hzps * late_s / 2) * late_s
    carrier.doppler_hz += doppler_step_hz + rate_step_hzps * late_s
    carrier.doppler_rate_hzps += rate_step_hzps
    carrier.mean_rate_hzps += interval_s / _MEAN_RATE_S * (carrier.doppler_rate_hzps - carrier.mean_rate_hzps)


@kernel
def choose_aided_loop(channel: ChannelState, cn0_hz: float) -> None:
    """With an aid, the usual loop pulls in and the narrow one takes over in lock."""
    aid, lock = channel.aid, channel.lock
    if aid.is_narrow:
        is_there = cn0_hz > _AID_RELEASE_CN0 * channel.tuning.min_cn0_hz
        aid.astray_s = aid.astray_s + channel.update.duration_s if is_there and not lock.is_locked else 0.0
        aid.is_narrow = aid.astray_s < _AID_RELEASE_S
    elif aid.is_on and lock.is_locked and channel.tuning.adaptive:
        aid.is_narrow, aid.mean_phasor = True, 0j
        aid.phase_variance, aid.offset_variance = _AID_SIGMA_CYCLES**2, _AID_SIGMA_HZ**2
        aid.covariance = aid.astray_s = aid.mean_error_cycles = 0.0


@kernel
def update_aided_loop(channel: ChannelState, error_cycles: float, interval_s: float, snr: float) -> None:
    """A Kalman filter of the phase and frequency that the aid leaves. It narrows as it learns, and in a fade."""
    aid, carrier = channel.aid, channel.carrier
    if not channel.lock.is_locked and snr < _AID_FAINT_CN0 * channel.tuning.min_cn0_hz * interval_s:
        snr = 1e-3  # noise alone reads as high at times, and must not steer
    variance = (1 + 1 / (2 * snr)) / (8 * math.pi**2 * snr)
    # An error that stays means that the aid drifts more than was assumed, and opens the filter again.
    share = interval_s / _AID_STRESS_S
    aid.mean_error_cycles += share * (min(snr, 1.0) * error_cycles - aid.mean_error_cycles)
    stress_cycles2 = max(aid.mean_error_cycles**2 - _AID_STRESS_CYCLES**2 - 8 * share * variance, 0.0)
    if snr < _AID_FADED_SHARE * channel.strength.usual_cn0_hz * interval_s:
        stress_cycles2 = 0.0  # C/N0 trails a fade, so noise would pass for stress

    aid.phase_variance += interval_s * (2 * aid.covariance + interval_s * aid.offset_variance)
    aid.phase_variance += interval_s * _AID_WALK_CYCLES2PS + share * stress_cycles2
    aid.covariance += interval_s * aid.offset_variance
    aid.offset_variance += interval_s * _AID_WALK_HZ2PS + share * stress_cycles2 / _AID_STRESS_S**2

    total = aid.phase_variance + variance
    phase_gain, frequency_gain = aid.phase_variance / total, aid.covariance / total
    aid.offset_variance -= frequency_gain * aid.covariance
    aid.phase_variance *= 1 - phase_gain
    aid.covariance *= 1 - phase_gain
    carrier.cycles += (phase_gain + frequency_gain * interval_s / 2) * error_cycles
    carrier.doppler_hz += frequency_gain * error_cycles
    carrier.left_error_cycles = (1 - phase_gain) * error_cycles
    carrier.mean_rate_hzps = carrier.doppler_rate_hzps


@kernel
def update_code_loop(
    channel: ChannelState, error_chips: float, interval_s: float, variance_chips2: float, sensitivity: float
) -> None:
    """A first-order loop. The carrier sets the code's rate, which leaves it only noise and the ionosphere.

    A young loop averages all that it has seen, and so forgets the acquisition's error quickly. So does one that
    has coasted, as far as the signal allows. In a fade the discriminator shows only the share `sensitivity` of an
    error, and the loop slows down with it.
    """
    code, tuning, subchips = channel.code, channel.tuning, channel.layout.subchips
    code.age_s += interval_s
    settled = 1 - math.exp(-4 * tuning.dll_bandwidth_hz * interval_s)
    young = 2 * interval_s / (code.age_s + 0.04)
    if channel.strength.usual_cn0_hz > 0 and not channel.lock.is_locked and not channel.aid.is_narrow:
        drift_chipsps = _COASTING_DRIFT_SPS * channel.layout.segment_chips / channel.layout.segment_s
        code.doubt_chips2 += 2 * drift_chipsps**2 * channel.lock.age_s * interval_s
    doubtful = code.doubt_chips2 / (code.doubt_chips2 + variance_chips2)
    gain = max(settled, young, doubtful / sensitivity)
    if tuning.code_filter_hook:
        inputs = (
            code.hook_chips,
            code.hook_chipsps,
            error_chips / subchips,
            tuning.dll_bandwidth_hz,
            interval_s,
        )
        code.hook_chips, code.hook_chipsps = call_filter_hook(tuning.code_filter_hook, tuning.slot, inputs)
        code.chips += min(max((code.hook_chips - inputs[0]) * subchips, -_MOST_STEP_CHIPS), _MOST_STEP_CHIPS)
        gain = settled
    else:
        code.chips += gain * error_chips
    gain = min(gain * sensitivity, 1.0)
    code.doubt_chips2 *= 1 - gain

    # A wrong tuner offset makes the loop lag. Passing time and the assumed offset through the same filter
    # lets the observables take that lag out, once the offset is better known.
    added_s = interval_s * (1 - gain / 2)
    code.memory_s = (1 - gain) * code.memory_s + added_s
    code.memory_cycles = (1 - gain) * code.memory_cycles + added_s * channel.front_end.tuner_offset_hz


@kernel
def notice_jolt(channel: ChannelState, error_cycles: float, snr: float, is_steady: bool) -> None:
    """Call it before the lock detector has seen the error. In a signal that `is_steady`, it is not a fade's noise."""
    carrier, lock = channel.carrier, channel.lock
    carrier.jolted_s = max(carrier.jolted_s - channel.update.duration_s, 0.0)
    usual_cycles2 = max(lock.error_power, 1 / (8 * math.pi**2 * snr))
    stands_out = error_cycles**2 > max(_JOLT_CYCLES**2, _JOLT_SIGMAS**2 * usual_cycles2)
    if stands_out and is_steady and lock.is_locked and channel.tuning.adaptive:
        carrier.jolted_s = _JOLT_S


@kernel
def choose_bandwidth(channel: ChannelState, cn0_hz: float, snr: float) -> None:
    """Wide to pull in and under stress, narrow otherwise, and never wider than the signal can bear."""
    tuning, carrier = channel.tuning, channel.carrier
    thermal_power = 1 / (8 * math.pi**2 * snr)
    is_stressed = tuning.adaptive and channel.lock.error_power > _STRESS_CYCLES**2 + 2 * thermal_power
    if channel.lock.is_locked and channel.sync.is_found and not is_stressed:
        carrier.bandwidth_hz = tuning.pll_bandwidth_hz
    else:
        carrier.bandwidth_hz = max(tuning.pull_in_bandwidth_hz, tuning.pll_bandwidth_hz)
    if carrier.jolted_s > 0:
        carrier.bandwidth_hz = max(carrier.bandwidth_hz, _JOLTED_HZ)
    if tuning.adaptive:
        carrier.bandwidth_hz = min(carrier.bandwidth_hz, max(_BANDWIDTH_PER_CN0 * cn0_hz, _NARROWEST_HZ))
