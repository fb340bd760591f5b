"""How a run is getting on: its length, its load and what its sources have lost."""

import time
from collections.abc import Sequence

from gnssrx.sdr.stream import Losses, SampleSource

_AVERAGED_S = 2.0


class Health:
    def __init__(self, sources: Sequence[SampleSource]) -> None:
        self._sources = sources
        infos = [each.info for each in sources]
        lengths_s = [info.sample_count / info.rate_hz for info in infos if info.sample_count]
        self.total_s = max(lengths_s) if len(lengths_s) == len(infos) else None
        self.load = 0.0
        """Seconds of CPU time for each second of signal."""
        self._cpu_s, self._time_s = time.process_time(), 0.0

    def advance(self, time_s: float) -> None:
        """To the signal time that has been processed."""
        if time_s - self._time_s >= _AVERAGED_S or not self._time_s:
            cpu_s = time.process_time()
            self.load = (cpu_s - self._cpu_s) / max(time_s - self._time_s, 1e-3)
            self._cpu_s, self._time_s = cpu_s, time_s

    @property
    def losses(self) -> Losses | None:
        """None unless the source is live. A radio's channels all lose the same."""
        return getattr(self._sources[0], "losses", None)
