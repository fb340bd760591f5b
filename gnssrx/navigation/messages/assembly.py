"""Records from the frames that another receiver has demodulated, as its log holds them.

The frames' bits are certain, and some frames are missing. So there is no frame sync and no weighing of symbols here,
only the gathering of parts that belong together. Their fields are read by each message's own module.
"""

from collections.abc import Sequence
from dataclasses import replace

from gnssrx.core.constants import DAY_S, WEEK_S
from gnssrx.core.satellites import is_beidou_geostationary
from gnssrx.core.time import BEIDOU_BEHIND_GPS_S, GpsTime
from gnssrx.navigation.coding.crc import passes_crc
from gnssrx.navigation.coding.glonass_coding import with_check_bits
from gnssrx.navigation.ephemeris import NavigationRecord
from gnssrx.navigation.messages import beidou_d1d2, glonass_fields, inav, inav_pages, lnav
from gnssrx.navigation.messages.codecs import decoder_for
from gnssrx.navigation.messages.coded import CodedDecoder
from gnssrx.navigation.messages.fields import Values

Records = Sequence[NavigationRecord | None]

_CNAV_TYPE_PLACE, _CNAV_TIME_PLACE = 256, 239
"""How many of a frame's data bits follow each."""


class Assembler:
    """Of one message on one signal of one satellite. A set of parts that only repeats the last gives nothing."""

    _kept_s = 3600  # an issue of data comes again after some hours

    def __init__(self, satellite: str) -> None:
        self._satellite = satellite
        self._parts: dict[int, tuple[int, int]] = {}
        """The GPS second of its arrival and the bits of each part, by its number."""
        self._last: list[int] = []

    def add(self, bits: int, now: GpsTime) -> Records:
        """`now` is the receiver's latest epoch."""
        raise NotImplementedError

    def _new_set(self, number: int, bits: int, count: int, now: GpsTime) -> list[int] | None:
        """Keep a part. Gives parts 1 to `count`, if all are recent and they are not those given last."""
        self._parts[number] = now.whole_s, bits
        if len(self._parts) < count or (self._last and self._last[number - 1] == bits):
            return None
        parts = [self._parts[each] for each in range(1, count + 1)]
        if any(abs(now.whole_s - time_s) > self._kept_s for time_s, _ in parts):
            self._last = []
            return None
        self._last = [part for _, part in parts]
        return self._last


class LnavAssembler(Assembler):
    """Takes the 240 data bits of a subframe."""

    _first_number = 0

    def add(self, bits: int, now: GpsTime) -> Records:
        place, body = bits >> 194 & 7, bits & (1 << 192) - 1
        if bits >> 232 != 0b10001011:
            return ()
        if not 1 <= place <= 3:
            return lnav.records_of_page(self._satellite[0], body, now)
        if place == 1:
            if (number := lnav.subframe_number(bits >> 192 & 0xFFFFFF)) is None:
                return ()
            self._first_number = number
        if (bodies := self._new_set(place, body, 3, now)) is None:
            return ()
        return [lnav.ephemeris_of_subframes(self._satellite, bodies, self._first_number, now)]


class InavAssembler(Assembler):
    """Takes the 240 bits of a page."""

    def __init__(self, satellite: str, source: int) -> None:
        super().__init__(satellite)
        self._source = source

    def add(self, bits: int, now: GpsTime) -> Records:
        if not 1 <= (kind := bits >> 232) <= 5:  # a nominal page opens with two zeros and the word's type
            return ()
        word = inav_pages.word_of(bits)
        if kind == 5:
            word = word >> 55 << 55  # without its time, so that it repeats
        if self._parts.get(kind, (0, 0))[1] != word and not inav_pages.is_valid(bits):
            return ()
        if (words := self._new_set(kind, word, 5, now)) is None:
            return ()
        ephemeris = inav.ephemeris_of_words(self._satellite, words, now.rounded(0), self._source)
        return [ephemeris, inav.nequick_of_word(words[4])]


class BeidouAssembler(Assembler):
    """Takes the 224 data bits of a subframe of D1 or D2. There is no issue of data, so the parts must be in a row."""

    def __init__(self, satellite: str) -> None:
        super().__init__(satellite)
        self._is_d2 = is_beidou_geostationary(int(satellite[1:]))
        self._start_s = 0
        self._bodies: list[int] = []

    def add(self, bits: int, now: GpsTime) -> Records:
        subframe, sow_s, body = bits >> 206 & 7, bits >> 186 & 0xFFFFF, bits & (1 << 186) - 1
        if bits >> 213 != 0b11100010010 or sow_s >= WEEK_S or subframe > (1 if self._is_d2 else 3):
            return ()
        number, count, step_s = (body >> 182, 10, 3) if self._is_d2 else (subframe, 3, 6)
        if number == 1:
            self._start_s, self._bodies = sow_s, []
        if number != len(self._bodies) + 1 or sow_s != self._start_s + step_s * (number - 1):
            return ()
        self._bodies.append(body)
        if number != count or self._bodies == self._last:
            return ()
        self._last = self._bodies
        sent = now.nearest(self._start_s + BEIDOU_BEHIND_GPS_S)
        return beidou_d1d2.records_of_parts(self._satellite, self._bodies, sent)


class GlonassAssembler(Assembler):
    """Takes the 85 bits of a string. There is no issue of data, so strings 1 to 4 must be of one frame."""

    _kept_s = glonass_fields.FRAME_S - 1
    _TELLING = tuple(
        glonass_fields.STRINGS[number].mask(*names) << 8
        for number, names in ((1, ["x_m"]), (2, ["tb", "unhealthy"]), (3, ["failed"]), (4, ["tau_s"]))
    )
    """The fields that show a new ephemeris. Some others change with each frame."""

    def __init__(self, frequency_channel: int) -> None:
        super().__init__("")  # string 4 names it
        self._channel, self._start_s = frequency_channel, 0
        self._strings: list[int] = []

    def add(self, bits: int, now: GpsTime) -> Records:
        if (number := bits >> 80) == 1:
            self._start_s, self._strings = now.whole_s, []
        if number > 4 or number != len(self._strings) + 1:
            self._strings = []
            return ()
        self._strings.append(bits)
        if number < 4 or abs(now.whole_s - self._start_s) > self._kept_s:
            return ()
        said = [string & mask for string, mask in zip(self._strings, self._TELLING, strict=True)]
        if said == self._last or any(with_check_bits(each >> 8) != each for each in self._strings):
            return ()
        values: Values = {}
        for place, string in enumerate(self._strings, start=1):
            values |= glonass_fields.STRINGS[place].unpack(string >> 8)
        if not glonass_fields.is_plausible(values):
            return ()
        self._last = said
        now_s = glonass_fields.to_moscow_s(now)
        sent_s = values["hour"] * 3600 + values["minute"] * 60 + values["half"] * 30
        sent_s += DAY_S * round((now_s - sent_s) / DAY_S)
        ephemeris = glonass_fields.from_values(values, self._channel, now_s)
        return [replace(ephemeris, transmitted=glonass_fields.to_gps(sent_s))]


class CodedAssembler(Assembler):
    """Takes a frame of CNAV, F/NAV or B-CNAV2 up to the end of its CRC."""

    def __init__(self, satellite: str, message: str) -> None:
        super().__init__(satellite)
        decoder = decoder_for(message, satellite)
        assert isinstance(decoder, CodedDecoder)
        self._decoder = decoder

    def add(self, bits: int, now: GpsTime) -> Records:
        return self._decoder.take_data(bits >> 24) if passes_crc(bits) else ()


class CnavAssembler(CodedAssembler):
    """Passes over a frame that differs from the last of its type only in its time, as most do.

    B-CNAV2 cannot, since its frames are matched by their order.
    """

    _kept_s = 600  # well within the time for which the decoder keeps a part

    def add(self, bits: int, now: GpsTime) -> Records:
        data = bits >> 24
        kind, body = data >> _CNAV_TYPE_PLACE & 63, data % (1 << _CNAV_TIME_PLACE)
        last_s, last = self._parts.get(kind, (0, -1))
        if (body == last and abs(now.whole_s - last_s) < self._kept_s) or not passes_crc(bits):
            return ()
        self._parts[kind] = now.whole_s, body
        return self._decoder.take_data(data)
