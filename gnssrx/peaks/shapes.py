"""Measures the shape of a channel's correlation peak, along the replica in its log. Nothing is concluded here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Complexes, Floats, Ints
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.correlation.comb import Comb, with_margins
from gnssrx.correlation.correlator import Samples
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.preparation import blind_spot_chips, spacing_chips
from gnssrx.tracking.settings import TrackingSettings
from gnssrx.tracking.tracker import ChannelOutput

FINE = 128
"""Taps and models lie on a grid of this many points to a step."""
LAGS = np.arange(-5, 6)
"""The whole steps at which a code's autocorrelation reaches the taps."""

_EARLIEST_STEPS, _LATEST_STEPS = -1.2, 1.8
_CLOSEST_STEPS, _WIDEST_STEPS = 1 / 32, 1 / 3
_SPAN_S = 0.02
_LEAST_SPANS = 4
# Each span is turned by its own prompt's phase. Below this, the prompt's noise would shape the peak.
_LEAST_SPAN_SNR = 10.0
_FLUTTER_SIGMAS = 6.0


class Peak(NamedTuple):
    """The mean correlation at each tap over a stretch of samples, as a share of the prompt's."""

    values: Complexes
    variance: float
    """Of the noise in one tap, both arms together."""
    cn0_dbhz: float
    first_sample: float
    last_sample: float
    flutter: float = 0.0
    """How much more the late flank varies from span to span than the early one, in power, beyond what noise can do.

    A second path whose phase turns fast leaves little in the mean, and shows here. It is that of the latest look.
    """


def mean_peak(peaks: Sequence[Peak]) -> Peak:
    """Of successive looks at one channel."""
    if len(peaks) == 1:
        return peaks[0]
    weights = np.array([1 / each.variance for each in peaks])
    variance = 1 / float(weights.sum())
    values = variance * weights @ np.array([each.values for each in peaks])
    return peaks[-1]._replace(values=values, variance=variance, first_sample=peaks[0].first_sample)


class Block(NamedTuple):
    """Samples that have been tracked, with no gap in them."""

    samples: Samples
    first_sample: int
    center_hz: float
    clock_lag_samples: float


class Code:
    """What is needed of one satellite's code."""

    def __init__(self, transmission: Transmission) -> None:
        shaped = transmission.primary.shaped()
        self.chips = with_margins(shaped)
        code, reach = shaped.astype(np.float32), int(LAGS[-1])
        sums = np.correlate(np.concatenate([code, code[:reach]]), code).astype(float)
        self.autocorrelation: Floats = sums[np.abs(LAGS)] / sums[0]
        """At `LAGS`. A Gold code has up to 6 % one chip off, which tilts the flanks as much as an echo does."""


class Taps:
    """The taps for one signal at one sample rate: half a sample apart at the top, and wider on the flanks."""

    def __init__(
        self, transmission: Transmission, rate_hz: float, tracking: TrackingSettings | None = None
    ) -> None:
        signal = transmission.signal
        self.subcarrier, self.rate_hz = signal.subcarrier, rate_hz
        steps_hz = signal.chip_rate_hz * len(signal.subcarrier)
        self.step_m, self.steps_per_sample = SPEED_OF_LIGHT_MPS / steps_hz, steps_hz / rate_hz
        self.places = _lay_out(self.steps_per_sample)
        """In points of the fine grid. Positive is late."""
        self.prompt = self.places.tolist().index(0)
        self.spacing_steps = spacing_chips(signal, rate_hz, tracking or TrackingSettings()) * len(
            signal.subcarrier
        )
        """Of the code loop's own taps."""
        self.dither_steps = blind_spot_chips(self.steps_per_sample)
        length = signal.code_length * len(signal.subcarrier)
        self._comb = Comb(self.places / FINE, length, self.steps_per_sample)
        self.noise_covariance = self.replica_overlap(np.subtract.outer(self.places, self.places) / FINE)
        """Between the taps, for white noise."""

    def replica_overlap(self, apart_steps: Floats | Ints) -> Floats:
        chip = np.array(self.subcarrier, dtype=float)
        overlaps = np.pad(np.correlate(chip, chip, "full") / (chip @ chip), 1)
        return np.interp(apart_steps, np.arange(-len(chip), len(chip) + 1), overlaps)

    def measure(self, block: Block, output: ChannelOutput, code: Code, longest_s: float) -> Peak | None:
        """Over the end of the block. None unless the channel was in lock there, and its symbol edges are known."""
        sent, overlay_start = output.channel.transmission, output.channel.symbols.overlay_start
        if overlay_start is None or len(output.log) < 2:
            return None
        period_s, primary, log = sent.signal.period_s, sent.primary, output.log
        span_periods = primary.symbol_periods or max(1, round(_SPAN_S / period_s))
        broken = np.flatnonzero(~log["is_locked"] | (log["zeros_s"] > 0))
        log = log[broken[-1] + 1 :] if len(broken) else log
        if len(log) < 2:
            return None

        # Spans keep between symbol edges, and a period away from the ends of the log.
        logged = log["code_periods"]
        last = int(logged[-1] - 1 - overlay_start) // span_periods
        first = max(
            int(logged[0] + 1 - overlay_start) // span_periods + 1,
            last - round(longest_s / period_s / span_periods),
        )
        cn0_dbhz = float(log["cn0_dbhz"][-1])
        span_snr = 10 ** (cn0_dbhz / 10) * primary.power_share * span_periods * period_s
        if last - first < _LEAST_SPANS or span_snr < _LEAST_SPAN_SNR:
            return None
        periods = np.arange(first * span_periods, last * span_periods + 1)
        samples = log["sample"] - float(block.first_sample)
        edges = np.interp(periods + overlay_start, logged, samples) - block.clock_lag_samples
        if edges[0] < 0 or edges[-1] > samples[-1] or samples[-1] > len(block.samples):
            return None
        cycles = np.interp(edges, samples, log["carrier_cycles"])
        cycles += edges * ((sent.carrier_hz - block.center_hz) / self.rate_hz)
        signs = sent.overlay[periods[:-1] % len(sent.overlay)].astype(np.int8)
        spans = self._comb.correlate(
            block.samples, code.chips, edges, cycles, signs, span_periods, self.dither_steps
        )
        if not spans[:, self.prompt].all():
            return None
        values, scatter, flutter = self._combine(spans)
        variance = max(scatter, 1 / span_snr) / len(spans)
        flutter = max(flutter - _FLUTTER_SIGMAS / (span_snr * len(spans) ** 0.5), 0.0)
        return Peak(
            values, variance, cn0_dbhz, block.first_sample + edges[0], block.first_sample + edges[-1], flutter
        )

    def _combine(self, spans: Complexes) -> tuple[Complexes, float, float]:
        """The mean shape, the variance of one span's noise as their scatter shows it, and the flutter.

        Turning each span by its prompt takes off the symbol, and keeps an echo whose phase turns from averaging away:
        the code loop feels such an echo too. The scatter includes other satellites' codes, which C/N0 hardly does.
        """
        prompts = spans[:, self.prompt]
        sizes = np.abs(prompts)
        total = float(sizes.sum())
        values = (prompts.conj() / (sizes * total)) @ spans
        misfit = spans - prompts[:, None] * values
        expected = len(values) + np.vdot(values, values - 2 * self.noise_covariance[self.prompt]).real
        powers = (misfit.real**2 + misfit.imag**2).sum(axis=0) * (
            (len(spans) / total) ** 2 / (len(spans) - 1)
        )
        by_tap = powers.tolist()
        return values, sum(by_tap) / expected, max(by_tap[self.prompt :]) - max(by_tap[: self.prompt])


def _lay_out(steps_per_sample: float) -> Ints:
    """Evenly spaced threes, outwards from the prompt. Spacings are whole rows of the correlator's table."""

    def spacing(place: int) -> int:
        wanted_steps = max(steps_per_sample / 2, 0.4 * abs(place) / FINE, _CLOSEST_STEPS)
        return 2 * round(min(wanted_steps, _WIDEST_STEPS) * FINE / 2)

    places = [-spacing(0), 0, spacing(0)]
    while places[-1] < _LATEST_STEPS * FINE:
        places += [places[-1] + count * spacing(places[-1]) for count in (1, 2, 3)]
    while places[0] > _EARLIEST_STEPS * FINE:
        places[:0] = [places[0] - count * spacing(places[0]) for count in (3, 2, 1)]
    return np.array(places)
