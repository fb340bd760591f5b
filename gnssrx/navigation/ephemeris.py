"""What the satellites broadcast, in SI units and radians. Every instant is on the GPS scale."""

from dataclasses import dataclass

from gnssrx.core.time import GpsTime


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
    """TGD; Galileo's BGD(E1,E5a); BeiDou's TGD1."""
    tgd2_s: float = 0.0
    """Galileo's BGD(E1,E5b); BeiDou's TGD2."""
    data_source: int = 0
    """RINEX's "codes on L2", or Galileo's "data sources"."""
    l2p_flag: int = 0
    fit_interval_h: float = 4.0
    transmitted: GpsTime | None = None

    @property
    def is_fnav(self) -> bool:
        """From Galileo's F/NAV, whose clock is for E1 and E5a, and which says nothing of E1's health."""
        return self.satellite[0] == "E" and bool(self.data_source & 2)

    @property
    def healthy(self) -> bool:
        # The lowest QZSS bit concerns the L6 signal alone.
        return self.health & ~1 == 0 if self.satellite[0] == "J" else self.health == 0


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


Ephemeris = KeplerEphemeris | GlonassEphemeris


@dataclass(frozen=True)
class Klobuchar:
    """Ionosphere coefficients, in seconds and semicircles. BeiDou's belong to a model of their own."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]
    system: str = "G"


@dataclass(frozen=True)
class NeQuick:
    """Galileo's ionosphere coefficients a_i0 to a_i2, in solar flux units and degrees."""

    coefficients: tuple[float, float, float]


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


NavigationRecord = Ephemeris | Klobuchar | NeQuick | TimeOffset | LeapSeconds
