"""What SBAS did for the fixes of a run, in one line."""

from collections import Counter

from gnssrx.core.fix import Fix
from gnssrx.core.systems import SYSTEMS

LEFT_OUT = "not used, since --no-sbas, a base, --ppp and precise orbits each leave it out."


class SbasTally:
    def __init__(self) -> None:
        self._used = self._gridded = 0
        self._providers: dict[str, str] = {}
        self._reasons, self._unsafe = Counter[str](), set[str]()

    def add(self, fix: Fix) -> None:
        if (status := fix.sbas) is None:
            return
        self._unsafe.update(status.unsafe)
        if status.reason:
            self._reasons[status.reason] += 1
        if status.satellite:
            self._used += not status.reason
            self._gridded += bool(status.reason)
            self._providers[status.satellite] = status.provider

    def __str__(self) -> str:
        if not (self._used or self._reasons):
            return LEFT_OUT
        sources = " and ".join(
            f"PRN {int(name[1:]) + SYSTEMS['S'].prn_offset}" + f" ({provider})" * bool(provider)
            for name, provider in self._providers.items()
        )
        in_part = f", and {self._gridded} only in part" * bool(self._gridded)
        parts = [f"{sources} corrected {self._used} fixes{in_part}." if sources else "not used."]
        if self._reasons:
            reason, count = self._reasons.most_common(1)[0]
            share = "all" if count == self._reasons.total() else f"{count} of the"
            parts.append(
                f"For {share} {self._reasons.total()} {'others' if self._used else 'fixes'}, {reason}."
            )
        if self._unsafe:
            parts.append(f"It said 'do not use' of {' '.join(sorted(self._unsafe))}.")
        return " ".join(parts)
