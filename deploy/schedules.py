"""A run that the cluster repeats by itself, as a CronJob.

What is new since yesterday is little, so each run is one pod with local Dask workers. That needs no
operator, and no rights in Kubernetes.
"""

import copy
import hashlib
import re
from decimal import Decimal

from deploy.kubectl import Manifest
from deploy.manifests import Job, kustomize, pod_specs
from deploy.settings import ROOT, Settings

DEFAULT_WORKERS, MOST_WORKERS = 2, 64


def schedule_name(store: str) -> str:
    """One a store, so that scheduling again replaces the schedule."""
    url = store.rstrip("/")
    readable = re.sub(r"[^a-z0-9]+", "-", url.rpartition("/")[2].removesuffix(".zarr").lower())[:30]
    return "-".join(
        filter(None, ["coincide", readable.strip("-"), hashlib.sha256(url.encode()).hexdigest()[:6]])
    )


def timetable(settings: Settings) -> str:
    text = settings["SCHEDULE"].strip() or "0 3 * * *"
    settings.need(
        re.fullmatch(r"@[a-z]+|[\w*?/,-]+( +[\w*?/,-]+){4}", text),
        f"SCHEDULE is {text!r}. Give cron's five fields, such as '0 3 * * *' for 03:00 UTC every day.",
    )
    return text


def cron_job(job: Job, store: str, when: str) -> Manifest:
    """The runner's command in a worker's pod, which has the resources of all the job's workers."""
    (manifest,) = kustomize(ROOT / "k8s" / "schedule", job.manifest["metadata"]["namespace"])
    runner, pod, _ = copy.deepcopy(pod_specs(job.manifest))
    workers = job.manifest["spec"]["cluster"]["spec"]["worker"]["replicas"]
    container = pod["containers"][0]
    container["args"] = [*runner["containers"][0]["args"], "--workers", str(workers)]
    for quantities in container.get("resources", {}).values():
        quantities.update({name: _times(workers, quantity) for name, quantity in quantities.items()})
    manifest["metadata"] |= {"name": schedule_name(store), "annotations": {"coincide/store": store}}
    manifest["spec"]["schedule"] = when
    template = manifest["spec"]["jobTemplate"]["spec"]["template"]
    template["metadata"] = {key: job.manifest["metadata"].get(key, {}) for key in ("labels", "annotations")}
    template["spec"] = pod | template["spec"]
    return manifest


def _times(factor: int, quantity: object) -> str:
    return re.sub(r"^[\d.]+", lambda number: str(Decimal(number[0]) * factor), str(quantity))
