"""One update of a channel: discriminators, detectors and loop filters, the log's row, and the next span's length."""

import math

from gnssrx.core.jit import kernel
from gnssrx.correlation.replica import GROUP
from gnssrx.tracking import detectors, discriminators, loops
from gnssrx.tracking.state import ChannelState, LogRow

_LONG_INTEGRATION_BELOW_HZ = 8.0
_YOUNG_S = 0.1
# A prompt below this share of the expected amplitude steers the carrier loop that much less.
_FULL_AMPLITUDE = 0.6
_MOST_SLEW_CHIPS = 1.0
# The recent C/N0 is noisy, so it must pass a limit by this factor.
_SURELY = 2.5


@kernel
def update_channel(channel: ChannelState, row: LogRow) -> None:
    """Run the loops on the spans since the last update, and log the result."""
    sync, span, update = channel.sync, channel.span, channel.update
    if update.zeros_s > 0:
        _coast(channel, row)
    elif channel.steering.is_open:
        _run_open(channel, row)
    else:
        _add_flanks(channel)
        if channel.layout.has_pilot and sync.is_aligned and not sync.polarity:
            detectors.find_polarity(channel)
            if sync.polarity:
                span.taps.prompt *= sync.polarity
        _run_loops(channel, row)
    _log_replica(channel, row)
    slew_chips = min(max(channel.steering.slew_chips, -_MOST_SLEW_CHIPS), _MOST_SLEW_CHIPS)
    channel.code.chips += slew_chips
    channel.steering.slew_chips -= slew_chips

    update.squares = 0j
    update.spans = update.segments = 0
    update.duration_s = update.zeros_s = update.power = update.noise_sum = 0.0
    update.code_product = update.hook_phase_cycles = 0.0
    _choose_span(channel)


@kernel
def _add_flanks(channel: ChannelState) -> None:
    """The loops do not use them. They show a distorted peak at no cost."""
    flanks, taps = channel.flanks, channel.span.taps
    if channel.lock.is_locked and channel.sync.is_aligned:
        weight = taps.prompt.conjugate() / (channel.span.segments * max(channel.strength.noise_power, 1.0))
        flanks.early += taps.early * weight
        flanks.prompt += taps.prompt * weight
        flanks.late += taps.late * weight


@kernel
def _log_replica(channel: ChannelState, row: LogRow) -> None:
    layout, carrier, code, lock = channel.layout, channel.carrier, channel.code, channel.lock
    span, lag_samples = channel.span, channel.front_end.clock_lag_samples
    chips = code.chips - lag_samples * code.chips_per_sample
    row.sample = channel.half.first_group * GROUP
    row.code_periods = (code.segment + chips / layout.segment_chips) / layout.period_segments
    row.carrier_cycles = carrier.cycles - lag_samples * layout.if_cycles_per_sample
    row.doppler_hz, row.doppler_rate_hzps = carrier.doppler_hz, carrier.doppler_rate_hzps
    noise_power = max(channel.strength.noise_power, 1.0)
    noise = math.sqrt(span.segments * noise_power)
    row.prompt = span.taps.prompt / noise
    row.balance = (span.taps.early - span.taps.late) / (noise * layout.discriminator_slope * layout.subchips)
    row.noise = channel.update.noise_sum / (channel.update.segments * noise_power)
    row.memory_s, row.memory_cycles = code.memory_s, code.memory_cycles
    row.slips, row.is_locked = lock.slips, lock.is_locked
    # The user's discriminator may be blind to the sign.
    row.polarity = 0 if channel.tuning.phase_hook else channel.sync.polarity
    row.unlocked_s = 0.0 if lock.is_locked else lock.age_s
    row.zeros_s = channel.update.zeros_s


@kernel
def _coast(channel: ChannelState, row: LogRow) -> None:
    detectors.coast_through_silence(channel)
    channel.code.memory_s += channel.update.duration_s
    channel.code.memory_cycles += channel.update.duration_s * channel.front_end.tuner_offset_hz
    row.cn0_dbhz = _dbhz(channel, channel.strength.recent_cn0_hz)
    row.phase_error_cycles = row.code_error_chips = row.phase_jump = row.code_weight = 0.0
    row.level = -1.0


@kernel
def _measure_strength(channel: ChannelState, row: LogRow) -> float:
    strength, cn0_hz = channel.strength, detectors.update_cn0(channel)
    row.cn0_dbhz = _dbhz(channel, cn0_hz)
    row.level = (
        max(strength.recent_cn0_hz, 0.0) / strength.usual_cn0_hz if strength.usual_cn0_hz > 0 else -1.0
    )
    return cn0_hz


@kernel
def _run_open(channel: ChannelState, row: LogRow) -> None:
    """The loops close as soon as the signal is back."""
    _measure_strength(channel, row)
    row.phase_error_cycles = row.code_error_chips = row.phase_jump = row.code_weight = 0.0
    channel.lock.age_s += channel.update.duration_s
    channel.steering.is_open = channel.strength.recent_cn0_hz < _SURELY * channel.steering.closing_cn0_hz


@kernel
def _run_loops(channel: ChannelState, row: LogRow) -> None:
    strength, aid, carrier = channel.strength, channel.aid, channel.carrier
    expected_snr = strength.recent_cn0_hz * channel.span.segments * channel.layout.segment_s
    cn0_hz = _measure_strength(channel, row)
    # The first estimates are noisy, and too high a one would open the loops wide to a weak signal's noise.
    trusted_hz = min(cn0_hz, 2 * strength.searched_cn0_hz) if channel.code.age_s < _YOUNG_S else cn0_hz

    was_locked, before_hz = channel.lock.is_locked, carrier.doppler_hz
    _run_carrier_loop(channel, row, cn0_hz, trusted_hz, expected_snr)
    _run_code_loop(channel, row, cn0_hz, trusted_hz * channel.update.duration_s)
    if not aid.is_narrow:
        detectors.correct_false_lock(channel)
    aid.offset_hz += carrier.doppler_hz - before_hz
    if not was_locked:
        row.phase_jump = row.code_weight = 0.0


@kernel
def _run_carrier_loop(
    channel: ChannelState, row: LogRow, cn0_hz: float, trusted_hz: float, expected_snr: float
) -> None:
    update, noise_power = channel.update, channel.strength.noise_power
    interval_s, snr = update.duration_s, trusted_hz * update.duration_s
    seen_cycles = discriminators.costas_phase_error_cycles(update.squares)
    if channel.tuning.phase_hook:
        error_cycles = min(max(update.hook_phase_cycles / update.spans, -0.5), 0.5)
    elif channel.sync.polarity:
        error_cycles = discriminators.pilot_phase_error_cycles(channel.span.taps.prompt)
    else:
        error_cycles = seen_cycles
    row.phase_error_cycles = error_cycles
    row.phase_jump = detectors.phase_jump_nats(channel, error_cycles, snr)
    # When a signal drops out, its phase is noise before any average has noticed.
    amplitude = math.sqrt(update.power / (update.segments * noise_power * max(expected_snr, 1.0)))
    presence = min(amplitude / _FULL_AMPLITUDE, 1.0) if channel.lock.is_locked else 1.0

    is_users = channel.tuning.carrier_filter_hook != 0
    if not is_users:  # a textbook filter is unstable at the width that answers a jolt
        loops.notice_jolt(channel, error_cycles, snr, amplitude > _FULL_AMPLITUDE)
    if channel.aid.is_narrow:
        seen_cycles = detectors.averaged_phase_error_cycles(channel, snr)
    detectors.update_lock(channel, seen_cycles, cn0_hz)
    loops.choose_bandwidth(channel, trusted_hz, snr)
    if is_users:
        loops.update_users_carrier_loop(channel, presence * error_cycles, interval_s, snr)
        return
    loops.choose_aided_loop(channel, cn0_hz)
    if channel.aid.is_narrow:
        loops.update_aided_loop(channel, presence * error_cycles, interval_s, snr)
    else:
        loops.update_carrier_loop(channel, presence * error_cycles, interval_s, snr)


@kernel
def _run_code_loop(channel: ChannelState, row: LogRow, cn0_hz: float, snr: float) -> None:
    layout, update, strength = channel.layout, channel.update, channel.strength
    least_hz, to_power = channel.tuning.min_cn0_hz, layout.segment_s * strength.noise_power
    signal_power = max(strength.signal_power, max(cn0_hz, least_hz) * to_power)
    sensitivity = max(cn0_hz, least_hz) * to_power / signal_power
    if channel.tuning.code_hook:
        error_chips, sensitivity = update.code_product / update.spans * layout.subchips, 1.0
    else:
        # The dot-product discriminator, scaled by the averaged power so that it stays linear in noise.
        span_power = signal_power * channel.span.segments**2
        error_chips = update.code_product / (update.spans * span_power * layout.discriminator_slope)
    if channel.aid.is_narrow:  # the aid carries the code through a fade better than noise would
        error_chips *= min(cn0_hz / least_hz, 1.0)
    error_chips = min(max(error_chips, -1.5), 1.5)
    variance_chips2 = loops.code_variance_chips2(snr, snr / update.spans, layout.spacing_chips)

    before_chips = channel.code.chips
    loops.update_code_loop(channel, error_chips, update.duration_s, variance_chips2, sensitivity)
    row.code_weight = layout.subchips**2 / variance_chips2
    row.code_error_chips = (error_chips / sensitivity - (channel.code.chips - before_chips)) / layout.subchips


@kernel
def _dbhz(channel: ChannelState, cn0_hz: float) -> float:
    """Of the whole signal, from that of the component that is tracked."""
    return 10 * math.log10(max(cn0_hz, 1.0) / channel.layout.power_share)


@kernel
def _choose_span(channel: ChannelState) -> None:
    """Once the symbol edges are known, spans grow and keep between them."""
    sync, tuning, span, rotation = channel.sync, channel.tuning, channel.span, channel.rotation
    if not sync.is_found:
        return
    is_weak = tuning.adaptive and channel.carrier.bandwidth_hz < _LONG_INTEGRATION_BELOW_HZ
    segments = tuning.long_segments if is_weak else tuning.short_segments
    if channel.steering.is_open:
        segments = tuning.open_segments
    if not channel.layout.has_pilot and segments_since_edge(channel) % segments:
        if sync.is_aligned:
            return
        # Single segments cross no edge; they go on until the next one.
        segments = 1
    else:
        if segments == span.segments and sync.is_aligned:
            return
        sync.is_aligned, sync.is_on_data = True, False
    span.segments = segments
    # The test for false lock depends on the span's length, so it starts afresh.
    rotation.product, rotation.spans, rotation.duration_s = 0j, 0, 0.0


@kernel
def segments_since_edge(channel: ChannelState) -> int:
    return channel.code.segment - channel.sync.overlay_start * channel.layout.period_segments
