"""The records that the compiled loops work on.

Chips are those of the shaped code, so a BOC(1,1) chip counts as two. A segment is a code period, or an equal part
of one that lasts longer than 5 ms. Half segments add up to segments, those to a coherent span, and spans to one
update of the loops.
"""

from typing import Annotated

from gnssrx.correlation.records import Struct, padded_record_type, record_type


class Layout(Struct):
    """The signal, and how it lies in the samples. It is fixed when the channel starts."""

    sample_s: float
    carrier_hz: float
    if_cycles_per_sample: float
    if_step: Annotated[int, "u8"]
    """The same in units of 2^-64, so that sample count times step is exact."""
    segment_s: float
    segment_chips: int
    period_segments: int
    subchips: float
    overlay_first_chip: int
    overlay_length: int
    has_pilot: bool
    has_data_correlator: bool
    """Beside the one that steers the loops."""
    power_share: float
    """Of the component that steers the loops."""
    tracked_turn: complex
    data_turn: complex
    """These bring each component's sums onto the in-phase arm of the signal's reference carrier."""
    discriminator_slope: float
    """(early - late) / prompt for one chip of error."""
    spacing_chips: float
    side_peak_chips: float
    dither_chips: float


class Tuning(Struct):
    """The `TrackingSettings`, as they apply to this signal."""

    adaptive: bool
    pll_bandwidth_hz: float
    pull_in_bandwidth_hz: float
    fll_bandwidth_hz: float
    dll_bandwidth_hz: float
    min_cn0_hz: float
    short_segments: int
    long_segments: int
    open_segments: int
    phase_hook: int
    code_hook: int
    carrier_filter_hook: int
    code_filter_hook: int
    slot: int
    """By which the user's filters find what they remember of this channel."""


class FrontEnd(Struct):
    """Set from outside between blocks."""

    tuner_offset_hz: float
    clock_lag_samples: float
    """The fraction of a sample by which the count trails the time, after a loss."""


class Synchronisation(Struct):
    is_found: bool
    overlay_start: int
    """A code period at which the overlay, or a pilot code of many periods, starts. Both are set between blocks."""
    is_aligned: bool
    """The spans have the overlay removed, and keep between symbol edges."""
    is_on_data: bool
    """The data component steers the loops until the place in the pilot's long code is known."""
    polarity: int
    """1 if the replica has the pilot's true phase, -1 if it is half a cycle off, and 0 until that is known."""
    polarity_evidence: float


class CarrierLoop(Struct):
    """The replica's carrier at the start of the present half segment."""

    cycles: float
    """The integral of Doppler. The IF's phase comes from the sample count."""
    doppler_hz: float
    doppler_rate_hzps: float
    mean_rate_hzps: float
    bandwidth_hz: float
    left_error_cycles: float
    """What the last correction left of the phase error."""
    jolted_s: float
    """For how much longer the loop stays at its widest, after a sudden acceleration."""


class CodeLoop(Struct):
    """The replica's code at the start of the present half segment."""

    segment: int
    chips: float
    chips_per_sample: float
    age_s: float
    doubt_chips2: float
    """How far the code may have drifted while no carrier was there to aid it."""
    memory_s: float
    memory_cycles: float
    hook_chips: float
    hook_chipsps: float
    """The phase and frequency of the user's filter."""


class Aid(Struct):
    """How the replica follows a phase from outside."""

    is_on: bool
    offset_hz: float
    """The signal's Doppler less the aid's."""
    row: int
    reached_sample: float
    own_cycles: float
    """How far the replica has run by its own Doppler since `reached_sample`."""
    is_narrow: bool
    """The narrow loop has taken over, which it does once the channel is in lock."""
    phase_variance: float
    covariance: float
    offset_variance: float
    mean_error_cycles: float
    astray_s: float
    mean_phasor: complex
    """Of the prompts or their squares, over as long as a weak signal needs to show its phase."""


class Steering(Struct):
    """Set between blocks by a navigation filter."""

    is_held: bool
    """The channel is not given up, however long it is out of lock."""
    is_open: bool
    """The loops rest, and the replica runs on as it was set."""
    closing_cn0_hz: float
    slew_chips: float
    """What the code has still to be moved by."""


class Taps(Struct):
    early: complex
    prompt: complex
    late: complex


class Half(Struct):
    """The half segment that is being correlated."""

    first_group: int
    groups: int
    groups_done: int
    is_second: bool
    tracked: Taps
    data: Taps


class Segment(Struct):
    taps: Taps
    overlay_sign: float
    tracked_chips: int
    data_chips: int
    """Where the segment begins in each of the two codes."""


class Period(Struct):
    """Sums over one code period, for the symbols and the guard against side peaks."""

    number: int
    segments_done: int
    tracked_prompt: complex
    data: Taps
    is_guarded: bool
    """The data's outer taps are correlated too."""


class Span(Struct):
    """The coherent integration."""

    segments: int
    halves_done: int
    taps: Taps
    first_half_prompt: complex


class Update(Struct):
    """Sums over the spans since the loops last ran."""

    spans: int
    segments: int
    duration_s: float
    zeros_s: float
    squares: complex
    power: float
    code_product: float
    hook_phase_cycles: float
    noise_sum: float


class Strength(Struct):
    """Powers are those of one segment's prompt, and C/N0 is that of the component that steers the loops."""

    noise_power: float
    signal_power: float
    age_s: float
    searched_cn0_hz: float
    recent_cn0_hz: float
    """Follows a fade within some tens of milliseconds."""
    usual_cn0_hz: float
    """Over the last seconds in lock; 0 until the first lock."""


class Lock(Struct):
    metric: float
    is_locked: bool
    age_s: float
    """Since lock was last gained or lost."""
    weak_s: float
    silent_s: float
    slips: int
    error_power: float
    last_error_cycles: float


class Rotation(Struct):
    """How the carrier turns from the first half of a span to the second, which shows a false lock."""

    product: complex
    spans: int
    duration_s: float


class SidePeaks(Struct):
    """Evidence that a neighbouring peak is higher than the one that is tracked."""

    early: float
    late: float


class Flanks(Struct):
    """Sums over all updates in lock, of each tap times the prompt's conjugate, in units of the noise's power."""

    early: complex
    prompt: complex
    late: complex


class ChannelState(Struct):
    layout: Layout
    tuning: Tuning
    front_end: FrontEnd
    sync: Synchronisation
    carrier: CarrierLoop
    code: CodeLoop
    aid: Aid
    steering: Steering
    half: Half
    segment: Segment
    period: Period
    span: Span
    update: Update
    strength: Strength
    lock: Lock
    rotation: Rotation
    side_peaks: SidePeaks
    flanks: Flanks
    is_active: bool
    updates_logged: int
    periods_logged: int


_Single = Annotated[float, "f4"]


class LogRow(Struct):
    """One loop update, with the replica as it stands at `sample`."""

    sample: int
    code_periods: float
    """From the code start at which the channel began."""
    carrier_cycles: float
    """The integral of Doppler, for the carrier to which the components' `phase_cycles` refer."""
    doppler_hz: float
    prompt: Annotated[complex, "c8"]
    """In units of its noise."""
    cn0_dbhz: _Single
    phase_error_cycles: _Single
    code_error_chips: _Single
    memory_s: _Single
    memory_cycles: _Single
    """With a true tuner offset f, the code is ahead by f * `memory_s` - `memory_cycles` cycles of the carrier."""
    slips: Annotated[int, "i4"]
    """Grows whenever the carrier's count may have broken."""
    is_locked: bool
    polarity: Annotated[int, "i1"]
    """From a pilot: 1 if `carrier_cycles` is the true phase, and -1 if it is half a cycle off. 0 if unknown."""
    doppler_rate_hzps: _Single
    unlocked_s: _Single
    zeros_s: _Single
    level: _Single
    """The signal's power as a share of its usual one, or -1 before the first lock and where samples are zeros."""
    phase_jump: _Single
    """In lock, the log-likelihood ratio that the phase has jumped; otherwise zero."""
    code_weight: _Single
    """In lock, one over the variance of `code_error_chips`; otherwise zero."""
    balance: Annotated[complex, "c8"]
    """Early minus late, scaled so that it is `prompt` times the code's error in chips."""
    noise: _Single
    """The noise's power in this update, as a share of the mean by which `prompt` is scaled."""


CHANNEL, LOG = padded_record_type(ChannelState), record_type(LogRow)
