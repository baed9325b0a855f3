"""The settings given to make, Terraform's outputs behind them, and all that is wrong with either."""

import json
import re
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from coincide.errors import UsageError
from deploy.programs import ProgramError, capture

ROOT = Path(__file__).resolve().parents[1]
_KUBERNETES_NAME = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"
DEFAULT_START_S = 900


@dataclass(frozen=True)
class Patience:
    start_s: int
    start_is_given: bool
    retries: int


class Settings:
    """Reading a setting never fails. Problems are gathered, so that one message can name them all."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = environment
        self._problems: list[str] = []

    def __getitem__(self, name: str) -> str:
        return self._environment.get(name, "")

    def need(self, condition: object, problem: str) -> bool:
        if not condition and problem not in self._problems:
            self._problems.append(problem)
        return bool(condition)

    def need_program(self, name: str) -> bool:
        return self.need(shutil.which(name), f"`{name}` is not on the PATH. Install it.")

    def refuse_problems(self) -> None:
        if self._problems:
            listed = "".join(f"\n  - {problem}" for problem in self._problems)
            raise UsageError(f"Nothing was changed. Put this right first (see docs/cloud.md):{listed}")

    def count(self, name: str, default: int, most: int, least: int = 1) -> int:
        text = self[name].strip() or str(default)
        valid = re.fullmatch(r"[0-9]{1,9}", text) and least <= int(text) <= most
        problem = f"{name} is {text!r}. Give a whole number from {least} to {most}."
        return int(text) if self.need(valid, problem) else default

    def words(self, name: str) -> list[str]:
        """A setting split as a shell would split it, with nothing expanded."""
        try:
            return shlex.split(self[name])
        except ValueError:
            self.need(False, f"{name} has an unpaired quote or backslash. Quote its words as in a shell.")
            return []

    def kubernetes_name(self, name: str, default: str = "") -> str:
        text = self[name] or default
        problem = f"{name} is {text!r}. Give a name of lower-case letters, digits and hyphens."
        return text if self.need(re.fullmatch(_KUBERNETES_NAME, text), problem) else default

    @cached_property
    def patience(self) -> Patience:
        start_s = self.count("START_TIMEOUT", default=DEFAULT_START_S, most=86_400)
        retries = self.count("RETRIES", default=2, least=0, most=99)
        return Patience(start_s, bool(self["START_TIMEOUT"].strip()), retries)

    @property
    def terraform_folder(self) -> Path:
        return Path(self["TERRAFORM_DIR"] or ROOT / "terraform")

    @cached_property
    def terraform(self) -> dict[str, Any]:
        """Terraform's outputs: none before `make infra`, and none for a cluster that is not Terraform's."""
        elsewhere = self["S3_ENDPOINT"] or self["OVERLAY"] == "s3"
        initialised = (self.terraform_folder / ".terraform").is_dir()
        if elsewhere or not initialised or not self.need_program("terraform"):
            return {}
        try:
            outputs = json.loads(capture(["terraform", f"-chdir={self.terraform_folder}", "output", "-json"]))
        except ProgramError as error:
            self.need(False, str(error))
            return {}
        return {name: output["value"] for name, output in outputs.items()}

    @cached_property
    def namespace(self) -> str:
        granted = self.terraform.get("namespace")
        namespace = self.kubernetes_name("NAMESPACE", granted or "coincide")
        self.need(
            granted in (None, namespace), f"Only pods in {granted} get the bucket. Leave NAMESPACE out."
        )
        return namespace

    @property
    def overlay(self) -> Path:
        name = self["OVERLAY"] or ("s3" if self["S3_ENDPOINT"] else "eks")
        folder = ROOT / "k8s" / "overlays" / name if name in ("eks", "s3") else Path(name)
        self.need(folder.is_dir(), f"OVERLAY is {name!r}. Give eks, s3 or a folder with a kustomization.")
        return folder

    @property
    def pod_environment(self) -> dict[str, str]:
        """Where the pods find S3. Nothing is copied from the caller's own AWS variables."""
        endpoint, region = self["S3_ENDPOINT"], self["REGION"] or self.terraform.get("region", "")
        self.need(
            not endpoint or re.fullmatch(r"https?://[^\s@?#]+", endpoint),
            "S3_ENDPOINT must be an http:// or https:// address with no password: keys go in the Secret.",
        )
        variables = {"AWS_ENDPOINT_URL": endpoint, "AWS_REGION": region, "AWS_DEFAULT_REGION": region}
        return {name: value for name, value in variables.items() if value}
