"""The manifests of k8s/, built by kustomize and filled in as data, so that no text is ever parsed twice."""

import json
import os
import secrets
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import yaml

from deploy.kubectl import Manifest
from deploy.programs import ProgramError, capture
from deploy.settings import DEFAULT_START_S, Settings

DEFAULT_WORKERS, MOST_WORKERS = 4, 2000
LOGINS = "coincide-logins"


@dataclass(frozen=True)
class Job:
    """A DaskJob, and the objects that it needs beside it."""

    manifest: Manifest
    companions: list[Manifest]

    @property
    def name(self) -> str:
        return str(self.manifest["metadata"]["name"])

    @property
    def required_secrets(self) -> list[str]:
        sources = [source for part in _containers(self.manifest) for source in part.get("envFrom", [])]
        references = [source["secretRef"] for source in sources if "secretRef" in source]
        names = {reference["name"] for reference in references if not reference.get("optional")}
        needs_files = any(
            word.startswith(("pps:", "sftp://")) for word in _containers(self.manifest)[0]["args"]
        )
        return sorted(names | {LOGINS} if needs_files else names)

    def as_pods(self) -> list[Manifest]:
        """One of each pod that the operator will make, for the API server to judge beforehand."""
        metadata = {key: self.manifest["metadata"].get(key, {}) for key in ("labels", "annotations")}
        return [
            {
                "apiVersion": "v1",
                "kind": "Pod",
                "metadata": metadata | {"name": f"{self.name}-{role}"},
                "spec": spec,
            }
            for role, spec in zip(("runner", "worker", "scheduler"), pod_specs(self.manifest), strict=True)
        ]

    def as_cluster(self) -> Manifest:
        """The same scheduler and workers with no runner, as KubeCluster takes them."""
        return {**self.manifest, "kind": "DaskCluster", "spec": self.manifest["spec"]["cluster"]["spec"]}


def kustomize(folder: Path, namespace: str) -> list[Manifest]:
    with tempfile.TemporaryDirectory() as scratch:
        # kustomize takes a folder only by a relative path.
        relative = os.path.relpath(folder.resolve(), Path(scratch).resolve())
        Path(scratch, "kustomization.yaml").write_text(
            json.dumps({"namespace": namespace, "resources": [relative]})
        )
        return list(yaml.safe_load_all(capture(["kubectl", "kustomize", scratch])))


def render_job(
    settings: Settings, purpose: str, arguments: list[str], image: str, workers: int | None = None
) -> Job | None:
    """A uniquely named job, or None with the reason among the settings' problems."""
    workers = workers or settings.count("WORKERS", default=DEFAULT_WORKERS, most=MOST_WORKERS)
    environment, overlay, namespace = settings.pod_environment, settings.overlay, settings.namespace
    if not (settings.need_program("kubectl") and overlay.is_dir()):
        return None
    try:
        manifests = kustomize(overlay, namespace)
    except ProgramError as error:
        settings.need(False, f"OVERLAY cannot be built. {error}")
        return None
    jobs = [manifest for manifest in manifests if manifest["kind"] == "DaskJob"]
    if not settings.need(len(jobs) == 1, f"OVERLAY holds {len(jobs)} DaskJobs. Build it on k8s/base."):
        return None
    job = jobs[0]
    # The operator ignores changes to a job, and can lose one that is deleted and made again under one name.
    name_job(job, f"coincide-{purpose}-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}")
    job["spec"]["cluster"]["spec"]["worker"]["replicas"] = workers
    runner, worker, scheduler = _containers(job)
    runner["args"] = [_literal(argument) for argument in arguments]
    runner["image"] = worker["image"] = scheduler["image"] = image
    set_environment(runner, environment)
    set_environment(worker, environment)
    if (start_s := settings.patience.start_s) > DEFAULT_START_S:
        set_environment(runner, {"COINCIDE_CLUSTER_TIMEOUT": str(start_s)})
    return Job(job, [manifest for manifest in manifests if manifest is not job])


def name_job(job: Manifest, name: str) -> None:
    service = job["spec"]["cluster"]["spec"]["scheduler"]["service"]
    job["metadata"]["name"] = service["selector"]["dask.org/cluster-name"] = name


def pod_specs(job: Manifest) -> list[Manifest]:
    """The runner's, a worker's and the scheduler's."""
    cluster = job["spec"]["cluster"]["spec"]
    return [part["spec"] for part in (job["spec"]["job"], cluster["worker"], cluster["scheduler"])]


def set_environment(container: Manifest, variables: dict[str, str]) -> None:
    kept = [entry for entry in container.get("env", []) if entry["name"] not in variables]
    container["env"] = kept + [{"name": name, "value": _literal(value)} for name, value in variables.items()]


class _QuotingDumper(yaml.SafeDumper):
    """Quotes every string, since YAML readers disagree on which bare words are numbers or booleans."""

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, '"' if tag.endswith(":str") else style)

    def represent_dict(self, data: Manifest) -> yaml.MappingNode:  # type: ignore[override]
        node = super().represent_dict(data)
        for key, _ in node.value:
            key.style = None
        return node


_QuotingDumper.add_representer(dict, _QuotingDumper.represent_dict)


def write_yaml(path: Path, manifests: list[Manifest]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.dump_all(manifests, Dumper=_QuotingDumper, sort_keys=False, width=10_000))


def _containers(job: Manifest) -> list[Manifest]:
    return [spec["containers"][0] for spec in pod_specs(job)]


def _literal(text: str) -> str:
    """Kubernetes expands $(NAME) in arguments and variables, secrets included, and reads $$ as $."""
    return text.replace("$", "$$")
