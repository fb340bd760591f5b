"""What the satellites broadcast, in SI units and radians. Every instant is on the GPS scale."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gnssrx.core.time import GpsTime
from gnssrx.navigation.health import reported_health, signal_health, verdict


@dataclass(frozen=True, kw_only=True)
class KeplerEphemeris:
    """Orbit and clock of a GPS, QZSS, Galileo or BeiDou satellite, with the ICDs' symbols as names."""

    satellite: str
    toe: GpsTime
    toc: GpsTime
    af0_s: float
    af1_sps: float
    af2_sps2: float
    sqrt_a_sqrtm: float
    eccentricity: float
    m0_rad: float
    delta_n_radps: float
    omega_rad: float
    """Argument of perigee."""
    omega0_rad: float
    """Longitude of the ascending node at the start of the system's week."""
    omega_dot_radps: float
    i0_rad: float
    i_dot_radps: float
    cuc_rad: float = 0.0
    cus_rad: float = 0.0
    crc_m: float = 0.0
    crs_m: float = 0.0
    cic_rad: float = 0.0
    cis_rad: float = 0.0
    iode: int = 0
    """IODE, IODnav or AODE."""
    iodc: int = 0
    """IODC or AODC."""
    health: int = 0
    """The RINEX health word of the system."""
    accuracy_m: float = 2.0
    tgd_s: float = 0.0
    """TGD; Galileo's BGD(E1,E5a); BeiDou's TGD1, or in its newer messages B1C's."""
    tgd2_s: float = 0.0
    """Galileo's BGD(E1,E5b); BeiDou's TGD2, or in its newer messages B2a's."""
    data_source: int = 0
    """RINEX's "codes on L2", or Galileo's "data sources"."""
    l2p_flag: int = 0
    fit_interval_h: float = 4.0
    transmitted: GpsTime | None = None
    message: str = ""
    """Empty for a legacy message, or as in RINEX 4: "CNAV", "CNV1" or "CNV2". `health` is that message's word."""
    a_dot_mps: float = 0.0
    """The rate of the semi-major axis. Only the newer messages have it, and the next."""
    delta_n_dot_radps2: float = 0.0

    @property
    def is_fnav(self) -> bool:
        """From Galileo's F/NAV, whose clock is for E1 and E5a, and which says nothing of E1's health."""
        return self.satellite[0] == "E" and bool(self.data_source & 2)

    @property
    def healthy(self) -> bool:
        """No signal is flagged, but for the one of L1 C/A and L1 C/B that a QZSS satellite does not send."""
        if self.message:
            return all(reported_health(self.satellite[0], self.message, self.health).values())
        return self.health in ((0, 1, 16) if self.satellite[0] == "J" else (0,))

    def signal_health(self, code: str) -> bool | None:
        """Whether the signal with this RINEX code may be used; None if this message does not speak of it."""
        if self.message:
            return verdict(reported_health(self.satellite[0], self.message, self.health).items(), code)
        return signal_health(self.satellite[0], self.health, code, self.is_fnav)


@dataclass(frozen=True, kw_only=True)
class GlonassEphemeris:
    """State vector (PZ-90, Earth-fixed) and clock of a GLONASS satellite."""

    satellite: str
    toe: GpsTime
    frequency_channel: int
    position_m: tuple[float, float, float]
    velocity_mps: tuple[float, float, float]
    acceleration_mps2: tuple[float, float, float]
    """Of the Sun and the Moon."""
    clock_bias_s: float
    """Minus the ICD's tau_n, as in RINEX."""
    clock_drift_sps: float
    """The ICD's gamma_n."""
    health: int = 0
    age_days: int = 0
    transmitted: GpsTime | None = None
    """The start of the frame, t_k."""

    @property
    def healthy(self) -> bool:
        return self.health == 0

    def signal_health(self, code: str) -> bool | None:
        """GLONASS has one flag for all its signals."""
        return self.healthy


Ephemeris = KeplerEphemeris | GlonassEphemeris


@dataclass(frozen=True)
class SignalReport:
    """The group delays and the health of single signals, from a message whose orbit is not needed."""

    satellite: str
    message: str
    """As in RINEX 4: "CNAV", "CNV1", "CNV2", "CNV3" or "FDMA"."""
    transmitted: GpsTime
    delays_s: tuple[tuple[str, float], ...]
    """RINEX codes, each with how much later its signal leaves than the satellite's clock says."""
    health: tuple[tuple[str, bool], ...] = ()
    """RINEX codes or bands, each with whether it may be used."""

    def signal_health(self, code: str) -> bool | None:
        return verdict(self.health, code)


@dataclass(frozen=True)
class Klobuchar:
    """Ionosphere coefficients, in seconds and semicircles. BeiDou's belong to a model of their own."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]
    system: str = "G"
    transmitted: GpsTime | None = field(default=None, compare=False)


@dataclass(frozen=True)
class NeQuick:
    """Galileo's ionosphere coefficients a_i0 to a_i2, in solar flux units and degrees."""

    coefficients: tuple[float, float, float]
    transmitted: GpsTime | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Bdgim:
    """The nine coefficients of BeiDou's global ionosphere model, in TEC units."""

    coefficients: tuple[float, ...]
    transmitted: GpsTime | None = field(default=None, compare=False)


@dataclass(frozen=True)
class TimeOffset:
    """The fraction of a second between two time scales: a0 + a1 (t - reference)."""

    kind: str
    """As in RINEX 3: "GPUT" is GPS minus UTC, "GAGP" is Galileo minus GPS."""
    a0_s: float
    a1_sps: float
    reference: GpsTime


@dataclass(frozen=True)
class LeapSeconds:
    """GPS minus UTC in whole seconds."""

    count: int
    known_at: GpsTime | None = field(default=None, compare=False)
    """A time at which the count held."""
    announced: tuple[int, GpsTime] | None = None
    """A coming count, and when it starts."""


class SbasMessage(NamedTuple):
    """One message of an SBAS satellite on L1, as it was sent."""

    satellite: str
    sent_s: int
    """The GPS second, counted from 1980, at which it began."""
    kind: int
    """The message type."""
    data: int
    """Its 212 bits."""


IonosphereRecord = Klobuchar | NeQuick | Bdgim
NavigationRecord = Ephemeris | SignalReport | IonosphereRecord | TimeOffset | LeapSeconds | SbasMessage
