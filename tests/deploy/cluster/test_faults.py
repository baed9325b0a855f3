"""The real pipeline, with parts of its cluster taken away once it holds the store's lease."""

import re

import pytest

from coincide.store.verify import verify
from support.cloud.servers import wait_until
from support.cloud.site import read_until, submitted, succeeded
from support.cloud.terminal import finish
from support.stores import differences


@pytest.fixture
def site(site, crossings):
    site.upload(crossings)
    return site


def at_work(site, **settings):
    make = site.start("deploy", **settings)
    job = submitted(make)
    read_until(make.stdout, "Reading tracks")
    return make, job


@pytest.fixture
def assert_whole(site, local_store, s3_server, set_environment):
    """By value, since the order of appending depends on when the fault struck."""

    def check():
        set_environment(s3_server.environment())
        assert not verify(site.store)
        assert differences(site.store, local_store) == []

    return check


@pytest.mark.parametrize("haste", [[], ["--grace-period=0", "--force"]], ids=["drained", "at once"])
def test_deleted_worker_is_replaced_within_the_same_job(site, assert_whole, haste):
    make, job = at_work(site)
    worker = site.ready_pod(job, "worker")["metadata"]["name"]
    wait_until(lambda: re.search(r"Memory: +3.00 GiB", site.cluster.kubectl("logs", worker)))
    site.cluster.kubectl("delete", "pod", worker, "--wait=false", *haste)
    done = succeeded(finish(make))
    assert "2 appended" in done.stdout
    assert "Retrying" not in done.stderr
    assert_whole()


def test_killed_runner_is_retried_and_the_retry_finishes_the_store(site, assert_whole):
    make, job = at_work(site)
    site.cluster.ctr_task(site.ready_pod(job, "job-runner"), "kill", "--signal=SIGKILL")
    done = succeeded(finish(make))
    assert f"its runner was killed by signal 9. Retrying as {job}-retry1." in done.stderr
    assert f"whether process 1 on {job}-runner still writes" in done.stdout
    assert_whole()
    site.assert_only_runners_remain(job)


def test_job_that_loses_its_scheduler_is_retried(site, assert_whole):
    make, job = at_work(site)
    site.cluster.kubectl(
        "delete", "pod", site.ready_pod(job, "scheduler")["metadata"]["name"], "--wait=false"
    )
    done = succeeded(finish(make))
    assert "its scheduler was lost. Retrying" in done.stderr
    assert_whole()


def test_second_deploy_to_a_store_is_refused_and_the_first_finishes(site, assert_whole):
    site.cluster.need_nodes(3)
    make, job = at_work(site, WORKERS=1)
    # With its only worker paused, the first run holds the lease for as long as the second takes to start.
    worker = site.ready_pod(job, "worker")
    site.cluster.ctr_task(worker, "pause")
    second = site.attempt("deploy", WORKERS=1)
    site.cluster.ctr_task(worker, "resume")
    assert f"is in use: process 1 on {job}-runner is writing to it. Wait for that run" in second.stdout
    assert "Error 1" in second.stderr
    assert "Retrying" not in second.stderr
    succeeded(finish(make))
    assert_whole()


def test_runner_that_runs_out_of_memory_is_told_to_ask_for_more(site):
    resources = {"limits": {"memory": "40Mi"}}
    overlay = site.overlay({"op": "add", "path": "/spec/job/spec/containers/0/resources", "value": resources})
    done = site.attempt("deploy", OVERLAY=overlay, WORKERS=1, RETRIES=0)
    assert "failed with status 137: its runner ran out of memory. Raise its limit" in done.stderr
