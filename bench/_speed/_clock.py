"""Timing."""

import time
from collections.abc import Callable, Mapping

Job = Callable[[], object]


def seconds(job: Job) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def race(jobs: Mapping[str, Job], rounds: int) -> dict[str, float]:
    """Each job's shortest time. The jobs take turns, so a busy spell slows them all alike."""
    times = [{name: seconds(job) for name, job in jobs.items()} for _ in range(rounds)]
    return {name: min(one[name] for one in times) for name in jobs}
