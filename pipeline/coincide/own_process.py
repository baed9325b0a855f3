"""Work that is done in this process, and how long the rest of it would take."""

import time
from collections.abc import Callable
from concurrent.futures import Future as Task
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

__all__ = ["OwnProcess", "Task"]

T = TypeVar("T")
U = TypeVar("U")


class OwnProcess:
    def __init__(self, count: int, seconds_each: float, threads: int) -> None:
        self._left, self._pool = count, ThreadPoolExecutor(threads)
        self._seconds = [seconds_each]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    @property
    def seconds_left(self) -> float:
        """Of CPU, for the calls still to come, by the latest two: the first also pays for imports."""
        return self._left * min(self._seconds[-2:])

    def submit(self, call: Callable[[], T]) -> Task[T]:
        def timed() -> T:
            begun = time.thread_time()
            try:
                return call()
            finally:
                self._seconds.append(time.thread_time() - begun)

        self._left -= 1
        return self._pool.submit(timed)

    def then(self, call: Callable[[T], U], earlier: Task[T]) -> Task[U]:
        return self._pool.submit(lambda: call(earlier.result()))
