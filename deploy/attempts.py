"""A job's attempts. The operator never restarts a runner, so each retry is a DaskJob of its own."""

import re

from deploy.kubectl import Kubectl, Manifest
from deploy.manifests import name_job
from deploy.programs import ProgramError

_RETRY_OF = "coincide/retry-of"
_SUFFIX = re.compile(r"-retry(\d+)$")


def retries_before(name: str) -> int:
    return int(found[1]) if (found := _SUFFIX.search(name)) else 0


def latest(kubectl: Kubectl, name: str) -> Manifest | None:
    """The newest attempt of the job that any attempt's name stands for."""
    retries = kubectl.find("daskjobs", f"{_RETRY_OF}={_SUFFIX.sub('', name)}")
    newest = max(retries, key=lambda job: retries_before(job["metadata"]["name"]), default=None)
    return newest or kubectl.get("daskjob", name)


def retry(kubectl: Kubectl, job: Manifest) -> str:
    """Put a new attempt in the place of this one, and give its name."""
    old = job["metadata"]
    first = _SUFFIX.sub("", old["name"])
    name = f"{first}-retry{retries_before(old['name']) + 1}"
    metadata = {
        "labels": old.get("labels", {}) | {_RETRY_OF: first},
        # The operator's own annotations would tell it that it has handled this job already.
        "annotations": {key: text for key, text in old.get("annotations", {}).items() if "kopf" not in key},
    }
    successor = {key: job[key] for key in ("apiVersion", "kind", "spec")} | {"metadata": metadata}
    name_job(successor, name)
    try:
        kubectl.create([successor])
    except ProgramError as error:
        if "(AlreadyExists)" not in str(error):  # Another terminal may follow the same job.
            raise
    delete(kubectl, old["name"])
    return name


def delete(kubectl: Kubectl, name: str) -> None:
    kubectl.call("delete", "daskjob", name, "--ignore-not-found", "--wait=false")
    release_workers(kubectl, name)


def release_workers(kubectl: Kubectl, name: str) -> None:
    """A deleted DaskCluster lingers, with all these parts, until the operator lets it go."""
    ours = f"--selector=dask.org/cluster-name={name}"
    kubectl.call(
        "delete", "daskworkergroups,deployments,services", ours, "--ignore-not-found", "--wait=false"
    )
