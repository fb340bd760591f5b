"""Writes a log's observations as RINEX."""

import warnings
from pathlib import Path

import numpy as np

from gnssrx.core.errors import NoResultError
from gnssrx.formats.logs.receiver_log import ReceiverLog
from gnssrx.formats.rinex.writer import ObservationWriter


def write_observations(path: Path, log: ReceiverLog, version: int = 3) -> int:
    """Gives the count of epochs. The log is read twice, since the header must list its signals."""
    signals: set[str] = set()
    with warnings.catch_warnings(action="ignore"):
        for epoch in log:
            signals.update(np.char.add(epoch.satellites.astype("U1"), epoch.codes).tolist())
    if not signals:
        raise NoResultError(f"{log.name} holds no observations that can be used. Check the file.")
    codes: dict[str, list[str]] = {}
    for signal in sorted(signals):
        codes.setdefault(signal[0], []).append(signal[1:])
    count = 0
    with ObservationWriter(path, codes, version=version, antenna=log.header.antenna) as writer:
        if stated := log.position():
            writer.set_position(stated.ecef_m)
        for epoch in log:
            writer.write(epoch)
            count += 1
    return count
