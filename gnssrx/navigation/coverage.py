"""Why navigation data does not cover the observations, in words for the user."""

from collections.abc import Iterable

from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import Ephemeris
from gnssrx.navigation.validity import reach_s

Span = tuple[GpsTime, GpsTime]


def navigation_gaps(navigation: NavigationData, systems: set[str], times: list[GpsTime]) -> list[str]:
    """What to tell the user if the ephemerides are of other systems, or of another time."""
    by_system: dict[str, list[Ephemeris]] = {}
    for satellite, records in navigation.ephemerides.items():
        if satellite[0] in systems and records:
            by_system.setdefault(satellite[0], []).extend(records)
    if not by_system:
        names = " or ".join(SYSTEMS[system].name for system in sorted(systems))
        return (
            [f"The navigation data holds no ephemeris of {names}. Give a file that does."] if systems else []
        )
    observed = min(times), max(times)
    missed = {
        system: time
        for system, records in sorted(by_system.items())
        if (time := first_uncovered(map(_span, records), observed)) is not None
        # QZSS's few satellites all set, so over most of the Earth its ephemerides come and go.
        and not (system == "J" and _overlap(records, observed))
    }
    if not missed:
        return []
    records = [record for system in missed for record in by_system[system]]
    span = min(record.toe for record in records), max(record.toe for record in records)
    overlaps = _overlap(records, observed)
    same_day = observed[0].calendar().date() in (span[0].calendar().date(), span[1].calendar().date())
    fault = (
        "does not cover all of the observations"
        if overlaps
        else f"is for the wrong {'hours' if same_day else 'day'}"
    )
    first_missed = min(missed.values())
    advice = f"Give the navigation file of {first_missed.calendar():%Y-%m-%d}."
    if overlaps or same_day:
        rules = [_rule(by_system[system], time) for system, time in missed.items()]
        advice = f"{' '.join(rules)} {advice[:-1]} that covers {first_missed.calendar():%H:%M}."
    return [
        f"The navigation data of {', '.join(SYSTEMS[system].name for system in missed)} {fault}: its ephemerides run "
        f"{describe_span(span)}, the observations {describe_span(observed)} (GPS time). {advice}"
    ]


def _span(ephemeris: Ephemeris) -> Span:
    before_s, after_s = reach_s(ephemeris)
    return ephemeris.toe - before_s, ephemeris.toe + after_s


def _overlap(records: list[Ephemeris], observed: Span) -> bool:
    return any(first <= observed[1] and observed[0] <= last for first, last in map(_span, records))


def first_uncovered(spans: Iterable[Span], observed: Span) -> GpsTime | None:
    time, end = (each.rounded(0) for each in observed)
    for first, last in sorted(spans):
        if first <= time <= last:
            time = last + 1
    return time if time <= end else None


def _rule(records: list[Ephemeris], time: GpsTime) -> str:
    nearest = min(records, key=lambda record: abs(time - record.toe))
    (before_s, after_s), name = reach_s(nearest), SYSTEMS[nearest.satellite[0]].name
    limit_s, side = (before_s, "before") if time < nearest.toe else (after_s, "after")
    return f"A {name} ephemeris is not used more than {limit_s // 60} minutes {side} its reference time."


def describe_span(span: Span) -> str:
    return f"from {span[0].calendar():%Y-%m-%d %H:%M} to {span[1].calendar():%Y-%m-%d %H:%M}"
