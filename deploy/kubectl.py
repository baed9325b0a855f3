"""One namespace of one cluster, through kubectl."""

import json
from dataclasses import dataclass
from typing import Any, TypeAlias

from deploy.programs import ProgramError, capture
from deploy.settings import Settings

Manifest: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Kubectl:
    context: str
    namespace: str

    def command(self, *arguments: str) -> list[str]:
        return ["kubectl", f"--context={self.context}", f"--namespace={self.namespace}", *arguments]

    def call(self, *arguments: str, given: str = "") -> str:
        return capture(self.command("--request-timeout=60s", *arguments), given)

    def get(self, kind: str, name: str) -> Manifest | None:
        text = self.call("get", kind, name, "--ignore-not-found", "--output=json")
        return json.loads(text) if text.strip() else None

    def find(self, kinds: str, selector: str) -> list[Manifest]:
        return list(json.loads(self.call("get", kinds, f"--selector={selector}", "--output=json"))["items"])

    def has_event(self, fields: str) -> bool:
        return bool(self.call("get", "events", f"--field-selector={fields}", "--output=name").strip())

    def has(self, kind: str, name: str) -> bool:
        return bool(self.call("get", kind, name, "--ignore-not-found", "--output=name").strip())

    def apply(self, manifests: list[Manifest]) -> None:
        self._send(manifests, "apply", "--server-side", "--force-conflicts")

    def create(self, manifests: list[Manifest], *options: str) -> None:
        self._send(manifests, "create", *options)

    def _send(self, manifests: list[Manifest], *command: str) -> None:
        self.call(*command, "--validate=strict", "--filename=-", given="\n".join(map(json.dumps, manifests)))


def connect(settings: Settings) -> Kubectl | None:
    """The cluster that the settings mean, or None with the reason among the settings' problems.

    The context is fixed here, so that switching it in another terminal does not move a running command.
    """
    context = settings["CONTEXT"] or settings.terraform.get("context")
    namespace = settings.namespace
    # The cluster that kubectl happens to point at is used only when the settings ask for one's own.
    chosen = settings.need(
        context or settings["S3_ENDPOINT"] or settings["OVERLAY"],
        "There is no cluster. Run `make infra`, or name your own with CONTEXT, and its S3 with S3_ENDPOINT.",
    )
    if not (settings.need_program("kubectl") and chosen):
        return None
    if settings.terraform and not settings.need_program("aws"):
        return None
    try:
        kubectl = Kubectl(context or capture(["kubectl", "config", "current-context"]).strip(), namespace)
        kubectl.call("get", "--raw=/version")
    except ProgramError as error:
        remedy = "`make infra` renews it" if settings.terraform else "set CONTEXT to choose another"
        settings.need(False, f"The cluster cannot be reached. Check your kubeconfig; {remedy}. {error}")
        return None
    return kubectl


def require_cluster(settings: Settings, kubectl: Kubectl | None) -> Kubectl:
    """End the checks: raise if anything was wrong, the lack of a cluster included."""
    settings.refuse_problems()
    assert kubectl is not None
    return kubectl
