"""Running kernels that release the GIL on several cores."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from selenodesy._threads import core_count

_MOST_THREADS = 8  # the kernels are bound by memory beyond this
_WORK_WORTH_A_THREAD = 500_000  # array elements


def thread_count(work: int) -> int:
    """How many threads suit a job that touches this many array elements: a power of two."""
    useful = max(1, min(core_count(), _MOST_THREADS, work // _WORK_WORTH_A_THREAD))
    return 1 << (useful.bit_length() - 1)


def on_threads(task: Callable[[int, int], object], work: int) -> None:
    """Call ``task(thread, threads)`` once on each thread."""
    threads = thread_count(work)
    if threads == 1:
        task(0, 1)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(task, range(threads), [threads] * threads))


def on_ranges(task: Callable[[int, int], object], count: int, work: int) -> None:
    """Call ``task(begin, end)`` on equal shares of ``range(count)``, one a thread."""
    on_threads(lambda i, threads: task(count * i // threads, count * (i + 1) // threads), work)
