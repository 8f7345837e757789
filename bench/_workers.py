"""Using several cores. Kernels release the GIL, so threads are enough."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from ..phy._errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def worker_count(workers: int | None) -> int:
    """`workers`, or by default every core that this process may run on."""
    if workers is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not 1 <= workers <= 1024:
        raise InputError(f"workers must be from 1 to 1024, not {workers}")
    return workers


def ordered_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """`map` on threads that run only a little ahead of the reader, so memory stays flat.

    The reader's thread is one of them: rather than wait, it takes an item that none has begun.
    With a thread more than there are cores, it would starve, and the others would then stall.
    """
    if threads == 1:
        yield from map(function, items)
        return
    ahead: deque[tuple[_Item, Future[_Result]]] = deque()

    def take() -> _Result:
        for place, (item, future) in enumerate(list(ahead)):
            if ahead[0][1].done():
                break
            if future.cancel():
                made: Future[_Result] = Future()
                made.set_result(function(item))
                ahead[place] = item, made
        return ahead.popleft()[1].result()

    pool = ThreadPoolExecutor(threads - 1)
    try:
        for item in items:
            ahead.append((item, pool.submit(function, item)))
            if len(ahead) > threads + 1:
                yield take()
        while ahead:
            yield take()
    finally:
        pool.shutdown(cancel_futures=True)
