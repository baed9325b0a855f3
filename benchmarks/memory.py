"""Peak memory with every product, over a short run and a long one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle
from unittest import mock

from benchmarks import inputs, runs
from benchmarks.report import Row
from coincide.datasets.protocol import Job, Request, Stored
from coincide.datasets.registry import dataset_named
from coincide.events import Event

DATASET = dataset_named("csatgpm")


def _renamed(build: Callable[[], Event], number: int) -> Event:
    event = build()
    event.root.variables["coincidence_id"].values[0] += f"-{number}"
    return event


def _peaks(count: int) -> runs.Cost:
    """Simulating 300 crossings of every product takes a quarter of an hour, so four are built in turn."""
    plan = DATASET.plan

    def repeated(request: Request, stored: Stored) -> Iterator[Job]:
        jobs = cycle([job for job in plan(request, stored) if isinstance(job, Job)])
        for number, job in zip(range(count), jobs, strict=False):
            yield replace(job, build=partial(_renamed, job.build, number))

    with (
        runs.warm_cluster(2) as client,
        runs.scratch() as folder,
        mock.patch.object(type(DATASET), "plan", staticmethod(repeated)),
    ):
        return runs.timed_run(client, [str(inputs.every_product())], str(folder / "a.zarr"), count)


def memory() -> Iterator[Row]:
    inputs.every_product()
    short, long = (runs.apart(_peaks, count) for count in (30, 300))
    for party, before, after in (
        ("a worker", short.worker_bytes, long.worker_bytes),
        ("the driver", short.driver_bytes, long.driver_bytes),
    ):
        yield Row(
            f"peak memory of {party}, all products",
            f"{before / 1e6:.0f} MB for 30 coincidences, {after / 1e6:.0f} MB for 300",
        )
    yield Row("CPU a coincidence, all products, short granules", f"{long.cpu_s / 300 * 1e3:.0f} ms")
