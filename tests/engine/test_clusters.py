"""Whole runs with a scheduler and workers in processes of their own, on disk and in S3."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest
from distributed import Client

import coincide
from coincide.simulate import samples
from coincide.store.snapshot import Snapshot
from coincide.store.verify import verify
from support.s3_server import die_with_parent
from support.stores import command, dates_around, differences, tree_of


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def process(*arguments, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    line = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(line, preexec_fn=die_with_parent, **quiet | options) as started:
        try:
            yield started
        finally:
            started.kill()


@contextmanager
def cluster(workers):
    """`dask scheduler` and `dask worker`, which take their credentials from the environment."""
    address, aside = free_address(), ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        started = [stack.enter_context(process("dask", "scheduler", "--host", address, *aside))]
        worker = ("dask", "worker", address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *aside)
        started += [stack.enter_context(process(*worker)) for _ in range(workers)]
        with Client(address, timeout=120, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=120)
        yield f"tcp://{address}", started


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def in_s3(two_crossings, s3_server, s3_prefix):
    for folder in two_crossings[0]:
        s3_server.upload(folder, f"{s3_prefix}/in")
    return f"{s3_prefix}/in", f"{s3_prefix}/s.zarr"


@pytest.mark.thorough
def test_s3_to_s3_equals_a_local_run_and_reads_under_5_percent(
    simulated, client, s3_server, s3_prefix, s3_proxy, set_environment, tmp_path
):
    folder = simulated(samples.ORDINARY, whole_orbits=True, far="repeated")
    source, store = s3_server.new_prefix("granules"), f"{s3_prefix}/s.zarr"
    s3_server.upload(folder, source)
    dates = dates_around(samples.ORDINARY)
    # The granules have an endpoint and keys of their own, and only they are counted.
    set_environment(s3_server.environment() | s3_proxy.environment("read-only", bucket="granules"))
    with cluster(2) as (address, _):
        done = command(
            "run", source, "--store", store, "--scheduler", address, *(f"--{k}={v}" for k, v in dates.items())
        )
        assert done.returncode == 0, done.stderr
        assert 0 < s3_proxy.downloaded() < 0.05 * sum(path.stat().st_size for path in folder.iterdir())
        exported = command(
            "export", store, f"{s3_prefix}/out", env=os.environ | {"DASK_SCHEDULER_ADDRESS": address}
        )
        assert exported.returncode == 0, exported.stderr
    coincide.run(folder, tmp_path / "s.zarr", client=client, **dates)
    assert differences(store, tmp_path / "s.zarr") == []
    s3_proxy.reset()
    assert coincide.run(source, store, scheduler="tcp://127.0.0.1:9", **dates).already_stored == 1
    assert s3_proxy.count("GET", "HDF5$") + s3_proxy.count("GET", "hdf$") == 0
    files = s3_server.filesystem()
    assert len(files.glob(f"{s3_prefix}/out/*.nc4")) == 1
    written = b"".join(
        files.cat([*files.glob(f"{s3_prefix}/s.index/*/*.json"), f"{store}/zarr.json"]).values()
    )
    assert all(
        os.environ[name].encode() not in written for name in os.environ if name.endswith("SECRET_ACCESS_KEY")
    )


def test_throttling_and_cut_replies_change_nothing(two_crossings, in_s3, s3_proxy, client):
    faults = [
        s3_proxy.inject(fault, "GET", "HDF5$", times=3, after=at)
        for fault, at in (("slow_down", 2), ("cut_body", 20))
    ]
    faults.append(s3_proxy.inject("lose_reply", "PUT", "s.zarr/zarr.json", times=3))
    assert coincide.run(*in_s3, client=client) == coincide.Report(appended=2)
    assert all(fault.hits for fault in faults)
    assert differences(in_s3[1], two_crossings[1]) == []


@pytest.mark.thorough
def test_expired_keys_are_a_failure_and_never_no_data(two_crossings, in_s3, s3_proxy, client):
    s3_proxy.inject("expired_token", "GET", "/in/.*ECMWF-AUX", times=None)
    report = coincide.run(*in_s3, client=client)
    assert (report.appended, report.waiting, report.skipped) == (2, [], [])
    assert ["expired" in line for line in report.failed] == [True, True]
    s3_proxy.heal()
    assert coincide.run(*in_s3, client=client) == coincide.Report(already_stored=2, filled=2)
    assert differences(in_s3[1], two_crossings[1]) == []


def test_a_worker_killed_while_building_loses_nothing(two_crossings, in_s3, s3_proxy):
    held = s3_proxy.inject("hold", "GET", "/in/2A.GPM.DPR", times=1)
    with cluster(2) as (address, started), Client(address, set_as_default=False) as client:

        def kill_a_busy_worker():
            held.wait()
            busy = client.run(lambda dask_worker: (dask_worker.state.executing_count, os.getpid()))
            os.kill(max(busy.values())[1], signal.SIGKILL)
            held.release()

        threading.Thread(target=kill_a_busy_worker).start()
        assert coincide.run(*in_s3, client=client) == coincide.Report(appended=2)
        assert [worker.poll() for worker in started[1:]].count(-signal.SIGKILL) == 1
    assert differences(in_s3[1], two_crossings[1]) == []


def test_a_driver_killed_while_chunks_are_written_is_finished_by_the_next(two_crossings, client, tmp_path):
    sources, undisturbed = two_crossings
    store = tmp_path / "s.zarr"
    with process(
        "coincide", "run", *sources, "--store", store, "--workers", 1, start_new_session=True
    ) as driver:
        wait_until(lambda: any(store.glob("*/*/SWATH/zFactorMeasured/c*")))
        os.killpg(driver.pid, signal.SIGKILL)
    assert tree_of(store).sizes["coincidence"] == len(Snapshot.open(store)) in (0, 2)
    assert coincide.run(sources, store, client=client).failed == []
    assert (differences(store, undisturbed), verify(store)) == ([], [])


@pytest.mark.parametrize("after", ["Starting", "Reading tracks", "Matching"])
@pytest.mark.thorough(keep=1)
def test_ctrl_c_stops_the_local_workers_quietly(two_crossings, tmp_path, after):
    line = [sys.executable, "-m", "coincide", "run", *two_crossings[0], "--store", tmp_path / "s.zarr"]
    with subprocess.Popen(
        [*line, "--workers", "1"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        assert any(message.startswith(after) for message in run.stderr)
        os.killpg(run.pid, signal.SIGINT)
        # The pipe ends only when the workers, which share it, have gone.
        assert "Traceback" not in run.stderr.read()
    assert run.returncode == 130


@pytest.mark.thorough
def test_no_scheduler_and_no_worker_are_time_outs_with_a_message(two_crossings, tmp_path):
    line, impatient = (
        ("run", *two_crossings[0], "--store", tmp_path / "s.zarr", "--scheduler"),
        os.environ | {"COINCIDE_CLUSTER_TIMEOUT": "3"},
    )
    done = command(*line, f"tcp://{free_address()}", env=impatient)
    assert (done.returncode, "No Dask scheduler answered" in done.stderr) == (1, True)
    with cluster(0) as (address, _):
        done = command(*line, address, env=impatient)
    assert (done.returncode, "has had no worker" in done.stderr) == (1, True)


@pytest.mark.parametrize(("victim", "message"), [(0, "scheduler was lost"), (1, "has had no worker")])
@pytest.mark.thorough
def test_losing_the_scheduler_or_the_last_worker_is_a_clear_stop(in_s3, s3_proxy, victim, message):
    held = s3_proxy.inject("hold", "GET", "/in/2A.GPM.DPR", times=1)
    with cluster(1) as (address, started):
        threading.Thread(target=lambda: (held.wait(), started[victim].kill(), held.release())).start()
        impatient = os.environ | {"COINCIDE_CLUSTER_TIMEOUT": "5"}
        done = command("run", in_s3[0], "--store", in_s3[1], "--scheduler", address, env=impatient)
    assert (done.returncode, message in done.stderr) == (1, True), done.stderr
