"""Spreads compiled work over the processor's cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

# Beyond this, handing the work over costs more than a further core gives.
_MOST_BY_DEFAULT = 8


def thread_count(wanted: int | None = None) -> int:
    if wanted is not None:
        return max(1, wanted)
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(available, _MOST_BY_DEFAULT)


@cache
def _pool(_process_id: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(max_workers=64, thread_name_prefix="gnssrx")


def share_out(work: Callable[[int, int], None], shares: int) -> None:
    """Call `work(share, shares)` for every share at once, and wait for all."""
    others = [_pool(os.getpid()).submit(work, share, shares) for share in range(1, shares)]
    try:
        work(0, max(shares, 1))
    finally:
        wait(others)
    for other in others:
        other.result()
