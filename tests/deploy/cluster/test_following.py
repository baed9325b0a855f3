"""`make deploy` and the targets around it, with a runner that only pretends, so that it ends on command."""

import json
import os
import signal

import psutil
import pytest

from support.cloud.control_plane import CONTEXT
from support.cloud.images import IMAGE, STUB_IMAGE
from support.cloud.servers import wait_until
from support.cloud.site import job_name, read_until, submitted, succeeded
from support.cloud.terminal import finish


@pytest.fixture
def site(site):
    site.settings |= {"IMAGE": STUB_IMAGE, "WORKERS": 1}
    return site


class Running:
    """A job whose runner counts until it is told to end."""

    def __init__(self, site, **settings):
        self.site, self.make = site, site.start("deploy", FLAGS="--count", **settings)
        self.name = submitted(self.make)
        read_until(self.make.stderr, "are up")

    def signal(self, name, suffix=""):
        runner = self.site.ready_pod(self.name + suffix, "job-runner")
        self.site.cluster.ctr_task(runner, "kill", f"--signal={name}")

    def log_stream(self):
        def streams():
            children = psutil.Process(self.make.pid).children(recursive=True)
            return [child for child in children if "--follow" in child.as_dict(["cmdline"], [])["cmdline"]]

        return wait_until(streams)[0]


def assert_log_is_whole(output):
    _, *ticks, total = output.splitlines()
    assert ticks == [f"tick {number}" for number in range(int(total.removeprefix("ticks: ")))]


def test_text_reaches_the_runner_unchanged(site):
    trap = site.terminal.folder / "trap"
    text = (
        f'it\'s "a" $(shell echo >{trap}) `echo >{trap}` $(AWS_SECRET_ACCESS_KEY) $$HOME $ \\ #;\n: 雲 {{a}}%'
    )
    source, store = f"s3://in/{text}", f"s3://out/{text}.zarr"
    settings = {
        "SOURCES": f"{source} @{source}",
        "STORE": store,
        "DATASET": text,
        "FLAGS": "--products '$(A), $B'",
    }
    done = site.make("deploy", **settings)
    assert json.loads(done.stdout.splitlines()[0]) == [
        *["run", source, f"@{source}", "--store", store, "--dataset", text, "--products", "$(A), $B"]
    ]
    assert not trap.exists()


def test_failing_run_fails_make_with_its_status_and_is_not_retried(site):
    done = site.attempt("deploy", FLAGS="--exit 3")
    assert done.returncode != 0
    assert "failed with status 3" in done.stderr
    assert "Error 3" in done.stderr
    assert "Retrying" not in done.stderr
    site.assert_only_runners_remain(job_name(done.stderr))


def test_log_is_shown_once_and_whole_through_a_broken_connection(site):
    running = Running(site)
    broken = running.log_stream()
    broken.kill()
    wait_until(lambda: running.log_stream() != broken)
    running.signal("SIGUSR1")
    assert_log_is_whole(succeeded(finish(running.make)).stdout)


def test_interrupt_leaves_the_job_running_and_follow_returns_to_it(site):
    running = Running(site)
    os.killpg(running.make.pid, signal.SIGINT)
    assert f"make follow JOB={running.name} CONTEXT={CONTEXT}" in finish(running.make).stderr
    running.signal("SIGUSR1")
    assert_log_is_whole(site.make("follow", JOB=running.name).stdout)


def test_deleted_runner_is_retried_until_the_retries_are_spent(site):
    running = Running(site, RETRIES=1)
    site.cluster.kubectl("delete", "pod", f"{running.name}-runner")
    assert "its runner was deleted" in read_until(running.make.stderr, "Retrying")
    running.signal("SIGKILL", "-retry1")
    done = finish(running.make)
    assert f"{running.name}-retry1 failed with status 137: its runner was killed" in done.stderr
    for attempt in (running.name, f"{running.name}-retry1"):
        site.assert_only_runners_remain(attempt)


def test_follow_retries_what_died_unwatched_and_stop_finds_the_retry(site):
    running = Running(site)
    site.terminal.close()
    running.signal("SIGKILL")
    site.cluster.kubectl("wait", f"pod/{running.name}-runner", "--for=jsonpath={.status.phase}=Failed")
    follow = site.start("follow", JOB=running.name)
    read_until(follow.stderr, "are up")
    assert f"Deleted {running.name}-retry1" in site.make("stop", JOB=running.name).stderr
    assert "There is no job" in finish(follow).stderr
    wait_until(lambda: len(site.cluster.find("pods")) == 1)
    assert "There is no job" in site.attempt("stop", JOB=running.name).stderr


def test_job_ends_and_frees_its_workers_while_the_operator_is_dead(site):
    running = Running(site)
    site.cluster.kubectl("delete", "deployment", "dask-operator", "--cascade=foreground")
    running.signal("SIGUSR1")
    succeeded(finish(running.make))
    site.assert_only_runners_remain(running.name)
    site.make("operator", IMAGE=IMAGE)


def test_an_operator_that_is_not_ours_is_left_alone(site, request):
    label = ["label", "--overwrite", "customresourcedefinition", "daskjobs.kubernetes.dask.org"]
    site.cluster.kubectl(*label, "app.kubernetes.io/name=theirs")
    request.addfinalizer(lambda: site.cluster.kubectl(*label, "app.kubernetes.io/name=coincide"))
    assert "not this project's" in site.attempt("operator").stderr
    assert "Using the Dask operator that the cluster already has" in site.make("deploy").stderr


def test_undeploy_removes_what_is_ours_and_keeps_the_secret(site):
    Running(site)
    site.make("schedule")
    site.make("undeploy")
    kinds = "all,daskjobs,daskclusters,daskworkergroups,roles,serviceaccounts,networkpolicies,secrets"
    kept = {"serviceaccount/default", "secret/coincide-credentials"}
    wait_until(lambda: set(site.cluster.kubectl("get", kinds, "--output=name").split()) == kept)
    site.cluster.refusals("dask-operator")  # It lost its roles a moment before its life.
    site.make("operator", IMAGE=IMAGE)
