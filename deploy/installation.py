"""What a cluster needs once: a namespace, the Dask operator and, on EKS, the node autoscaler."""

import logging
import time
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import yaml

from coincide.errors import CoincideError
from deploy.kubectl import Kubectl, Manifest
from deploy.manifests import kustomize, set_environment
from deploy.programs import ProgramError
from deploy.settings import ROOT, Settings

log = logging.getLogger(__name__)

_JOB_DEFINITION = "daskjobs.kubernetes.dask.org"
_FAST_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_LABEL, _OURS = "app.kubernetes.io/name", "coincide"
_DEFINITIONS_IN_WHEEL = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"


def definition_files(settings: Settings) -> list[Path]:
    """The CRDs of the dask-kubernetes release that uv.lock pins, and that the image therefore runs."""
    try:
        files = sorted(
            Path(str(distribution("dask-kubernetes").locate_file(_DEFINITIONS_IN_WHEEL))).glob("*.yaml")
        )
    except PackageNotFoundError:
        files = []
    settings.need(files, "dask-kubernetes is not installed in this environment. Run `make cloud-env`.")
    return files


def has_other_operator(kubectl: Kubectl) -> bool:
    """Whether someone else installed the operator. A second one would create every worker twice."""
    try:
        definition = kubectl.get("customresourcedefinition", _JOB_DEFINITION)
    except ProgramError as error:
        if "(Forbidden)" not in str(error):
            raise
        return True  # One who may not read CRDs could not install them either.
    return definition is not None and definition["metadata"].get("labels", {}).get(_LABEL) != _OURS


def prepare(settings: Settings, kubectl: Kubectl, image: str) -> None:
    """See that there is an operator. One that works is left alone, since the job's image may not."""
    if has_other_operator(kubectl):
        log.info("Using the Dask operator that the cluster already has.")
        return
    installed = kubectl.get("deployment", "dask-operator")
    if installed is None or not installed.get("status", {}).get("availableReplicas"):
        install(settings, kubectl, image)


def install(settings: Settings, kubectl: Kubectl, image: str) -> None:
    log.info("Installing the Dask operator in %s.", kubectl.namespace)
    if not kubectl.has("namespace", kubectl.namespace):
        metadata = {"name": kubectl.namespace, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}}
        kubectl.apply([{"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}])
    _install_definitions(settings, kubectl)
    if cluster_name := settings.terraform.get("cluster_name"):
        autoscaler = kustomize(ROOT / "k8s" / "autoscaler", "kube-system")
        variables = {"CLUSTER_NAME": cluster_name, "AWS_REGION": settings.terraform["region"]}
        set_environment(_container(autoscaler), variables)
        replace(kubectl, namespace="kube-system").apply(autoscaler)
    operator = kustomize(ROOT / "k8s" / "operator", kubectl.namespace)
    _container(operator)["image"] = image
    for manifest in operator:
        if manifest["kind"] in ("ClusterRole", "ClusterRoleBinding"):
            for named in (manifest["metadata"], manifest.get("roleRef", {})):
                named["name"] = _cluster_wide_name(kubectl)
    kubectl.apply(operator)


def _install_definitions(settings: Settings, kubectl: Kubectl) -> None:
    """They are megabytes of schema, which a server takes long over, so those in place are not sent again."""
    labels = {_LABEL: _OURS, "app.kubernetes.io/version": distribution("dask-kubernetes").version}
    files, selector = definition_files(settings), ",".join(map("=".join, labels.items()))
    present = kubectl.call("get", "customresourcedefinitions", f"--selector={selector}", "--output=name")
    if len(present.split()) == len(files):
        return
    definitions = [yaml.load(path.read_text(), _FAST_SAFE_LOADER) for path in files]
    for definition in definitions:
        definition["metadata"]["labels"] = labels
    kubectl.apply(definitions)
    # `kubectl wait` fails on a definition that has no conditions yet.
    deadline = time.monotonic() + 120
    while len(_dask_kinds(kubectl)) < len(files):
        if time.monotonic() > deadline:
            raise CoincideError("The cluster does not yet serve Dask's resource types. Repeat this command.")
        time.sleep(1)


def _dask_kinds(kubectl: Kubectl) -> list[str]:
    return kubectl.call("api-resources", "--api-group=kubernetes.dask.org", "--output=name").split()


def remove(kubectl: Kubectl) -> None:
    """Delete this project's objects. The namespace, its Secret and the CRDs may serve others, and stay."""
    ours = f"--selector={_LABEL}={_OURS}"
    if _dask_kinds(kubectl):
        # These go first, since a DaskCluster cannot be deleted once its operator is gone.
        kubectl.call("delete", "daskjobs,daskclusters,daskworkergroups", ours, "--timeout=120s")
    kubectl.call("delete", "cronjobs,deployments,rolebindings,roles,serviceaccounts,networkpolicies", ours)
    kubectl.call(
        "delete", "clusterrolebinding,clusterrole", _cluster_wide_name(kubectl), "--ignore-not-found"
    )


def _cluster_wide_name(kubectl: Kubectl) -> str:
    return f"dask-operator-{kubectl.namespace}"


def _container(manifests: list[Manifest]) -> Manifest:
    (deployment,) = [manifest for manifest in manifests if manifest["kind"] == "Deployment"]
    container: Manifest = deployment["spec"]["template"]["spec"]["containers"][0]
    return container
