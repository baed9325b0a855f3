"""Building events on the workers, which keep them, in batches that are bounded in bytes."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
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
from coincide.workers import WorkerDiedError, Workers

if TYPE_CHECKING:
    from distributed import Future

BYTES_A_WORKER = 240 << 20
_MOST_EVENTS = 1000
_MOST_SECONDS = 120.0
"""A run that is killed loses no more work than this."""
_AHEAD_A_WORKER = 3
_USUAL_JOB_S = 0.3


class Ready(NamedTuple):
    job: Job
    event: "Future[Any] | Event"
    built: Built


def batches(
    workers: Workers, doing: str, jobs: Sequence[Job], refused: Callable[[Job, Refusal], None]
) -> Iterator[list[Ready]]:
    """In the jobs' order. The next events are built while the caller writes a batch, which is then let go."""
    if not jobs:
        return
    waiting = iter(jobs)
    pending: deque[tuple[Job, Any, Any]] = deque()
    batch: list[Ready] = []
    denials, size, begun = Denials(), 0, time.monotonic()
    is_remote = are_remote(jobs[0].granules)
    workers.expect(len(jobs), _USUAL_JOB_S, is_remote=is_remote)
    ahead = _AHEAD_A_WORKER + (SIDE_BY_SIDE if is_remote else 0)
    with progress(doing, len(jobs)) as advance:
        for _ in jobs:
            for job in islice(waiting, max(0, ahead * workers.threads - len(pending))):
                event = workers.submit(partial(attempt, job.build, job.granules), name="build")
                pending.append((job, event, workers.then(summarise, event, name="describe")))
            job, event, summary = pending.popleft()
            outcome = _outcome(workers, summary)
            if isinstance(outcome, Built):
                batch.append(
                    Ready(job, cast(Event, event.result()) if isinstance(event, Task) else event, outcome)
                )
                size += outcome.description.nbytes
            else:
                refused(job, outcome)
            try:
                denials.note(outcome)
            except AccessError:
                yield batch
                raise
            is_full = size >= BYTES_A_WORKER * workers.threads or len(batch) >= _MOST_EVENTS
            if is_full or time.monotonic() - begun > _MOST_SECONDS:
                yield batch
                batch.clear()
                size, begun = 0, time.monotonic()
                workers.count_threads()
            advance()
        yield batch


def _outcome(workers: Workers, summary: "Future[Built | Refusal] | Task[Built | Refusal]") -> Built | Refusal:
    try:
        return workers.result(summary)
    except WorkerDiedError as error:
        return Refusal(Status.FAILED, str(error))
