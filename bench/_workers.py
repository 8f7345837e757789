"""How many cores a job may use."""

import os

from ..phy._errors import InputError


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
