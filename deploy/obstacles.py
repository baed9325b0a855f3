"""Why a pod has not started, what its owner can do about it, and how long it is worth waiting."""

from dataclasses import dataclass

from deploy.kubectl import Kubectl, Manifest

_IMAGE_REASONS = ("ErrImagePull", "ImagePullBackOff", "InvalidImageName", "ErrImageNeverPull")
_SCALING_EVENTS = ("TriggeredScaleUp", "Nominated")
"""Those of the cluster autoscaler and of Karpenter. A pod that fits a node already on its way gets none."""
_NODE_IS_BUSY = "No preemption victims found"
"""Kubernetes' scheduler says this only of a node that would take the pod if it were emptier."""


@dataclass(frozen=True)
class Obstacle:
    cause: str
    remedy: str = "Give a longer START_TIMEOUT, or ask the cluster's administrator."
    patience_s: float | None = None
    """None for what passes by itself, and so has all of START_TIMEOUT."""
    lacks_node: bool = False


def find_obstacle(kubectl: Kubectl, name: str, objects: list[Manifest]) -> Obstacle | None:
    """What keeps all of these pods, and the pods of these Deployments, from work. None if one works."""
    pods = [pod for pod in objects if pod["kind"] == "Pod" and "deletionTimestamp" not in pod["metadata"]]
    if any(_condition(pod, "Ready", "True") for pod in pods):
        return None
    if pods:
        # One that has a node is the nearest to starting.
        pod = max(pods, key=lambda pod: "nodeName" in pod["spec"])
        if unplaced := _condition(pod, "PodScheduled", "False"):
            return _without_node(kubectl, name, pod, _words(unplaced))
        return _on_node(name, pod)
    for deployment in objects:
        if refused := _condition(deployment, "ReplicaFailure", "True"):
            remedy = "Ask for less in an OVERLAY, or have the namespace's quota or policy changed."
            return Obstacle(f"the cluster refuses {name}: {_words(refused)}", remedy, 30)
    remedy = "Ask the cluster's administrator whether the Dask operator runs, and serves this namespace."
    return Obstacle(f"{name} has no pod yet", remedy, 120)


def container_status(pod: Manifest) -> Manifest:
    """That of the first container. An overlay may add others, and Kubernetes lists them by name."""
    first = pod["spec"]["containers"][0]["name"]
    return next((each for each in pod["status"].get("containerStatuses", []) if each["name"] == first), {})


def _without_node(kubectl: Kubectl, name: str, pod: Manifest, verdict: str) -> Obstacle:
    summary = verdict.partition(" preemption:")[0].partition(" no new claims")[0].rstrip(".,")
    declined = kubectl.has_event(f"reason=NotTriggerScaleUp,involvedObject.name={pod['metadata']['name']}")
    if not declined and any(kubectl.has_event(f"reason={reason}") for reason in _SCALING_EVENTS):
        return Obstacle(f"the autoscaler has yet to add a node for {name}: {summary}")
    if _NODE_IS_BUSY in verdict:
        return Obstacle(f"the nodes are too busy for {name}: {summary}")
    remedy = (
        "Change its resources or node selector in an OVERLAY. If a node is on its way, "
        "give START_TIMEOUT to wait for it."
    )
    return Obstacle(f"no node can take {name}: {summary}", remedy, 60, lacks_node=True)


def _on_node(name: str, pod: Manifest) -> Obstacle:
    status = container_status(pod)
    waiting = status.get("state", {}).get("waiting", {})
    if waiting.get("reason") in _IMAGE_REASONS:
        remedy = "Check IMAGE and run `make image`. A private registry needs imagePullSecrets in an OVERLAY."
        image = pod["spec"]["containers"][0]["image"]
        said = _words(waiting).rpartition("ErrImagePull: ")[2]
        return Obstacle(f"the image {image} of {name} cannot be pulled: {said}", remedy, 30)
    if waiting.get("reason", "").startswith("CreateContainer"):
        remedy = "Check the Secret and the OVERLAY."
        return Obstacle(f"the container of {name} cannot be made: {_words(waiting)}", remedy, 30)
    if status.get("restartCount", 0) >= 2:
        ending = status.get("lastState", {}).get("terminated", {})
        remedy = "Check that IMAGE was built by `make image`, and that an OVERLAY leaves it enough memory."
        said = _words(ending) or f"status {ending.get('exitCode')}"
        return Obstacle(f"{name} ends as soon as it starts: {ending.get('reason')}, {said}", remedy, 30)
    return Obstacle(f"{name} is starting")


def _condition(item: Manifest, kind: str, status: str) -> Manifest | None:
    conditions = item.get("status", {}).get("conditions", [])
    return next((each for each in conditions if (each["type"], each["status"]) == (kind, status)), None)


def _words(report: Manifest) -> str:
    return str(report.get("message", "")).strip().rstrip(".")
