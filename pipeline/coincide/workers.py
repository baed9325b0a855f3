"""Who does a command's work: the caller's Dask workers, a scheduler's, or local ones started when needed.

Unless the caller names workers, this process does whatever it can finish before a cluster would have started.
"""

import logging
import math
import operator
import os
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from multiprocessing import resource_tracker
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self, TypeVar

from coincide.errors import CoincideError, UsageError
from coincide.locations import redact
from coincide.own_process import OwnProcess, Task
from coincide.pacing import SIDE_BY_SIDE, paced

if TYPE_CHECKING:
    from distributed import Client, Future

logger = logging.getLogger(__name__)
T = TypeVar("T")
U = TypeVar("U")

_TIMEOUT = "COINCIDE_CLUSTER_TIMEOUT"
_MOST_LOCAL_WORKERS = 256
_WORKER_BYTES = 3 << 29
"""Dask pauses a worker at four fifths of its share, and one that has every product takes nearly 1 GB."""
_WORTH_A_CLUSTER_S = 10.0
"""Two workers save half of this, which is about what they take to start and stop."""
_LESS_WATCHING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.admin.low-level-log-length": 10,
}
"""Dask's watch on itself takes a twentieth of a core, and keeps each connection's last 1,000 messages.

Its profiler can also freeze Python 3.11 (CPython's gh-106883).
"""


class ClusterError(CoincideError):
    """There is no scheduler or no worker, so nothing more can be done."""


class WorkerDiedError(CoincideError):
    """One task killed every worker that tried it. Others can go on."""


@dataclass(frozen=True)
class _Call:
    work: Callable[[], Any]
    is_remote: bool

    def __call__(self) -> Any:
        return paced(self.work, self.is_remote)

    def __dask_tokenize__(self) -> str:
        """Or Dask would hash all that the work refers to."""
        return uuid.uuid4().hex


class Workers:
    """A context manager that closes what it started, and never the caller's client."""

    def __init__(
        self, client: "Client | None" = None, scheduler: str | None = None, count: int | None = None
    ) -> None:
        if sum(given is not None for given in (client, scheduler, count)) > 1:
            raise UsageError("Give only one of --workers and --scheduler (or, in Python, client).")
        if count is not None and not 1 <= count <= _MOST_LOCAL_WORKERS:
            raise UsageError(f"--workers is {count}. Give a number from 1 to {_MOST_LOCAL_WORKERS}.")
        if client is None and count is None:
            scheduler = scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS") or None
        self._client, self._scheduler, self._count = client, scheduler, count
        self._timeout_s = _timeout_s()
        self._stack = ExitStack()
        self._threads = 0
        self._here: OwnProcess | None = None
        self._is_remote = False
        self.most_by_default = _MOST_LOCAL_WORKERS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def is_given(self) -> bool:
        """Whether the caller named a cluster or a number of workers."""
        return (self._client, self._scheduler, self._count) != (None, None, None)

    @property
    def client(self) -> "Client":
        if self._client is None:
            self._client = self._connect(self._scheduler) if self._scheduler else self._start()
        return self._client

    @property
    def client_if_any(self) -> "Client | None":
        return self._client

    def expect(self, count: int, seconds_each: float, *, is_remote: bool = False) -> None:
        """Say how many calls are to be submitted, their usual CPU time, and whether they mostly wait."""
        self._is_remote = is_remote
        if not self.is_given:
            threads = SIDE_BY_SIDE if is_remote else 1
            self._here = self._stack.enter_context(OwnProcess(count, seconds_each, threads))

    @property
    def _works_here(self) -> bool:
        return (
            self._client is None and self._here is not None and self._here.seconds_left < _WORTH_A_CLUSTER_S
        )

    @property
    def threads(self) -> int:
        """How many tasks can run at once, as last counted."""
        return 1 if self._works_here else self._threads or self.count_threads()

    def count_threads(self) -> int:
        """Waits for a worker if there is none."""
        if self._works_here:
            return 1
        deadline = time.monotonic() + self._timeout_s
        while not (threads := sum(self._ask(self.client.nthreads).values())):
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The Dask scheduler has had no worker for {self._timeout_s:g} s. Start one with "
                    f"`dask worker ADDRESS`, or set {_TIMEOUT} to wait longer, then repeat this command."
                )
            time.sleep(0.2)
        self._threads = int(threads)
        return self._threads

    def submit(self, call: Callable[[], T]) -> "Future[T] | Task[T]":
        if self._here and self._works_here:
            return self._here.submit(call)
        return self._map("coincide", operator.call, [_Call(call, self._is_remote)])[0]

    def submit_pairs(
        self, calls: Sequence[Callable[[], T]], then: Callable[[T], U]
    ) -> list[tuple["Future[T] | Task[T]", "Future[U] | Task[U]"]]:
        """Each call, and another on its result, where that is. The calls start in this order."""
        pairs: list[tuple[Future[T] | Task[T], Future[U] | Task[U]]] = []
        while len(pairs) < len(calls) and self._here and self._works_here:
            task = self._here.submit(calls[len(pairs)])
            pairs.append((task, self._here.then(then, task)))
        if rest := [_Call(call, self._is_remote) for call in calls[len(pairs) :]]:
            firsts = self._map("build", operator.call, rest)
            pairs += zip(firsts, self._map("describe", then, firsts, priority=1), strict=True)
        return pairs

    def _map(
        self, name: str, call: Callable[..., T], items: list[Any], priority: int = 0
    ) -> list["Future[T]"]:
        keys = [f"{name}-{uuid.uuid4().hex}" for _ in items]
        return list(self._ask(self.client.map, call, items, key=keys, priority=priority, fifo_timeout=0))

    def is_done(self, future: "Future[Any] | Task[Any]", within_s: float) -> bool:
        """Raises if the workers or their scheduler are gone."""
        if not future.done():
            with suppress(TimeoutError, CancelledError, OSError):
                future.exception(timeout=within_s)
            if not future.done() and not isinstance(future, Task):
                self.count_threads()
        return future.done()

    def results_at_hand(self, futures: Iterable["Future[T] | Task[T]"]) -> list[T]:
        """Those of the first that have finished, in one round trip. Any trouble is left to `result`."""
        done = list(takewhile(lambda one: not isinstance(one, Task) and one.status == "finished", futures))
        with suppress(Exception):
            if len(done) > 1:
                gather = partial(self.client.gather, done, asynchronous=True)
                return list(self.client.sync(gather, callback_timeout=5))  # type: ignore[no-untyped-call]
        return []

    def result(self, future: "Future[T] | Task[T]") -> T:
        """Waits as long as there are workers."""
        if isinstance(future, Task):
            return future.result()
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=5)
            except TimeoutError:
                if future.status == "error":
                    raise
                self.count_threads()
            except KilledWorker:
                raise WorkerDiedError(
                    "every worker that tried it died, most likely for lack of memory; give each 2 GB"
                ) from None
            except (CancelledError, OSError):
                if future.status == "error":
                    raise
                raise _lost() from None

    def _ask(self, call: Callable[..., Any], *args: Any, **options: Any) -> Any:
        if self.client.status != "running":
            raise _lost()
        try:
            return call(*args, **options)
        except OSError:
            raise _lost() from None

    def _connect(self, address: str) -> "Client":
        import dask
        from distributed import Client
        from distributed.utils import silence_logging_cmgr

        self._stack.enter_context(dask.config.set(_LESS_WATCHING))
        # Dask logs a lost connection with a traceback, and we say it in a line.
        self._stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        try:
            client = Client(address, timeout=self._timeout_s, set_as_default=False)  # type: ignore[no-untyped-call]
        except OSError:
            raise ClusterError(
                f"No Dask scheduler answered at {redact(address)} within {self._timeout_s:g} s. Check the "
                f"address, or set {_TIMEOUT} to wait longer."
            ) from None
        except ValueError:
            raise UsageError(
                f"{redact(address)} is no scheduler address. Write it like tcp://host:8786."
            ) from None
        self._stack.callback(client.close, timeout=5)
        return client

    def _start(self) -> "Client":
        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster
        from distributed.system import MEMORY_LIMIT

        count = self._count or max(1, min(self.most_by_default, CPU_COUNT, MEMORY_LIMIT // _WORKER_BYTES))
        logger.info("Starting %d local worker%s.", count, "" if count == 1 else "s")
        self._stack.enter_context(dask.config.set(_LESS_WATCHING))
        with _interrupts_held():
            cluster = LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=count,
                threads_per_worker=1,
                preload=["coincide.tuning"],
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=self._stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)),
                silence_logs=logging.CRITICAL,
            )
            self._stack.enter_context(cluster)
            client: Client = self._stack.enter_context(Client(cluster, set_as_default=False))  # type: ignore[no-untyped-call]
        return client


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal's job. Those started here never see it, and we stop them."""
    resource_tracker.ensure_running()  # Starting it would lift the block.
    held: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT):
            handler = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
            stack.callback(signal.signal, signal.SIGINT, handler)
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if held:
        signal.raise_signal(signal.SIGINT)


def in_order(
    workers: Workers, calls: Iterable[Callable[[], T]], at_once: int = 1
) -> Iterator[T | WorkerDiedError]:
    """Each call's result, which should be small. A worker is sent `at_once` calls, and a few to spare."""
    pending: deque[Future[T] | Task[T]] = deque()

    def oldest() -> T | WorkerDiedError:
        try:
            return workers.result(pending.popleft())
        except WorkerDiedError as error:
            return error

    for call in calls:
        pending.append(workers.submit(call))
        if len(pending) >= (at_once + 3) * workers.threads:
            yield oldest()
    while pending:
        yield oldest()


def _lost() -> ClusterError:
    return ClusterError(
        "The Dask scheduler was lost. What was committed is kept: start it again, then repeat this command."
    )


def _timeout_s() -> float:
    text = os.environ.get(_TIMEOUT) or "120"
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise UsageError(f"{_TIMEOUT} is {text!r}. Set it to a number of seconds.")
    return seconds
