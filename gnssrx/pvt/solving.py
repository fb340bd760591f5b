"""From a stream of epochs to a stream of fixes."""

import statistics
import warnings
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gnssrx.core.errors import DataWarning, InputError, NoResultError
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.coverage import navigation_gaps
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimator import Aided, Estimator, Smoother
from gnssrx.pvt.model.ionosphere import ionosphere_complaints
from gnssrx.pvt.registry import DEFAULT_ESTIMATOR, make_estimator
from gnssrx.pvt.settings import PvtSettings

if TYPE_CHECKING:
    from gnssrx.pvt.factors.factor import Factor

_LONGEST_OUTAGE_S, _LEAST_INTERVAL_S = 600.0, 0.01
_RECENT_EPOCHS = 9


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
    if isinstance(engine, Aided) and engine.factors:
        epochs = _bridged(epochs, engine.factors)
    return _fixes(epochs, navigation, engine, settings or getattr(engine, "settings", PvtSettings()), smooth)


def require_smoother(engine: Estimator, name: str) -> None:
    if not isinstance(engine, Smoother):
        raise InputError(f"The estimator '{name}' cannot smooth. Choose a Kalman filter, or do not smooth.")


def _bridged(epochs: Iterable[ObservationEpoch], factors: "Sequence[Factor]") -> Iterator[ObservationEpoch]:
    """The epochs, and empty ones at their usual rate where some are missing that a factor can solve."""
    last, intervals_s = None, deque[float](maxlen=_RECENT_EPOCHS)
    for epoch in epochs:
        if last is not None and (gap_s := epoch.time - last.time) > 0:
            intervals_s.append(gap_s)
            step_s = gap_s / max(round(gap_s / max(statistics.median_low(intervals_s), _LEAST_INTERVAL_S)), 1)
            for after_s in np.arange(step_s, min(gap_s, _LONGEST_OUTAGE_S) - step_s / 2, step_s).tolist():
                if any(factor.covers(last.time + after_s) for factor in factors):
                    yield replace(last.select(np.zeros(0, dtype=np.intp)), time=last.time + after_s)
        yield (last := epoch)
    for factor in factors:
        for complaint in factor.complaints():
            warnings.warn(complaint, DataWarning, stacklevel=2)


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
    models: set[str] = set()
    for fix in fixes:
        if fix is not None:
            models.add(fix.ionosphere)
            yield fix
    if not times:
        names = ", ".join(SYSTEMS[system].name for system in settings.systems)
        raise NoResultError(
            f"No fix: there are no observations of {names}. Check the file, and the systems chosen."
        )
    if precise := settings.precise_orbits:
        gaps = precise.complaints(min(times), max(times), uses_phase_biases=False)
    else:
        gaps = navigation_gaps(navigation, systems & set(settings.systems), times)
    if not models:
        cause = gaps[0] if gaps else f"In most epochs: {reasons.most_common(1)[0][0]}." if reasons else ""
        raise NoResultError(f"No fix. {cause}")
    for gap in gaps + ionosphere_complaints(settings, navigation, min(times), max(times), models):
        warnings.warn(gap, DataWarning, stacklevel=2)
