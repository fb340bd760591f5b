"""The --uwb options of `gnssrx solve`."""

from typing import Any

from gnssrx.cli._solve_plan import SolvePlan


def uwb_options(command: Any) -> Any:
    return command


def take_uwb_options(options: dict[str, Any], plan: SolvePlan) -> None:
    return
