"""Letting a worker's waits for remote granules overlap."""

import threading
from collections.abc import Callable
from typing import TypeVar

from coincide import tuning

T = TypeVar("T")

SIDE_BY_SIDE = 6
"""Jobs on remote granules that one worker has under way. Each waits about five times as long as it works."""
_SLOTS = threading.BoundedSemaphore(SIDE_BY_SIDE)


def paced(work: Callable[[], T], is_remote: bool) -> T:
    """Run as a Dask task. One that mostly waits gives up its thread, so that the worker starts the next."""
    from distributed import secede

    tuning.note_job()
    if not is_remote:
        return work()
    with _SLOTS:
        secede()  # type: ignore[no-untyped-call]
        return work()
