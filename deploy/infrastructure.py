"""Creating and destroying what terraform/ describes. Terraform shows its plan and asks first."""

import json
import logging
import re
from typing import Any

from deploy.programs import ProgramError, attend, capture
from deploy.settings import Settings

log = logging.getLogger(__name__)


def create(settings: Settings) -> None:
    settings.need(
        not settings["REGION"], "REGION does not reach Terraform. Set `region` in terraform.tfvars."
    )
    backend = _backend(settings) if _check_account(settings) and settings["TERRAFORM_STATE"] else None
    settings.refuse_problems()
    if backend:
        text = json.dumps({"terraform": {"backend": {"s3": backend}}}, indent=2)
        (settings.terraform_folder / "backend.tf.json").write_text(text + "\n")
    _terraform(settings, "init", *(["-migrate-state"] if backend else []))
    _terraform(settings, "apply", "-var=cluster_enabled=true")
    outputs = settings.terraform
    settings.refuse_problems()
    attend(
        [
            "aws",
            "eks",
            "update-kubeconfig",
            f"--name={outputs['cluster_name']}",
            f"--region={outputs['region']}",
        ]
    )
    log.info("The bucket is s3://%s. Next: `make image`.", outputs["bucket"])


def destroy_cluster(settings: Settings) -> None:
    bucket = _existing_bucket(settings)
    settings.refuse_problems()
    _terraform(settings, "apply", "-var=cluster_enabled=false")
    log.info("The cluster is gone. s3://%s and the images are kept.", bucket)


def destroy_all(settings: Settings) -> None:
    """Terraform may never destroy the bucket: it would strip its protections before finding it full.

    So S3 is asked to delete it, which it does only to an empty one, and Terraform then finds it gone.
    """
    bucket = _existing_bucket(settings)
    settings.refuse_problems()
    place = [f"--bucket={bucket}", f"--region={settings.terraform['region']}"]
    # An earlier call may have got as far as deleting it.
    if bucket in _aws("s3api", "list-buckets", "--query=Buckets[].Name"):
        held = _aws(
            "s3api", "list-object-versions", *place, "--max-items=1", "--query=[Versions, DeleteMarkers][]"
        )
        settings.need(
            not held,
            f"s3://{bucket} holds data, or old versions of data. `make teardown` destroys all that costs by "
            "the hour and keeps them. To lose them, empty the bucket yourself first.",
        )
        settings.refuse_problems()
        _terraform(settings, "apply", "-var=cluster_enabled=false")
        capture(["aws", "s3api", "delete-bucket", *place])
    _terraform(settings, "destroy", "-var=cluster_enabled=false")
    log.info("The cluster, the images and the empty bucket are gone.")


def _existing_bucket(settings: Settings) -> str:
    _check_account(settings)
    # With no state, an apply would create a bucket.
    bucket = str(settings.terraform.get("bucket", ""))
    settings.need(
        bucket, f"{settings.terraform_folder} has no Terraform outputs, so there is nothing to destroy."
    )
    return bucket


def _backend(settings: Settings) -> dict[str, object] | None:
    """Where in S3 the state is kept, with S3's own lock against two applies at once."""
    place = re.fullmatch(r"s3://([a-z0-9.-]+)/([\w./-]*\w)", settings["TERRAFORM_STATE"])
    if not place:
        settings.need(False, "TERRAFORM_STATE names no object. Give s3://BUCKET/KEY.")
        return None
    bucket, key = place.groups()
    try:
        region = _aws("s3api", "get-bucket-location", f"--bucket={bucket}", "--query=LocationConstraint")
    except ProgramError as error:
        settings.need(False, f"The bucket of TERRAFORM_STATE must exist already, and be yours. {error}")
        return None
    return {
        "bucket": bucket,
        "key": key,
        "region": region or "us-east-1",
        "encrypt": True,
        "use_lockfile": True,
    }


def _check_account(settings: Settings) -> bool:
    settings.need(
        not (settings["S3_ENDPOINT"] or settings["OVERLAY"] == "s3"),
        "S3_ENDPOINT or OVERLAY=s3 means a cluster of your own, but this target acts on AWS. Leave them out.",
    )
    settings.need_program("terraform")
    if not settings.need_program("aws"):
        return False
    try:
        _aws("sts", "get-caller-identity")
    except ProgramError as error:
        return settings.need(False, f"You are not logged in to AWS. {error}")
    return True


def _aws(*arguments: str) -> Any:
    return json.loads(capture(["aws", *arguments, "--output=json"]))


def _terraform(settings: Settings, *arguments: str) -> None:
    attend(["terraform", f"-chdir={settings.terraform_folder}", *arguments])
