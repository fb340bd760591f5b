"""All that each SBAS satellite has said by a given time. Those of different satellites are never mixed."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gnssrx.core.systems import SYSTEMS
from gnssrx.navigation.ephemeris import SbasMessage
from gnssrx.navigation.messages.fields import Values
from gnssrx.navigation.sbas import layouts
from gnssrx.navigation.sbas.archive import MessageArchive
from gnssrx.navigation.sbas.grid import MASK_TIMEOUT_S, Grid
from gnssrx.navigation.sbas.satellites import Correction, SatelliteCorrections

_PROVIDERS = ("WAAS", "EGNOS", "MSAS", "GAGAN", "SDCM", "BDSBAS", "KASS", "A-SBAS", "SouthPAN")
_BARRED_S, _DEGRADATION_TIMEOUT_S = 60, 360
# A message lasts a second, and travels for up to 0.14 s.
_ARRIVAL_S = 1.14


class Service(NamedTuple):
    """Of one satellite. Times are GPS seconds."""

    satellite: str
    provider: str = ""
    """Once an almanac has told it."""
    satellites: SatelliteCorrections = SatelliteCorrections()
    grid: Grid = Grid()
    degradation: tuple[float, Values | None] = (-math.inf, None)
    barred_s: float = -math.inf
    """When it last sent type 0."""

    def after(self, message: SbasMessage) -> "Service":
        kind, sent_s = message.kind, message.sent_s
        if kind == layouts.DO_NOT_USE:
            return Service(self.satellite, self.provider, barred_s=sent_s)
        if kind not in layouts.LAYOUTS:
            return self
        values = layouts.LAYOUTS[kind].unpack(message.data)
        if kind == layouts.DEGRADATION:
            return self._replace(degradation=(sent_s, values))
        if kind == layouts.ALMANACS:
            prn = int(self.satellite[1:]) + SYSTEMS["S"].prn_offset
            own = [values[f"provider{i}"] for i in range(3) if values[f"prn{i}"] == prn]
            return self._replace(provider=_PROVIDERS[own[0]]) if own and own[0] < len(_PROVIDERS) else self
        if kind in (layouts.GRID_MASK, layouts.GRID_DELAYS):
            return self._replace(grid=self.grid.after(kind, values, sent_s))
        return self._replace(satellites=self.satellites.after(kind, values, sent_s))

    def is_barred(self, now_s: float) -> bool:
        """Type 0 voids all that came before it, and the satellite for a minute."""
        return now_s - self.barred_s <= _BARRED_S + _ARRIVAL_S

    def corrections(self, satellite: str, now_s: float) -> list[Correction]:
        return self.satellites.corrections(satellite, now_s, self._degradation(now_s))

    def vertical_delay(self, lat_deg: float, lon_deg: float, now_s: float) -> tuple[float, float] | None:
        return self.grid.vertical_delay(lat_deg, lon_deg, now_s, self._degradation(now_s))

    def _degradation(self, now_s: float) -> Values | None:
        sent_s, values = self.degradation
        return values if now_s - sent_s <= _DEGRADATION_TIMEOUT_S else None


class ServiceReader:
    """Reads an archive as time goes on, and never a message that has not yet arrived."""

    def __init__(self, archive: MessageArchive) -> None:
        self.archive = archive
        self._read: dict[str, tuple[float, Service]] = {}
        """With the second of the last message in it."""

    def at(self, now_s: float) -> Mapping[str, Service]:
        """Of the satellites that have been heard within the longest time-out."""
        first_s, last_s = now_s - MASK_TIMEOUT_S, now_s - _ARRIVAL_S
        for name in self.archive.satellites:
            read_s, service = self._read.pop(name, (-math.inf, None))
            if not first_s <= read_s <= last_s:
                read_s, service = first_s - 1, None
            for message in self.archive.between(name, read_s + 1, last_s):
                read_s, service = message.sent_s, (service or Service(name)).after(message)
            if service is not None:
                self._read[name] = read_s, service
        return {name: service for name, (_, service) in self._read.items()}
