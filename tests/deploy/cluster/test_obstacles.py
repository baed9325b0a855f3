"""A job that cannot start ends in a message with the cause and the remedy, long before START_TIMEOUT."""

import json
import re

import pytest

from support.cloud.images import ABSENT_IMAGE, IMAGE, STUB_IMAGE
from support.cloud.servers import wait_until
from support.cloud.site import job_name, read_until, submitted

WORKER = "/spec/cluster/spec/worker/spec"


@pytest.fixture
def site(site):
    site.settings |= {"IMAGE": STUB_IMAGE, "FLAGS": "--count", "WORKERS": 1}
    return site


def assert_given_up(site, done, message):
    assert done.returncode != 0
    assert re.search(f"could not start, and has been deleted: {message}", done.stderr), done.stderr
    assert "Waiting (" in done.stderr
    wait_until(lambda: not site.cluster.find("pods", job_name(done.stderr)))


def test_image_that_cannot_be_pulled_is_named_and_spoils_no_other_job(site):
    done = site.attempt("deploy", IMAGE=ABSENT_IMAGE)
    cause = f"the image {ABSENT_IMAGE} of the runner cannot be pulled: .*connection refused"
    assert_given_up(site, done, f"{cause}. Check IMAGE and run `make image`")
    assert ABSENT_IMAGE not in site.cluster.kubectl("get", "deployment/dask-operator", "--output=json")


def test_operator_with_a_wrong_image_is_named_and_mended_by_the_next_deploy(site):
    site.make("operator", IMAGE=ABSENT_IMAGE)
    wait_until(lambda: ABSENT_IMAGE in str(site.cluster.find("pods")))
    done = site.attempt("deploy", IMAGE=ABSENT_IMAGE)
    assert_given_up(site, done, f"the image {ABSENT_IMAGE} of the Dask operator cannot be pulled")
    site.make("deploy", FLAGS="")
    site.make("operator", IMAGE=IMAGE)


def test_worker_that_no_node_can_hold_is_named(site):
    resources = {"requests": {"memory": "9Ti"}}
    overlay = site.overlay({"op": "add", "path": f"{WORKER}/containers/0/resources", "value": resources})
    cause = r"no node can take a worker: 0/\d nodes are available: .*Insufficient memory"
    assert_given_up(site, site.attempt("deploy", OVERLAY=overlay), f"{cause}. Change its resources")


def test_job_waits_for_a_node_that_an_autoscaler_has_promised(site):
    overlay = site.overlay({"op": "add", "path": f"{WORKER}/nodeSelector", "value": {"arrived": "yes"}})
    make = site.start("deploy", OVERLAY=overlay)
    job = submitted(make)
    read_until(make.stderr, "no node can take a worker")
    (worker,) = site.cluster.find("pods", job, "worker")
    about = {"kind": "Pod", "name": worker["metadata"]["name"], "namespace": "coincide"}
    event = {"apiVersion": "v1", "kind": "Event", "metadata": {"name": job}, "involvedObject": about}
    site.cluster.kubectl("create", "--filename=-", given=json.dumps(event | {"reason": "TriggeredScaleUp"}))
    read_until(make.stderr, "the autoscaler has yet to add a node for a worker")
    site.cluster.kubectl("delete", "event", job)
    site.cluster.kubectl("label", "nodes", "--all", "arrived=yes")
    read_until(make.stderr, "are up")


def test_job_waits_its_turn_on_busy_nodes_until_the_start_timeout(site):
    cores = int(site.cluster.find("nodes")[0]["status"]["allocatable"]["cpu"])
    one_node = {"kubernetes.io/hostname": "127.1.0.1"}
    overlay = site.overlay(
        {"op": "add", "path": "/spec/job/spec/nodeSelector", "value": one_node},
        {"op": "add", "path": f"{WORKER}/nodeSelector", "value": one_node},
        {"op": "add", "path": f"{WORKER}/containers/0/resources/requests/cpu", "value": str(cores)},
    )
    done = site.attempt("deploy", OVERLAY=overlay, START_TIMEOUT=45)
    assert_given_up(site, done, "the nodes are too busy for a worker: .*Give a longer START_TIMEOUT")


def test_pods_that_the_namespace_would_refuse_are_never_submitted(site):
    overlay = site.overlay({"op": "add", "path": f"{WORKER}/hostPID", "value": True})
    done = site.attempt("deploy", OVERLAY=overlay)
    assert re.search(r"Nothing was submitted.*violates PodSecurity.*hostPID", done.stderr, re.DOTALL)
    assert not site.cluster.find("daskjobs")


def test_quota_that_leaves_no_room_for_a_worker_is_named(site, request):
    wait_until(lambda: len(site.cluster.find("pods")) == 1)
    # Each pod fits beside the operator's, but a worker does not beside the runner too.
    site.cluster.kubectl("create", "quota", "small", "--hard=limits.memory=5Gi")
    request.addfinalizer(lambda: site.cluster.kubectl("delete", "quota", "small"))
    wait_until(lambda: site.cluster.find("quota")[0]["status"].get("used"))
    cause = "the cluster refuses a worker: .*exceeded quota: small"
    assert_given_up(site, site.attempt("deploy"), f"{cause}.*Ask for less")


def test_missing_secret_is_named_with_the_rest(site):
    site.cluster.kubectl("delete", "secret", "coincide-credentials")
    message = site.attempt("deploy", WORKERS="many").stderr
    assert "The Secret coincide-credentials is not in coincide" in message
    assert "WORKERS is 'many'" in message
    assert not site.cluster.find("daskjobs")
