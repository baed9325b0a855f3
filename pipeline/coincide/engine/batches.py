"""Building events on the workers, which keep them, in batches that are bounded in bytes."""

import math
import time
from bisect import bisect
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from coincide.collocation.outcomes import Status
from coincide.datasets.protocol import Job
from coincide.engine.attempts import Built, Denials, Refusal, attempt, summarise
from coincide.events import Event
from coincide.granules.granule import are_remote
from coincide.locations import AccessError
from coincide.own_process import Task
from coincide.pacing import SIDE_BY_SIDE
from coincide.progress import progress
from coincide.store.dispatch import FEW_LANES
from coincide.workers import WorkerDiedError, Workers

if TYPE_CHECKING:
    from distributed import Future

BYTES_A_WORKER = 128 << 20
"""Of a batch. As much again may be built while it is written, and twice as much among many workers."""
_MOST_EVENTS = 1000
_MOST_SECONDS = 30.0
_LEAST_AHEAD, _MOST_AHEAD = 3, 16
"""Jobs that each worker is given before their turn."""
_PATIENCE_S = 5.0
"""How long a job may hold up others that were given out after it and are done."""
_POLL_S = 0.25
_USUAL_JOB_S = 0.3


class Ready(NamedTuple):
    job: Job
    event: "Future[Any] | Event"
    built: Built


@dataclass
class _UnderWay:
    place: int
    job: Job
    event: "Future[Any] | Task[Any]"
    summary: "Future[Built | Refusal] | Task[Built | Refusal]"
    overtaken_at: float = math.inf
    outcome: Built | Refusal | None = None


class _Line:
    """Jobs under way, taken in their order, but for those that are slow enough to leave workers idle."""

    def __init__(self, workers: Workers, jobs: Sequence[Job]) -> None:
        self._workers, self._waiting = workers, deque(enumerate(jobs))
        self._in_turn, self._slow = deque[_UnderWay](), list[_UnderWay]()

    def __bool__(self) -> bool:
        return bool(self._waiting or self._in_turn or self._slow)

    @property
    def has_result_at_hand(self) -> bool:
        """Jobs are given out between such spells, since many at a time cost Dask less."""
        return bool(self._in_turn and self._in_turn[0].outcome)

    def top_up(self, count: int) -> None:
        new = [self._waiting.popleft() for _ in range(min(count - len(self._in_turn), len(self._waiting)))]
        pairs = self._workers.submit_pairs(
            [partial(attempt, job.build, job.granules) for _, job in new], summarise
        )
        self._in_turn += [_UnderWay(*one, *pair) for one, pair in zip(new, pairs, strict=True)]

    def take(self) -> _UnderWay | None:
        """None if nothing is done within a moment."""
        for at, one in enumerate(self._slow):
            if one.summary.done():
                return self._slow.pop(at)
        if self._workers.is_done((self._in_turn or self._slow)[0].summary, _POLL_S):
            if self._in_turn and not self._in_turn[0].outcome:
                found = self._workers.results_at_hand(one.summary for one in self._in_turn)
                for one, outcome in zip(self._in_turn, found, strict=False):
                    one.outcome = outcome
            return self._in_turn.popleft() if self._in_turn else self._slow.pop(0)
        now, done = time.monotonic(), 0
        for one in reversed(self._in_turn):
            if one.summary.done():
                done += 1
            elif done:
                one.overtaken_at = min(one.overtaken_at, now)
        patience_s = _PATIENCE_S if self._waiting and 2 * done >= len(self._in_turn) else _MOST_SECONDS
        while self._in_turn and now - self._in_turn[0].overtaken_at > patience_s:
            self._slow.append(self._in_turn.popleft())
        return None


def batches(
    workers: Workers, doing: str, jobs: Sequence[Job], refused: Callable[[Job, Refusal], None]
) -> Iterator[list[Ready]]:
    """The next events are built while the caller writes a batch, which is then let go. One may be empty."""
    if not jobs:
        return
    is_remote = are_remote(jobs[0].granules)
    workers.expect(len(jobs), _USUAL_JOB_S, is_remote=is_remote)
    line, denials = _Line(workers, jobs), Denials()
    batch: list[Ready] = []
    places: list[int] = []
    least = _LEAST_AHEAD + (SIDE_BY_SIDE if is_remote else 0)
    size, share, begun = 0, 0, time.monotonic()
    with progress(doing, len(jobs)) as advance:
        while line:
            is_full = size >= BYTES_A_WORKER * workers.threads or len(batch) >= _MOST_EVENTS
            is_due = is_full or time.monotonic() - begun > _MOST_SECONDS
            if is_due or not line.has_result_at_hand:
                # A large batch takes the driver and the scheduler so long that workers would run out of jobs.
                spare = share if workers.threads > FEW_LANES else 0
                line.top_up((max(least, share) + spare) * workers.threads)
            if is_due:
                yield batch
                batch.clear()
                places.clear()
                size, begun = 0, time.monotonic()
                workers.count_threads()
            if not (one := line.take()):
                continue
            if isinstance(outcome := _outcome(workers, one), Built):
                event = cast(Event, one.event.result()) if isinstance(one.event, Task) else one.event
                places.insert(at := bisect(places, one.place), one.place)
                batch.insert(at, Ready(one.job, event, outcome))
                size += outcome.description.nbytes
                share = min(_MOST_AHEAD, BYTES_A_WORKER * len(batch) // max(size, 1))
            else:
                refused(one.job, outcome)
            try:
                denials.note(outcome)
            except AccessError:
                yield batch
                raise
            advance()
        yield batch


def _outcome(workers: Workers, one: _UnderWay) -> Built | Refusal:
    try:
        return one.outcome or workers.result(one.summary)
    except WorkerDiedError as error:
        return Refusal(Status.FAILED, str(error))
