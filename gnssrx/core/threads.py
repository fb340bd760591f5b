"""Spreads compiled work over the processor's cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

from gnssrx.core.jit import intrinsic

# Beyond this, handing the work over costs more than a further core gives.
_MOST_BY_DEFAULT = 8

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_count(wanted: int | None = None) -> int:
    if wanted is not None:
        return max(1, wanted)
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(available, _MOST_BY_DEFAULT)


@cache
def _pool(_process_id: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(max_workers=64, thread_name_prefix="gnssrx")


def share_out(work: Callable[[int, int], object], shares: int) -> None:
    """Call `work(share, shares)` for every share at once, and wait for all."""
    start_sharing(work, shares)()


def map_shared(function: Callable[[_Item], _Result], items: Sequence[_Item], threads: int) -> list[_Result]:
    """`function` of each item, in their order. A thread that is free takes the next item."""
    results: dict[int, _Result] = {}
    waiting = iter(range(len(items)))

    def work(_share: int, _shares: int) -> None:
        for place in waiting:
            results[place] = function(items[place])

    share_out(work, min(threads, len(items), _MOST_BY_DEFAULT))
    return [results[place] for place in range(len(items))]


def start_sharing(work: Callable[[int, int], object], shares: int) -> Callable[[], None]:
    """Start all shares but the first on other threads. What it returns does the first, and waits for the rest."""
    others = [_pool(os.getpid()).submit(work, share, shares) for share in range(1, shares)]

    def finish() -> None:
        try:
            work(0, max(shares, 1))
        finally:
            wait(others)
        for other in others:
            other.result()

    return finish


@intrinsic
def fetch_and_add(_typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    """In a kernel: `counters[index]`, which it raises in the same step.

    A thread that sees the new value also sees all that was written before it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(start, [arguments[1]]), arguments[2], "acq_rel")

    return counters.dtype(counters, counters.dtype, counters.dtype), generate
