"""Threads over kernels that release the GIL."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

_ROWS_WORTH_A_THREAD = 20_000


def core_count() -> int:
    """Cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_slices(count: int, work: Callable[[int, int], object]) -> None:
    """Call ``work(first, last)`` on slices that cover ``count`` rows, one slice to a core."""
    threads = min(core_count(), count // _ROWS_WORTH_A_THREAD)
    if threads < 2:
        work(0, count)
        return
    edges = [count * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        for future in [pool.submit(work, *edge) for edge in pairwise(edges)]:
            future.result()
