"""Names the losses that a live source has counted and filled with zeros itself, which the channels never notice."""

from collections.abc import Iterable

from gnssrx.receiver.output.status import Event
from gnssrx.sdr.conditioning.findings import Finding
from gnssrx.sdr.stream import SampleSource

_SAME_LOSS_S = 2.0
"""The longest hole that is filled, and as long again, by which the source may be ahead of the conditioner."""


class FilledLosses:
    def __init__(self, source: SampleSource) -> None:
        self._source, self._told = source, 0
        self._last_s: float | None = None

    def take_events(self) -> list[Event]:
        """One for all that was lost since the last call, timed by the latest."""
        losses = getattr(self._source, "losses", None)
        if losses is None or losses.filled == self._told:
            return []
        count, self._told, self._last_s = losses.filled - self._told, losses.filled, losses.filled_at_s
        if (time_s := losses.filled_at_s) < 0:  # among the seconds that were skipped
            return []
        message = (
            f"{count} samples were lost on their way here, at {time_s:.2f} s. Zeros were put in their place."
        )
        return [
            Event(time_s, "gap", message, {"samples": count, "length_s": count / self._source.info.rate_hz})
        ]

    def others(self, findings: Iterable[Finding]) -> list[Finding]:
        """Without the dropouts that are only those zeros."""
        return [
            each
            for each in findings
            if each.kind != "dropout"
            or self._last_s is None
            or abs(each.time_s - self._last_s) > _SAME_LOSS_S
        ]
