"""The tracking history as named columns, and tracking.csv, which keeps one row a second for each channel."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnssrx.formats.growing_file import GrowingFile
from gnssrx.receiver.output.status import Update
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.state import LOG

TRACKING = "tracking.csv"
_FORMATS = {
    "time_s": "%.9f",
    "satellite": "%s",
    "signal": "%s",
    "is_locked": "%d",
    "cn0_dbhz": "%.1f",
    "doppler_hz": "%.2f",
    "code_phase_chips": "%.4f",
    "carrier_phase_cycles": "%.3f",
    "prompt_i": "%.2f",
    "prompt_q": "%.2f",
    "phase_error_cycles": "%.4f",
    "code_error_chips": "%.4f",
}
TRACKING_COLUMNS = tuple(_FORMATS)
_ROW = ",".join(_FORMATS.values()) + "\n"
# Steps end close to whole and half seconds, so the seconds are parted well away from those.
_LEAD_S = 0.25
_ROWS_A_BATCH = 100


class LoopUpdates(NamedTuple):
    """Some rows of one channel's log, with the rate and the start of its band."""

    transmission: Transmission
    log: NDArray[np.void]
    rate_hz: float
    start_s: float


def loop_updates(update: Update) -> list[LoopUpdates]:
    return [
        LoopUpdates(each.channel.transmission, each.log, *update._stream_of(each.channel.transmission))
        for each in update._outputs
        if len(each.log)
    ]


def tracking_columns(pieces: Sequence[LoopUpdates]) -> list[NDArray[Any]]:
    """As `TRACKING_COLUMNS` names them."""
    log = np.frombuffer(b"".join([each.log.tobytes() for each in pieces]), LOG)
    counts = [len(each.log) for each in pieces]

    def repeated(values: list[Any], kind: type) -> NDArray[Any]:
        return np.repeat(np.array(values, kind), counts)

    return [
        repeated([each.start_s for each in pieces], float)
        + log["sample"] / repeated([each.rate_hz for each in pieces], float),
        repeated([each.transmission.label for each in pieces], object),
        repeated([each.transmission.signal.name for each in pieces], object),
        log["is_locked"],
        log["cn0_dbhz"],
        log["doppler_hz"],
        log["code_periods"] * repeated([each.transmission.signal.code_length for each in pieces], int),
        log["carrier_cycles"],
        log["prompt"].real,
        log["prompt"].imag,
        log["phase_error_cycles"],
        log["code_error_chips"],
    ]


class EverySecond:
    """Picks one loop update of each channel for each second of signal."""

    def __init__(self) -> None:
        self._seconds: dict[Transmission, float] = {}

    def pick(self, update: Update) -> list[LoopUpdates]:
        picked = []
        for sent, log, rate_hz, start_s in loop_updates(update):
            second = (int(log["sample"][-1]) / rate_hz + _LEAD_S) // 1
            if second != self._seconds.get(sent):
                self._seconds[sent] = second
                last = np.frombuffer(
                    log[-1:].tobytes(), LOG
                )  # a copy, in a tenth of the time that `copy` takes
                picked.append(LoopUpdates(sent, last, rate_hz, start_s))
        return picked


class TrackingWriter(GrowingFile):
    def __init__(self, path: str | Path) -> None:
        self._every_second = EverySecond()
        self._waiting: list[LoopUpdates] = []
        super().__init__(path, ",".join(TRACKING_COLUMNS) + "\n")

    def write(self, update: Update) -> None:
        self._waiting += self._every_second.pick(update)
        if len(self._waiting) >= _ROWS_A_BATCH:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        if waiting:
            rows = zip(*(column.tolist() for column in tracking_columns(waiting)), strict=True)
            self.append("".join([_ROW % row for row in rows]))

    def close(self) -> None:
        try:
            self._flush()
        finally:
            super().close()
