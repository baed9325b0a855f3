"""``run --dry-run``: the plan, and its cost as a few of its jobs show it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from coincide.datasets.protocol import Job
from coincide.engine.attempts import Denials, Refusal, attempt
from coincide.engine.inputs import Inputs
from coincide.engine.planning import Plan
from coincide.engine.report import Report
from coincide.engine.reusing import Reuse
from coincide.events import Event
from coincide.granules import blobs
from coincide.progress import progress
from coincide.store.metadata import ZSTD_LEVEL
from coincide.workers import Workers

_TRIED = 6


class Cost(NamedTuple):
    read_bytes: float
    stored_bytes: float


@dataclass(frozen=True)
class Rehearsal:
    new: list[str]
    late: list[str]
    tried: int
    cost: Cost
    report: Report


def rehearse(inputs: Inputs, workers: Workers, index_url: str, allow_partial: bool) -> Rehearsal:
    """The index keeps what finding the crossings has learnt, so the run itself need not learn it again."""
    plan, stored = Plan.make(inputs, workers, index_url, allow_partial), inputs.existing or _NoStore()
    if inputs.reused:
        reuse = Reuse(plan, inputs.reused, inputs.existing)
        kinds = plan.new_jobs(reuse.known), plan.late_jobs(reuse.known)
        plan.report.already_stored, plan.report.copied = reuse.already_stored, len(reuse.copies)
        plan.report.outdated = [*map(str, reuse.still_outdated)]
    else:
        kinds = plan.new_jobs(stored), plan.late_jobs(stored)
        if inputs.existing:
            plan.report.outdated = [
                *map(str, plan.outdated(inputs.existing, inputs.existing.products).values())
            ]
    refused: set[str] = set()
    costs = [_estimate(plan, workers, jobs, refused) for jobs in kinds]
    new, late = ([job.label for job in jobs if job.label not in refused] for jobs in kinds)
    tried = sum(min(len(jobs), _TRIED) for jobs in kinds)
    return Rehearsal(new, late, tried, Cost(*np.sum(costs, axis=0)), plan.report)


def _estimate(plan: Plan, workers: Workers, jobs: Sequence[Job], refused: set[str]) -> Cost:
    """One job at a time, since a worker counts the bytes of all its jobs together."""
    # Day and night take turns, so even steps might try only one of them.
    places = sorted(np.random.default_rng(0).permutation(len(jobs))[:_TRIED])
    workers.expect(len(places), 0)
    costs, denials = [Cost(0, 0)], Denials()
    with progress("Trying", len(places)) as advance:
        for job in (jobs[place] for place in places):
            cost, outcome = workers.result(workers.submit(partial(_try, job)))
            costs.append(cost)
            denials.note(outcome)
            if outcome:
                plan.refused(job, outcome)
                refused.add(job.label)
            advance()
    return Cost(*np.sum(costs, axis=0) * len(jobs) / max(len(places), 1))


def _try(job: Job) -> tuple[Cost, Refusal | None]:
    before = blobs.Stored.bytes_read
    event = attempt(job.build, job.granules)
    read = blobs.Stored.bytes_read - before
    if isinstance(event, Refusal):
        return Cost(read, 0), event
    arrays = (one.values for group in event.groups.values() for one in group.variables.values())
    packed = (Zstd(ZSTD_LEVEL).encode(one.tobytes()) for one in arrays if one.size and one.dtype != object)
    return Cost(read, sum(map(len, packed))), None


class _NoStore:
    attrs: Mapping[str, Any] = {}
    products: Collection[str] = ()

    def __len__(self) -> int:
        return 0

    def column(self, name: str, path: str = "") -> NDArray[Any]:
        return np.empty(0)

    def event(self, row: int, products: Collection[str] | None = None) -> Event:
        raise IndexError(row)
