"""Looks for GPS satellites under any reading at all, in the cheapest ways first.

A wrong reading often shows them, only weaker. That is enough here, since the readings are compared afterwards.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from gnssrx.acquisition.searcher import QUICK_S, Searcher
from gnssrx.acquisition.settings import AcquisitionSettings
from gnssrx.acquisition.window import Window
from gnssrx.core.constants import L1_HZ
from gnssrx.receiver.probing.combs import likely_carriers_hz
from gnssrx.receiver.probing.periodicity import (
    rates_from_repetition,
)
from gnssrx.receiver.probing.sighting import (
    CLOCK_REACH_HZ,
    GPS,
    Sighting,
    gps_transmissions,
    look_s,
    sight,
    with_company,
)
from gnssrx.receiver.probing.tuning import (
    CUSTOMARY_RATES_HZ,
    is_round,
    is_same_rate,
    likely_ifs_hz,
    nominal_rates_hz,
    place_hz,
)
from gnssrx.receiver.probing.views import View, bytes_at, places
from gnssrx.sdr.conditioning.interference import mean_spectrum, noise_floor
from gnssrx.sdr.formats import Codec, SampleFormat
from gnssrx.sdr.recording import Recording
from gnssrx.sdr.sniffing import misfit_db, rank_formats

_FEW_SAMPLES, _MANY_SAMPLES = 1 << 18, 1 << 22
_STRONG_S, _GLIMPSE_S, _TEST_S, _DEEP_S = 0.04, 0.1, 0.012, 0.06
_BLIND_RATES, _SWEPT_RATES = 12, 3
_MOST_HEARD, _MOST_LONG_VIEWS = 4, 16
_CHEAP_RATE_HZ, _MOST_ODD_RATES_HZ = 10e6, 150e6
_MOST_ANTENNAS_TRIED = 4
_BRIEF_PLACES = 6
# Below this, one satellite alone may be the trace that a wrong rate or IF leaves.
_ALONE_DBHZ = 38.0


class _Guess(NamedTuple):
    view: View
    rate_hz: float
    is_measured: bool = False
    """On the codes, so that it includes the crystal's error."""


def plausible_codecs(told: Recording, first_byte: int) -> list[Codec]:
    """A stated one, and then those that fit the bytes."""
    if told.codec is not None and not isinstance(told.codec, SampleFormat):
        return [told.codec]
    by_name: dict[str, Codec] = {}
    for codec in filter(None, [told.codec, *rank_formats(bytes_at(told, first_byte))]):
        by_name.setdefault(codec.name, codec)
    return list(by_name.values())


def distinct_views(told: Recording, place: int) -> list[View]:
    """Of a packed type, the encoding that fits best will show satellites if any with that sign bit does."""
    raw = bytes_at(told, place)
    kinds: dict[object, list[Codec]] = {}
    for codec in plausible_codecs(told, place):
        kind: object = codec.name
        if isinstance(codec, SampleFormat) and codec.dtype is None and codec is not told.codec:
            kind = codec.name[:3], codec.lsb_first, codec.bits == 2 and "magnitude-sign" in codec.name
        kinds.setdefault(kind, []).append(codec)
    codecs = [
        min(alike, key=lambda each: misfit_db(raw, cast(SampleFormat, each))) if len(alike) > 1 else alike[0]
        for alike in kinds.values()
    ]
    numbers = [told.antenna] if told.antenna or not told.antennas else range(1, told.antennas + 1)
    # A strong jammer fills the bytes so that they look packed, and it is removed only from a view that is not rough.
    whole = next(filter(_is_whole, codecs), None)
    return [
        View(replace(told, codec=codec, antenna=antenna), place, is_rough=rank >= 2 and codec is not whole)
        for antenna in numbers[:_MOST_ANTENNAS_TRIED]
        for rank, codec in enumerate(codecs)
    ]


def _is_whole(codec: Codec | None) -> bool:
    return codec is not None and codec.is_complex and codec.unit[0] > 1


def glimpse(reading: Recording, first_byte: int) -> Sighting | None:
    """The quickest look: for one strong satellite near the reading's own IF."""
    assert reading.rate_hz is not None
    view, rate_hz = View(reading, first_byte, is_rough=True), reading.rate_hz
    stated_hz = place_hz(L1_HZ - (reading.center_hz or L1_HZ), reading, rate_hz)
    span_hz = stated_hz - CLOCK_REACH_HZ, stated_hz + CLOCK_REACH_HZ
    window = view.window(rate_hz, min(_GLIMPSE_S, look_s(rate_hz)))
    for count in (round(_STRONG_S * rate_hz), len(window.samples)):
        carriers_hz = likely_carriers_hz(window.samples[:count], rate_hz, span_hz, most=1)
        if (seen := sight(view, rate_hz, carriers_hz, stated_hz, _TEST_S, _GLIMPSE_S)) is not None:
            return seen
    return None


def discover(told: Recording, first_byte: int, is_thorough: bool, may_move: bool = True) -> Sighting | None:
    """Without `is_thorough` it looks in fewer places, and not for weak satellites."""
    for found in filter(None, _Search(told, is_thorough).attempts(first_byte)):
        found = with_company(found, 3)
        if len(found.carriers_hz) > 1 or found.cn0_dbhz > _ALONE_DBHZ:
            # A search passes over silence, but the readings can only be compared on bytes that hold signal.
            window = found.view.window(found.rate_hz, look_s(found.rate_hz))
            silent = window.end_after(_DEEP_S) - _DEEP_S * found.rate_hz
            if silent < _DEEP_S * found.rate_hz / 2 or not may_move:
                return found
            unit_bytes, unit_samples = found.view.reading.unit
            live_byte = found.view.first_byte + int(silent) // unit_samples * unit_bytes
            return discover(told, live_byte, is_thorough, may_move=False) or found
    return None


class _Search:
    def __init__(self, told: Recording, is_thorough: bool) -> None:
        self._told, self._is_thorough = told, is_thorough
        self._combed: list[_Guess] = []
        self._odd_rates_hz, self._has_met_jammer = 0.0, False
        self._heard: list[_Guess] = []
        """The loudest repetition at each place, as real and as complex samples."""

    def attempts(self, first_byte: int) -> Iterator[Sighting | None]:
        most_places = None if self._is_thorough else 1 if self._told.content.is_pipe else _BRIEF_PLACES
        seen: list[int] = []
        for place in islice(places(self._told, first_byte), most_places):
            views = distinct_views(self._told, place)
            yield from self._listen(views, _FEW_SAMPLES, _MOST_HEARD if not seen else 1)
            if not seen:
                yield from map(self._comb, self._blind(views, _SWEPT_RATES))
                if not self._heard:  # a fast stream takes more samples
                    yield from self._listen(views[:2], _MANY_SAMPLES, _MOST_HEARD)
            seen.append(place)
        if not (self._is_thorough and seen):
            return

        blind: list[list[_Guess]] = []
        for place in dict.fromkeys((seen[0], seen[-1], seen[len(seen) * 2 // 3])):
            views = distinct_views(self._told, place)
            yield from self._listen(views[: 4 if blind else _MOST_LONG_VIEWS], _MANY_SAMPLES, _MOST_HEARD)
            blind.append(self._blind(views, _SWEPT_RATES if blind else _BLIND_RATES))
            yield from map(self._comb, blind[-1])

        # Weak satellites show to nothing but a search.
        heard = [each for each in self._heard if each.rate_hz <= _CHEAP_RATE_HZ or is_round(each.rate_hz)]
        for guess in (*heard[:2], *blind[0][:_SWEPT_RATES], *blind[-1][: len(blind) > 1]):
            yield from _sweep(guess, is_wide=False)
        for guess in (heard or blind[0])[:1]:
            yield from _sweep(guess, is_wide=True)

    def _blind(self, views: Sequence[View], count: int) -> list[_Guess]:
        """A stated rate, and the commonest whatever was stated: a jammer or weak signals hide the repetition."""
        stated = [_Guess(view, self._told.rate_hz) for view in views[:2] if self._told.rate_hz]
        whole = [view for view in views if _is_whole(view.reading.codec)]
        chosen = dict.fromkeys([*views[:1], *whole[:1]])
        return stated + [_Guess(view, rate_hz) for rate_hz in CUSTOMARY_RATES_HZ[:count] for view in chosen]

    def _under_jammer(self, view: View) -> Iterator[_Guess]:
        """What is left of a sweep repeats more loudly than the codes. So the cheap rates are all tried."""
        for rate_hz in filter(None, [self._told.rate_hz, *CUSTOMARY_RATES_HZ]):
            if rate_hz <= _CHEAP_RATE_HZ:
                yield _Guess(view, rate_hz)
        samples = view.samples(_MANY_SAMPLES // 2)
        for rate_hz, _ in rates_from_repetition(samples, view.is_complex, _BLIND_RATES, _CHEAP_RATE_HZ):
            yield _Guess(view, rate_hz, True)

    def _listen(self, views: Sequence[View], count: int, most: int) -> Iterator[Sighting | None]:
        heard: list[tuple[float, _Guess]] = []
        for view in views:
            if count == _FEW_SAMPLES or len(view.samples(count)) > _FEW_SAMPLES:
                rates = rates_from_repetition(view.samples(count), view.is_complex)
                if view.is_jammed and not self._has_met_jammer and view.reading.unit[0] > 1:
                    self._has_met_jammer = True
                    yield from map(self._comb, self._under_jammer(view))
                heard += [(score, _Guess(view, rate_hz, True)) for rate_hz, score in rates]
                if rates and view in views[:2]:  # the likeliest need not wait for the others
                    yield self._comb(_Guess(view, rates[0][0], True))
        guesses = [guess for _, guess in sorted(heard, key=lambda each: -each[0])]
        yield from map(self._comb, guesses[:most])
        # Real and complex samples of one type repeat alike, so between those the bytes' own ranking decides.
        loudest_hz = {guess.view: guess.rate_hz for guess in reversed(guesses)}
        self._heard += [
            _Guess(view, (nominal_rates_hz(self._told, loudest_hz[view]) or [loudest_hz[view]])[0])
            for view in views
            if view in loudest_hz and _type_of(view) == _type_of(guesses[0].view)
        ]

    def _comb(self, guess: _Guess) -> Sighting | None:
        view, rate_hz, is_measured = guess
        for other in self._combed:
            is_same_view = (other.view.reading, other.view.first_byte) == (view.reading, view.first_byte)
            if is_same_view and is_same_rate(other.rate_hz, rate_hz):
                return None
        # A periodic jammer repeats at any number of lags, and the long ones are dear to try.
        if rate_hz > _CHEAP_RATE_HZ and not any(is_same_rate(rate_hz, each) for each in CUSTOMARY_RATES_HZ):
            if self._odd_rates_hz > _MOST_ODD_RATES_HZ:
                return None
            self._odd_rates_hz += rate_hz
        self._combed.append(guess)
        samples = view.window(rate_hz, look_s(rate_hz)).samples[: int(look_s(rate_hz) * rate_hz)]
        carriers_hz = likely_carriers_hz(samples, rate_hz, (-rate_hz / 2 * view.is_complex, rate_hz / 2))
        # At a nominal rate the codes have the Doppler of their carriers, if the IF is one of the likely ones.
        zeros_hz = [] if is_measured or not carriers_hz else _likely_places_hz(view, rate_hz, with_hump=False)
        zero_hz = next((each for each in zeros_hz if abs(each - carriers_hz[0]) < CLOCK_REACH_HZ), None)
        return sight(view, rate_hz, carriers_hz, zero_hz, _TEST_S) or (
            sight(view, rate_hz, carriers_hz[:3], zero_hz, _DEEP_S)
        )


def _type_of(view: View) -> str:
    assert view.reading.codec is not None
    return view.reading.codec.name[1:]


def _likely_places_hz(view: View, rate_hz: float, with_hump: bool = True) -> list[float]:
    """Those of the likely IFs, and the middle of the hump that the front end's filter gives the noise."""
    nominal_hz = (nominal_rates_hz(view.reading, rate_hz) or [rate_hz])[0]
    likely = [place_hz(each, view.reading, nominal_hz) for each in likely_ifs_hz(view.reading, nominal_hz)]
    if with_hump and len(samples := view.samples(1 << 16)) >= 4096:
        floor = noise_floor(mean_spectrum(samples.astype(np.float32).view(np.complex64)[:, 0]))
        frequency_hz = np.fft.fftfreq(len(floor), 1 / rate_hz)
        weights = (floor > floor.max() / 2) * (view.is_complex | (frequency_hz >= 0))
        if weights.any():
            likely.append(round(float(np.average(frequency_hz, weights=weights)), -4))
    return likely


def _sweep(guess: _Guess, is_wide: bool) -> Iterator[Sighting | None]:
    """The receiver's own search about each likely IF: for a good crystal, or less deeply for any."""
    view, rate_hz, _ = guess
    searcher, depth_s = Searcher(AcquisitionSettings()), QUICK_S if is_wide else _DEEP_S
    nearest, *farther = searcher.zones()
    samples, middles_hz = view.window(rate_hz, _DEEP_S).samples, _likely_places_hz(view, rate_hz)
    if len(samples) < 2 * GPS.period_s * rate_hz:
        return
    for index, middle_hz in enumerate(middles_hz[: 2 if is_wide else None]):
        if all(abs(middle_hz - other_hz) > CLOCK_REACH_HZ for other_hz in middles_hz[:index]):
            window = Window(samples, rate_hz, L1_HZ - middle_hz)
            peaks = searcher.first_peaks(
                window, gps_transmissions(), farther if is_wide else [nearest], depth_s
            )
            carriers_hz = [
                middle_hz + peak.doppler_hz for peak in sorted(peaks, key=lambda peak: -peak.level)
            ]
            yield sight(view, rate_hz, carriers_hz[:6], middle_hz, depth_s)
