"""The 212 data bits of each type of message (DO-229, A.4.4). A field that repeats has its index in its name."""

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.navigation.messages.fields import Field, Layout, signed, spare

DO_NOT_USE, PRN_MASK, FIRST_FAST, LAST_FAST, INTEGRITY, FAST_DEGRADATION = 0, 1, 2, 5, 6, 7
DEGRADATION, ALMANACS, GRID_MASK, MIXED, LONG_TERM, GRID_DELAYS = 10, 17, 18, 24, 25, 26

PRNS, SLOTS, FAST_SLOTS, MIXED_SLOTS = 210, 51, 13, 6
"""A satellite's slot is its place among the set bits of the PRN mask. Here it counts from 0."""
BAND_POINTS, BLOCK_POINTS = 201, 15
HALF_BITS = 106
AXES = ("x", "y", "z", "clock")


def _fast(count: int) -> list[Field]:
    return [
        *(signed(f"prc{i}", 12, -3) for i in range(count)),
        *(Field(f"udrei{i}", 4) for i in range(count)),
    ]


def _offsets(suffix: str | int, width: int, power: int, clock_width: int, clock_power: int) -> list[Field]:
    """The clock's is given in metres, too."""
    position = (signed(f"{axis}{suffix}", width, power) for axis in AXES[:3])
    return [*position, signed(f"clock{suffix}", clock_width, clock_power, SPEED_OF_LIGHT_MPS)]


def _satellite(i: int) -> list[Field]:
    """`number` is the slot plus one, or 0 for none."""
    return [Field(f"number{i}", 6), Field(f"iode{i}", 8)]


_IODP, _IODF, _IODI, _BAND = Field("iodp", 2), Field("iodf", 2), Field("iodi", 2), Field("band", 4)

HALVES = (
    Layout(
        Field("has_rates", 1),
        *(field for i in range(2) for field in (*_satellite(i), *_offsets(i, 9, -3, 10, -31))),
        _IODP,
        spare(1),
    ),
    Layout(
        Field("has_rates", 1),
        *_satellite(0),
        *_offsets(0, 11, -3, 11, -31),
        *_offsets("_rate", 8, -11, 8, -39),
        Field("time_of_day_s", 13, 16),
        _IODP,
    ),
)
"""Half a message of long-term corrections, by its first bit: two satellites, or one with rates."""

LAYOUTS = {
    PRN_MASK: Layout(Field("mask", PRNS), _IODP),
    **dict.fromkeys(range(FIRST_FAST, LAST_FAST + 1), Layout(_IODF, _IODP, *_fast(FAST_SLOTS))),
    INTEGRITY: Layout(
        *(Field(f"iodf{i}", 2) for i in range(4)), *(Field(f"udrei{i}", 4) for i in range(SLOTS))
    ),
    FAST_DEGRADATION: Layout(
        Field("latency_s", 4), _IODP, spare(2), *(Field(f"ai{i}", 4) for i in range(SLOTS))
    ),
    DEGRADATION: Layout(
        Field("b_rrc", 10, 0.002),
        Field("c_ltc_lsb", 10, 0.002),
        Field("c_ltc_v1", 10, 0.00005),
        Field("i_ltc_v1", 9),
        Field("c_ltc_v0", 10, 0.002),
        Field("i_ltc_v0", 9),
        spare(29),  # for ranging to the geostationary satellites
        Field("c_er", 6, 0.5),
        Field("c_iono_step", 10, 0.001),
        Field("i_iono", 9),
        Field("c_iono_ramp", 10, 0.000005),
        Field("rss_udre", 1),
        Field("rss_iono", 1),
        spare(88),
    ),
    ALMANACS: Layout(
        *(
            field
            for i in range(3)
            for field in (spare(2), Field(f"prn{i}", 8), Field(f"provider{i}", 4), spare(53))
        ),
        spare(11),
    ),
    GRID_MASK: Layout(Field("bands", 4), _BAND, _IODI, Field("mask", BAND_POINTS), spare(1)),
    MIXED: Layout(*_fast(MIXED_SLOTS), _IODP, Field("block", 2), _IODF, spare(4), Field("half0", HALF_BITS)),
    LONG_TERM: Layout(Field("half0", HALF_BITS), Field("half1", HALF_BITS)),
    GRID_DELAYS: Layout(
        _BAND,
        Field("block", 4),
        *(
            field
            for i in range(BLOCK_POINTS)
            for field in (Field(f"delay{i}", 9, 0.125), Field(f"givei{i}", 4))
        ),
        _IODI,
        spare(7),
    ),
}


def set_bits(mask: int, width: int) -> list[int]:
    """Their places, counted from 0 in the order of sending."""
    return [place for place, bit in enumerate(f"{mask:0{width}b}") if bit == "1"]
