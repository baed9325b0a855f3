"""Letting a worker's waits overlap: for remote granules, and for one that is slow to come."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from coincide import tuning

T = TypeVar("T")

SIDE_BY_SIDE = 6
"""Jobs on remote granules that one worker has under way. Each waits about five times as long as it works."""
_SLOTS = threading.BoundedSemaphore(SIDE_BY_SIDE)
_SLOW_S = 5.0
_SLOW_SLOT = threading.Lock()


def paced(work: Callable[[], T], is_remote: bool) -> T:
    """Run as a Dask task. One that mostly waits gives up its thread, so that the worker starts the next.

    So does one slow job at a time, or the worker could not hand over the events that it holds.
    """
    from distributed import secede

    tuning.note_job()
    if is_remote:
        with _SLOTS:
            secede()  # type: ignore[no-untyped-call]
            return work()
    outcome = Future[T]()
    threading.Thread(target=_settle, args=(outcome, work), daemon=True).start()
    while not wait([outcome], _SLOW_S).done:
        if _SLOW_SLOT.acquire(blocking=False):
            outcome.add_done_callback(lambda _: _SLOW_SLOT.release())
            secede()  # type: ignore[no-untyped-call]
            break
    return outcome.result()


def _settle(outcome: Future[T], work: Callable[[], T]) -> None:
    try:
        outcome.set_result(work())
    except BaseException as error:
        outcome.set_exception(error)
