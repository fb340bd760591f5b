"""A solution of observations that is about to be made and written. Each group of options adds its part."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from gnssrx.cli._pvt_options import PvtChoices

if TYPE_CHECKING:
    from gnssrx.core.fix import Fix
    from gnssrx.core.observations import ObservationEpoch
    from gnssrx.core.results import Results
    from gnssrx.formats.logs.opening import Observations
    from gnssrx.pvt.estimator import Estimator

    Epochs = Iterable[ObservationEpoch]

_BATCH_FIXES, _BATCH_S = 128, 0.2


@dataclass
class SolvePlan:
    rover: Observations
    out: Path
    choices: PvtChoices
    smooth: bool
    inputs: list[Path]
    """Never overwritten."""
    stack: ExitStack
    """Closed when the last fix is out."""
    overwrite: bool = False
    more_files: list[str] = field(default_factory=list)
    """The names of its outputs besides the fixes."""
    source: str = ""
    """What the tracks are named after, if not the rover's file."""
    estimator: Estimator | None = None
    mark: Callable[[Fix], Fix] | None = None
    """Adds alerts to each fix before it is written."""
    fix_listeners: list[Callable[[Fix], None]] = field(default_factory=list)
    """Each is given every fix, once that is written."""
    closing_lines: list[Callable[[], str]] = field(default_factory=list)
    """Each is called at the end; what it returns is printed, and noted in the report."""

    @cached_property
    def results(self) -> Results:
        """Ask for it only when every group of options has added its inputs and its files."""
        from gnssrx.core.results import Results
        from gnssrx.formats.tracks.outputs import FIX_FILES

        names = [*FIX_FILES, *self.more_files]
        return self.stack.enter_context(Results(self.out, names, self.inputs, self.overwrite))

    def carry_out(self, epochs: Epochs) -> list[str]:
        """Solve the rover's epochs, write the fixes, and give the closing lines."""
        from gnssrx.formats.tracks.outputs import FixOutputs
        from gnssrx.pvt.solving import solve

        assert self.estimator is not None
        results = self.results  # an input among the outputs is refused before any work
        fixes = solve(epochs, self.choices.navigation, self.estimator, self.choices.settings, self.smooth)
        if self.mark is not None:
            fixes = map(self.mark, fixes)
        first = next(fixes)  # with no fix at all, no file is made
        with FixOutputs(results, source=self.source or self.rover.paths[0]) as outputs:
            # A live rover's next epoch may be long in coming, so its fixes do not wait for each other.
            most = 1 if self.rover.is_live else _BATCH_FIXES
            for batch in _batches(itertools.chain([first], fixes), most):
                outputs.write(*batch)
                for fix, listener in itertools.product(batch, self.fix_listeners):
                    listener(fix)
        return [text for line in self.closing_lines if (text := line())]


def _batches(fixes: Iterable[Fix], most: int) -> Iterator[list[Fix]]:
    """Writing many fixes at a time is twice as quick. Those made before an error or Ctrl-C are handed on too."""
    batch: list[Fix] = []
    due_s = 0.0
    try:
        for fix in fixes:
            batch.append(fix)
            if len(batch) == most or time.monotonic() > due_s:
                full, batch, due_s = batch, [], time.monotonic() + _BATCH_S
                yield full
    except (Exception, KeyboardInterrupt):
        yield batch
        raise
    yield batch
