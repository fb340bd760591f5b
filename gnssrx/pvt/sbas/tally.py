"""What SBAS did for the fixes of a run, in one line."""

from collections import Counter

from gnssrx.core.fix import Fix
from gnssrx.core.systems import SYSTEMS

LEFT_OUT = "not used, since --no-sbas, a base, --ppp and precise orbits each leave it out."


class SbasTally:
    def __init__(self) -> None:
        self._used = 0
        self._providers: dict[str, str] = {}
        self._reasons, self._unsafe = Counter[str](), set[str]()

    def add(self, fix: Fix) -> None:
        if (status := fix.sbas) is None:
            return
        self._unsafe.update(status.unsafe)
        if status.reason:
            self._reasons[status.reason] += 1
        else:
            self._used += 1
            self._providers[status.satellite] = status.provider

    def __str__(self) -> str:
        if not (self._used or self._reasons):
            return LEFT_OUT
        parts = []
        if self._used:
            sources = (
                f"PRN {int(name[1:]) + SYSTEMS['S'].prn_offset}" + f" ({provider})" * bool(provider)
                for name, provider in self._providers.items()
            )
            parts.append(f"{self._used} fixes corrected by {' and '.join(sources)}.")
        if self._reasons:
            mostly = "mostly " * (len(self._reasons) > 1)
            lead = (
                f"For {self._reasons.total()} others, {mostly}"
                if self._used
                else f"not used, {mostly}because "
            )
            parts.append(f"{lead}{self._reasons.most_common(1)[0][0]}.")
        if self._unsafe:
            parts.append(f"It said 'do not use' of {' '.join(sorted(self._unsafe))}.")
        return " ".join(parts)
