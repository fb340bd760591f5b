"""Messages that contradict each other or what was known: time words, and ephemerides."""

import math
import statistics
from collections.abc import Collection, Iterable, Sequence

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import Ephemeris, NavigationRecord
from gnssrx.navigation.orbits import satellite_state
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.receiver.epochs.seams import format_span
from gnssrx.receiver.spoofing.evidence import Evidence, format_distance, listed
from gnssrx.receiver.spoofing.replicas import last_row

# The signals of one sky have travelled for times that differ by less.
_SAME_SKY_S = 0.15
_LEAST_DISSENTERS = 2
# Two true ephemerides agree to metres, and more loosely the further apart their reference times are.
_SAME_ORBIT_M, _AGEING_MPS = 50.0, 150.0 / 3600


def split_by_time(channels: Sequence[WorkingChannel]) -> tuple[list[WorkingChannel], str]:
    """Of one signal's channels with a time word, those that tell another time than the oldest ones do, and a reason."""
    groups: list[list[WorkingChannel]] = []
    for working in channels:
        for group in groups:
            if abs(_ahead_s(working, group[0])) < _SAME_SKY_S:
                group.append(working)
                break
        else:
            groups.append([working])
    groups = [group for group in groups if len(group) >= _LEAST_DISSENTERS]
    if len(groups) < 2:
        return [], ""
    kept = min(
        groups,
        key=lambda group: (
            any(each.is_set_aside for each in group),
            statistics.median_low(each.history.first_sample for each in group),
            -len(group),
        ),
    )
    others = [each for group in groups if group is not kept for each in group]
    ahead_s = _ahead_s(others[0], kept[0])
    return others, (
        f"{listed(others)} tell a time that is "
        f"{format_span(abs(ahead_s))} {'ahead of' if ahead_s > 0 else 'behind'} that of the other satellites, "
        "and are left out."
    )


def _ahead_s(working: WorkingChannel, other: WorkingChannel) -> float:
    readings_s, cycles_s = [], []
    for each in (working, other):
        assert each.history.mark is not None
        period, mark = each.history.mark
        since_s = (float(last_row(each)["code_periods"]) - period) * each.channel.transmission.signal.period_s
        readings_s.append(mark.phase_s + since_s)
        cycles_s.append(mark.period_s)
    return math.remainder(readings_s[0] - readings_s[1], min(cycles_s))


class OrbitWatch:
    def __init__(self, navigation: NavigationData) -> None:
        self._navigation = navigation
        self._contradicted: dict[str, Ephemeris] = {}
        """For each satellite in doubt, what was known before."""

    @property
    def has_doubt(self) -> bool:
        return bool(self._contradicted)

    def check(self, records: Iterable[NavigationRecord], since_s: float) -> list[Evidence]:
        """Before they are stored. They were sent from `since_s` on."""
        found = []
        for record in records:
            if not isinstance(record, Ephemeris) or not record.healthy:
                continue
            name = record.satellite
            known = self._contradicted.get(name) or self._navigation.ephemeris(name, record.toe)
            if known is None or not known.healthy:
                continue
            apart_s = record.toe - known.toe
            new, old = (satellite_state(each, known.toe + apart_s / 2) for each in (record, known))
            clock_m = SPEED_OF_LIGHT_MPS * (new.clock_bias_s - old.clock_bias_s)
            apart_m = math.hypot(*(new.position_m - old.position_m), clock_m)
            if apart_m < _SAME_ORBIT_M + _AGEING_MPS * abs(apart_s):
                self._contradicted.pop(name, None)
                continue
            self._contradicted[name] = known
            reason = (
                f"The ephemeris that {name} sends is {format_distance(apart_m)} from the one that was known."
            )
            found.append(Evidence("ephemeris", since_s, reason))
        return found

    def keep_to(self, tracked: Collection[str | None]) -> None:
        self._contradicted = {name: known for name, known in self._contradicted.items() if name in tracked}
