"""What the API server makes of the manifests, and what it lets each service account do."""

import json
import re

import pytest
import yaml

from support.cloud.images import IMAGE
from support.cloud.site import succeeded
from support.cloud.terminal import ROOT

SETTINGS = {"SOURCES": "s3://in/a", "STORE": "s3://out/b.zarr", "IMAGE": IMAGE}


def rendered(terminal, target, overlay):
    path = terminal.folder / "rendered.yaml"
    succeeded(terminal.make(target, MANIFEST=path, OVERLAY=overlay, **SETTINGS))
    return list(yaml.safe_load_all(path.read_text()))


def judge(cluster, manifests, namespace="coincide"):
    """Warnings count too, as Pod Security only warns of a Deployment."""
    options = ["--server-side", "--force-conflicts", "--dry-run=server", "--validate=strict"]
    options += ["--warnings-as-errors", f"--namespace={namespace}"]
    return cluster.attempt("apply", *options, "--filename=-", given="\n".join(map(json.dumps, manifests)))


def as_pod(name, part):
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": part["spec"]}


@pytest.mark.parametrize("overlay", ["eks", "s3"])
def test_all_that_make_submits_is_strictly_valid(cluster, terminal, overlay):
    *companions, job = rendered(terminal, "render", overlay)
    parts = job["spec"]["cluster"]["spec"] | {"runner": job["spec"]["job"]}
    manifests = [*companions, job, *map(as_pod, parts, parts.values())]
    manifests += rendered(terminal, "render-cluster", overlay)
    assert len(succeeded(judge(cluster, manifests)).stdout.splitlines()) == 7


def test_scheduled_pod_is_strictly_valid_and_has_room_for_its_workers(site):
    site.make("schedule", SCHEDULE="0 0 29 2 *", WORKERS=3)
    (cron_job,) = site.cluster.find("cronjobs")
    pod = as_pod("scheduled", cron_job["spec"]["jobTemplate"]["spec"]["template"])
    succeeded(judge(site.cluster, [pod]))
    assert pod["spec"]["containers"][0]["resources"]["requests"] == {"cpu": "2700m", "memory": "6Gi"}


@pytest.mark.parametrize(("folder", "namespace"), [("operator", "coincide"), ("autoscaler", "kube-system")])
def test_what_make_installs_is_strictly_valid(cluster, folder, namespace):
    manifests = list(yaml.safe_load_all(cluster.kubectl("kustomize", ROOT / "k8s" / folder)))
    assert "deployment.apps" in succeeded(judge(cluster, manifests, namespace)).stdout


def test_server_refuses_an_unknown_field_and_a_privileged_pod(cluster, terminal):
    manifest = rendered(terminal, "render", "s3")[-1]
    runner = manifest["spec"]["job"]["spec"]
    runner["securityContext"]["runAsNonRoot"] = False
    assert 'violates PodSecurity "restricted' in judge(cluster, [as_pod("root", {"spec": runner})]).stderr
    runner["restartPolicies"] = "Never"
    assert "restartPolicies" in judge(cluster, [manifest]).stderr


def rights(cluster, account, namespace):
    """From `kubectl auth can-i --list`, as "verb resource"."""
    who = f"--as=system:serviceaccount:{account}"
    table = cluster.kubectl("auth", "can-i", "--list", "--no-headers", who, f"--namespace={namespace}")
    rows = re.findall(r"^([\w*]\S*) +\[\] +\[(.*?)\] +\[(.*?)\]", table, re.MULTILINE)
    return {
        f"{verb} {re.sub(r'[.][^/]*', '', resource)} {names}".strip()
        for resource, names, verbs in rows
        for verb in verbs.split()
    }


def granted(cluster, account, namespace):
    """Beyond what every account may do."""
    return rights(cluster, account, namespace) - rights(cluster, "elsewhere:nobody", namespace)


def each(verbs, resources):
    return {f"{verb} {resource}" for verb in verbs.split() for resource in resources.split()}


@pytest.mark.parametrize("account", ["coincide", "default"])
def test_runner_workers_and_scheduler_have_no_rights(cluster, account):
    assert granted(cluster, f"coincide:{account}", "coincide") == set()


def test_operator_has_these_rights_and_no_others(cluster):
    """That they are enough shows in every other test, by the `site` fixture."""
    everywhere = each("list watch", "customresourcedefinitions namespaces")
    assert granted(cluster, "coincide:dask-operator", "default") == everywhere
    assert granted(cluster, "coincide:dask-operator", "coincide") == (
        everywhere
        | each("get list watch patch", "daskjobs daskautoscalers daskclusters daskworkergroups pods services")
        | each("patch", "daskjobs/status daskworkergroups/scale")
        | each("create", "daskclusters daskworkergroups pods services deployments")
        | each("delete", "daskclusters deployments")
        | each("get list", "deployments")
    )


def test_node_autoscaler_may_change_only_nodes_and_its_own_state(cluster):
    where = "--namespace=kube-system"
    manifests = yaml.safe_load_all(cluster.kubectl("kustomize", ROOT / "k8s/autoscaler"))
    access = [json.dumps(manifest) for manifest in manifests if manifest["kind"] != "Deployment"]
    cluster.kubectl("apply", "--server-side", "--force-conflicts", where, "-f-", given="\n".join(access))
    inside, outside = (
        granted(cluster, "kube-system:cluster-autoscaler", n) for n in ("kube-system", "coincide")
    )
    assert each("list watch", "nodes pods daemonsets poddisruptionbudgets") <= outside
    assert not [right for right in inside if "secrets" in right or "*" in right]
    changes = {right for right in outside if not right.startswith(("get", "list", "watch"))}
    assert changes == each("update", "nodes pods/status") | each("create patch", "events") | {
        "create pods/eviction"
    }
    assert inside - outside == each("create list watch", "configmaps") | {
        "create leases",
        *(f"{verb} configmaps cluster-autoscaler-status" for verb in ("get", "update", "delete")),
        *(f"{verb} leases cluster-autoscaler" for verb in ("get", "update")),
    }
