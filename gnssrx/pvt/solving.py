"""From a stream of epochs to a stream of fixes."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator

from gnssrx.core.errors import DataWarning, InputError, NoResultError
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.satellites import SYSTEM_NAMES
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import MAX_AGE_S, NavigationData
from gnssrx.pvt.estimator import Estimator, Smoother
from gnssrx.pvt.registry import DEFAULT_ESTIMATOR, make_estimator
from gnssrx.pvt.settings import PvtSettings

Span = tuple[GpsTime, GpsTime]


def solve(
    epochs: Iterable[ObservationEpoch],
    navigation: NavigationData,
    estimator: str | Estimator = DEFAULT_ESTIMATOR,
    settings: PvtSettings | None = None,
    smooth: bool | None = None,
) -> Iterator[Fix]:
    """The fixes of a recording, in order of time. `estimator` is a `--pvt` name, or one that you made.

    With `smooth`, each fix also uses the epochs after it; by default the default estimator smooths, and no other.
    A bad name is refused at once. If no epoch gives a fix, the iterator raises `NoResultError` with the cause.
    """
    engine = make_estimator(estimator, settings) if isinstance(estimator, str) else estimator
    if smooth:
        require_smoother(engine, estimator if isinstance(estimator, str) else type(estimator).__name__)
    smooth = estimator == DEFAULT_ESTIMATOR if smooth is None else smooth
    return _fixes(epochs, navigation, engine, settings or PvtSettings(), smooth)


def require_smoother(engine: Estimator, name: str) -> None:
    if not isinstance(engine, Smoother):
        raise InputError(f"The estimator '{name}' cannot smooth. Choose a Kalman filter, or do not smooth.")


def _fixes(
    epochs: Iterable[ObservationEpoch],
    navigation: NavigationData,
    engine: Estimator,
    settings: PvtSettings,
    smooth: bool,
) -> Iterator[Fix]:
    reasons: Counter[str] = Counter()
    times: list[GpsTime] = []
    systems: set[str] = set()

    def watched() -> Iterator[ObservationEpoch]:
        for count, epoch in enumerate(epochs):
            times[min(count, 1) :] = [epoch.time]
            if count % 64 == 0 or not systems:
                systems.update(satellite[0] for satellite in epoch.satellites.tolist())
            yield epoch
            if engine.reason:
                reasons[engine.reason] += 1

    fixes: Iterable[Fix | None]
    if smooth and isinstance(engine, Smoother):
        fixes = engine.smooth(watched(), navigation)
    else:
        fixes = (engine.update(epoch, navigation) for epoch in watched())
    solved = False
    for fix in fixes:
        if fix is not None:
            solved = True
            yield fix
    if not times:
        names = ", ".join(SYSTEM_NAMES[system] for system in settings.systems)
        raise NoResultError(
            f"No fix: there are no observations of {names}. Check the file, and the systems chosen."
        )
    gaps = (
        []
        if settings.precise_orbits
        else _navigation_gaps(navigation, systems & set(settings.systems), times)
    )
    if not solved:
        cause = gaps[0] if gaps else f"In most epochs: {reasons.most_common(1)[0][0]}." if reasons else ""
        raise NoResultError(f"No fix. {cause}")
    for gap in gaps:
        warnings.warn(gap, DataWarning, stacklevel=2)


def _navigation_gaps(navigation: NavigationData, systems: set[str], times: list[GpsTime]) -> list[str]:
    """What to tell the user if the ephemerides are of other systems, or of another time."""
    references: dict[str, list[GpsTime]] = {}
    for satellite, records in navigation.ephemerides.items():
        if satellite[0] in systems:
            references.setdefault(satellite[0], []).extend(record.toe for record in records)
    if not references:
        names = " or ".join(SYSTEM_NAMES[system] for system in sorted(systems))
        return (
            [f"The navigation data holds no ephemeris of {names}. Give a file that does."] if systems else []
        )
    observed = min(times), max(times)
    late = {
        system: (min(toes), max(toes))
        for system, toes in sorted(references.items())
        if not all(any(abs(time - toe) <= MAX_AGE_S[system] for toe in toes) for time in observed)
    }
    if not late:
        return []
    span = min(first for first, _ in late.values()), max(last for _, last in late.values())
    overlaps = span[0] - 7200.0 <= observed[1] and observed[0] <= span[1] + 7200.0
    same_day = observed[0].calendar().date() in (span[0].calendar().date(), span[1].calendar().date())
    fault = (
        "does not cover all of the observations"
        if overlaps
        else f"is for the wrong {'hours' if same_day else 'day'}"
    )
    return [
        f"The navigation data of {', '.join(SYSTEM_NAMES[system] for system in late)} {fault}: its ephemerides run "
        f"{_describe(span)}, the observations {_describe(observed)} (GPS time). "
        f"Give the navigation file of {observed[0].calendar():%Y-%m-%d}."
    ]


def _describe(span: Span) -> str:
    return f"from {span[0].calendar():%Y-%m-%d %H:%M} to {span[1].calendar():%Y-%m-%d %H:%M}"
