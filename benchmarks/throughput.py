"""Coincidences a second: the pipeline, the plain script and the floor, on a disk and through S3."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from multiprocessing import get_context
from pathlib import Path
from timeit import timeit
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import psutil

from benchmarks import agreement, floor, inputs, plain, runs
from benchmarks.inputs import COUNT
from benchmarks.report import Row
from coincide.store.snapshot import Snapshot
from support.s3_proxy import S3ProxyProcess
from support.s3_server import S3Server
from support.stores import differences

LATENCY_S = 0.03
ORBITS, INDEX = "s3://granules/orbits", "s3://coincide/index"
_ROUNDS = 3


class Traffic(NamedTuple):
    """Of one coincidence."""

    wall_s: float
    cpu_s: float
    reads: float
    writes: float
    granule_bytes: float


class Remote(NamedTuple):
    first: Traffic
    indexed: Traffic
    plain: Traffic
    server_cpu_s: float
    """Of one coincidence in the first run. The server and the proxy run on the contenders' cores."""


class Costs(NamedTuple):
    """Of all the coincidences, on a disk."""

    one_worker: runs.Cost
    two_workers: runs.Cost
    plain_cpu_s: float


class Contest:
    """Each measurement is made once, for whichever rows ask for it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def source(self) -> str:
        return str(inputs.whole_orbits())

    @cached_property
    def store(self) -> Snapshot:
        """Making it also brings the granules into the page cache."""
        runs.apart(runs.pipeline, self.source, str(self.folder / "store.zarr"), 2)
        return Snapshot.open(self.folder / "store.zarr")

    @cached_property
    def floor(self) -> floor.Floor:
        """Of one coincidence. This is also where the plain script is held against the store."""
        floors = []
        for row, task in enumerate(agreement.plain_tasks(self.source)):
            variables, needed = plain.coincidence(task)
            agreement.check(self.store, row, variables)
            floors.append(floor.measure(needed, variables))
        return floor.Floor(*np.mean(floors, axis=0))

    @cached_property
    def costs(self) -> Costs:
        """The contenders take turns, since a machine's speed drifts. Each run has a new store and index."""
        found: dict[int, list[runs.Cost]] = {1: [], 2: []}
        plain_cpu_s = 0.0
        for turn in range(_ROUNDS):
            for workers, costs in found.items():
                with runs.scratch() as folder:
                    costs.append(runs.apart(runs.pipeline, self.source, str(folder / "a.zarr"), workers))
            plain_cpu_s += runs.apart(_plain_script, self.source, slice(turn, None, _ROUNDS))[1]
        one, two = (sorted(costs)[_ROUNDS // 2] for costs in found.values())
        return Costs(one, two, plain_cpu_s)

    @cached_property
    def remote(self) -> Remote:
        with served(Path(self.source)) as (server, proxy):
            servers = [psutil.Process(one.process.pid) for one in (server, proxy)]
            traffic, served_s = [], [_cpu_s(servers)]
            for store in ("s3://coincide/first.zarr", "s3://coincide/second.zarr"):
                proxy.reset()
                cost = runs.apart(runs.pipeline, ORBITS, store, 1, INDEX)
                traffic.append(traffic_of(proxy, cost.wall_s, cost.cpu_s))
                served_s.append(_cpu_s(servers))
            if differing := differences(self.store.url, "s3://coincide/first.zarr"):
                raise agreement.DisagreementError(f"The store made through S3 differs in {differing[:5]}.")
            proxy.reset()
            seconds = runs.apart(_plain_script, ORBITS, slice(None))
            return Remote(*traffic, traffic_of(proxy, *seconds), (served_s[1] - served_s[0]) / COUNT)


@contextmanager
def served(source: Path) -> Iterator[tuple[S3Server, S3ProxyProcess]]:
    """A copy of the granules at `ORBITS`, behind a proxy that delays and counts."""
    with S3Server() as server:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda one: server.upload(one, f"{ORBITS}/{one.name}"), source.iterdir()))
        with (
            S3ProxyProcess(server.endpoint, LATENCY_S) as proxy,
            mock.patch.dict(os.environ, proxy.environment()),
        ):
            yield server, proxy


def _cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def traffic_of(proxy: Any, wall_s: float, cpu_s: float, count: int = COUNT) -> Traffic:
    writes = proxy.count("PUT") + proxy.count("LIST")
    totals = wall_s, cpu_s, proxy.count() - writes, writes, proxy.downloaded("GET", "^granules/")
    return Traffic(*(total / count for total in totals))


def _plain_script(source: str, share: slice) -> tuple[float, float]:
    """Seconds of the clock and of CPU."""
    import s3fs

    s3 = s3fs.S3FileSystem() if source.startswith("s3://") else None
    tasks = agreement.plain_tasks(source)[share]
    with runs.scratch() as folder:
        begun = time.perf_counter(), time.process_time()
        for number, task in enumerate(tasks):
            plain.write(folder / f"{number}.nc", plain.coincidence(task, s3)[0])
            if s3:
                s3.put_file(str(folder / f"{number}.nc"), f"coincide/plain/{number}.nc")
        return time.perf_counter() - begun[0], time.process_time() - begun[1]


def local(contest: Contest) -> Iterator[Row]:
    least = contest.floor
    ours, theirs = contest.costs.one_worker.cpu_s / COUNT, contest.costs.plain_cpu_s / COUNT
    yield Row(
        "coincidences a second a core, local disk",
        f"{1 / ours:.1f}, against the plain script's {1 / theirs:.2f}: {theirs / ours:.1f} times "
        f"(the floor: {theirs / least.cpu_s:.1f} times)",
    )
    yield Row(
        "CPU a coincidence, against the floor",
        f"{ours * 1e3:.0f} ms against {least.cpu_s * 1e3:.0f} ms: {ours / least.cpu_s:.1f} times",
    )
    yield Row(
        "the floor's parts",
        f"HDF5 chunks {least.hdf5_s * 1e3:.0f} ms, HDF4 streams {least.hdf4_s * 1e3:.0f} ms "
        f"({least.past_last_ray_s * 1e3:.0f} ms of it past the last ray), "
        f"output {least.compress_s * 1e3:.0f} ms",
    )


def s3(contest: Contest) -> Iterator[Row]:
    needed = contest.floor.needed_bytes
    ours, indexed, theirs, server_cpu_s = contest.remote
    yield Row(
        f"coincidences a second a worker, S3 with {LATENCY_S * 1e3:.0f} ms added",
        f"{1 / ours.wall_s:.2f}, against the plain script's {1 / theirs.wall_s:.2f}: "
        f"{theirs.wall_s / ours.wall_s:.1f} times",
    )
    yield Row(
        "CPU a coincidence, through S3",
        f"{ours.cpu_s:.2f} s, and {server_cpu_s:.2f} s in the S3 server and the proxy",
    )
    yield Row(
        "bytes fetched a coincidence, once indexed",
        f"{indexed.granule_bytes / 1e6:.1f} MB for {needed / 1e6:.1f} MB of chunks: "
        f"{indexed.granule_bytes / needed:.2f} times (the plain script: {theirs.granule_bytes / 1e6:.0f} MB)",
    )


def scaling(contest: Contest) -> Iterator[Row]:
    one, two = contest.costs.one_worker.wall_s, contest.costs.two_workers.wall_s
    figure = (
        f"{two:.1f} s against {one:.1f} s: {one / two:.2f} times as fast "
        f"(two processes that share nothing: {_machine_scaling(contest.source):.2f} times)"
    )
    yield Row("two workers against one", figure)


def _machine_scaling(source: str) -> float:
    """Two cores that are threads of one, or that have neighbours, do not do twice the work."""
    task, seconds = agreement.plain_tasks(source)[0], {1: 0.0, 2: 0.0}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(_plain_seconds, [task] * 2))
        for count in [1, 2] * _ROUNDS:
            seconds[count] += max(pool.map(_plain_seconds, [task] * count))
    return 2 * seconds[1] / seconds[2]


def _plain_seconds(task: plain.Task) -> float:
    return timeit(lambda: plain.coincidence(task), number=3)
