"""The C/N0 of one signal's satellites, against the best that each had before.

A rise proves nothing, since a fade or a jammer may have ended. It makes other signs count.
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gnssrx.signals.signal import Transmission

# Two signals of equal power in any phase give 3 dB on average, and echoes 3 dB down on every satellite 1.8 dB less
# the noise that they add.
_RISE_DB, _BACK_DB, _FADED_DB = 1.8, 0.8, -5.0
# One satellite that comes out from behind a wall must not speak for all.
_MOST_RATIO = 3.0
_LEARNING_STEPS = 5
# A satellite gains and loses power with its elevation, far more slowly than this.
_RISING_DBPS, _SETTING_DBPS = 0.02, 0.005
# From under a roof, where even the best satellite is below the first, a rise up to the second is only the open sky.
_ROOFED_DBHZ, _OPEN_SKY_DBHZ = 38.0, 51.0
_SHARED_CHANGE_DB, _OWN_CHANGE_DB, _RECENT_GAIN = 0.3, 2.5, 0.2
LEAST_SATELLITES = 3
NOTICE_S = 1.0
"""A change shows in C/N0 within this time."""


class Rise(NamedTuple):
    usual_s: float
    """When the power was last as usual. A blockage may lie between."""
    noticed_s: float
    size_db: float


@dataclass(slots=True)
class _Level:
    best_dbhz: float
    recent_dbhz: float
    seen_s: float
    steps: int = 0


class PowerWatch:
    def __init__(self) -> None:
        self.rise: Rise | None = None
        """The one that stands now."""
        self.has_changed = False
        """Most satellites differ a little from the last few seconds, or one much."""
        self.change_db = 0.0
        """The median of that difference."""
        self.usual_s = 0.0
        """When the signals were last neither faded nor raised."""
        self.is_in_doubt = False
        """While this is set, a rise does not become the usual power with time."""
        self._levels: dict[Transmission, _Level] = {}

    def update(self, cn0_dbhz: Mapping[Transmission, float], now_s: float) -> None:
        rising_dbps = 0.0 if self.is_in_doubt else _RISING_DBPS
        changes_db, ratios, best_dbhz = [], [], 0.0
        for sent, now_dbhz in cn0_dbhz.items():
            level = self._levels.get(sent) or self._levels.setdefault(sent, _Level(now_dbhz, now_dbhz, now_s))
            level.steps, step_s, level.seen_s = level.steps + 1, now_s - level.seen_s, now_s
            level.best_dbhz += min(
                max(now_dbhz - level.best_dbhz, -_SETTING_DBPS * step_s), rising_dbps * step_s
            )
            change_db, over_db = now_dbhz - level.recent_dbhz, now_dbhz - level.best_dbhz
            level.recent_dbhz += max(_RECENT_GAIN, 1 / level.steps) * change_db
            if level.steps <= _LEARNING_STEPS:
                level.best_dbhz = level.recent_dbhz
                continue
            changes_db.append(change_db)
            ratios.append(10 ** (over_db / 10))
            best_dbhz = max(best_dbhz, level.best_dbhz)
        if len(ratios) < LEAST_SATELLITES:
            self.has_changed, self.change_db = False, 0.0
            return
        self.change_db = statistics.median(changes_db)
        self.has_changed = (
            abs(self.change_db) > _SHARED_CHANGE_DB or max(map(abs, changes_db)) > _OWN_CHANGE_DB
        )
        shared_db = 10 * math.log10(sum(min(each, _MOST_RATIO) for each in ratios) / len(ratios))
        if shared_db > _RISE_DB:
            if best_dbhz < _ROOFED_DBHZ and max(cn0_dbhz.values()) < _OPEN_SKY_DBHZ:
                self._levels.clear()
                return
            size_db = 10 * math.log10(statistics.fmean(ratios))
            rise = self.rise or Rise(self.usual_s, now_s, size_db)
            self.rise = rise._replace(size_db=max(rise.size_db, size_db))
        elif _FADED_DB < shared_db < _BACK_DB:
            self.rise, self.usual_s = None, now_s
