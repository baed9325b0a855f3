"""`make infra` to `make destroy`, with Terraform, its AWS provider and the AWS CLI, against moto."""

import contextlib
import json
import os
import re
import socket
import sys
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path

import boto3
import pytest

from support.cloud.control_plane import ADDRESS, write_kubeconfig
from support.cloud.images import IMAGE
from support.cloud.servers import serving, wait_until
from support.cloud.site import submitted, succeeded
from support.cloud.terminal import Terminal, finish
from support.s3_proxy import S3Proxy
from support.stores import command

BUCKET = "coincide-123456789012-us-west-2"
STATE = "s3://team-state/coincide.tfstate"
LEFTOVER = f".a.nc4.{32 * '0'}.partial"
MOTO = {
    "AWS_ENDPOINT_URL": f"http://{ADDRESS}:5000",
    "AWS_ENDPOINT_URL_S3_CONTROL": "http://moto.test:5000",
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_REGION": "us-west-2",
    "AWS_EC2_METADATA_DISABLED": "true",
}
# moto lacks three kinds of resource, forgets some settings, and invents others.
OVERRIDES = """
resource "aws_eks_addon" "before_nodes" { for_each = {} }
resource "aws_eks_addon" "coredns" { count = 0 }
resource "aws_eks_pod_identity_association" "pod" { for_each = {} }
resource "aws_eks_cluster" "this" {
  lifecycle { ignore_changes = [access_config] }
}
resource "aws_eks_node_group" "pool" {
  lifecycle { ignore_changes = [remote_access] }
}
resource "aws_launch_template" "node" {
  lifecycle { ignore_changes = [tag_specifications] }
}
"""


class Account(Terminal):
    """A clone of the repository, logged in to moto. It says yes to Terraform's questions."""

    def __init__(self, folder):
        super().__init__(folder, programs=["aws", "kubectl", "terraform"])
        self.copy_terraform()
        (folder / "terraform/modules/cluster/moto_override.tf").write_text(OVERRIDES)
        self.environment |= MOTO | {f"TF_CLI_ARGS_{verb}": "-auto-approve" for verb in ("apply", "destroy")}
        self.environment["TF_CLI_ARGS_init"] += " -force-copy"

    def aws(self, *arguments):
        return json.loads(succeeded(self.run("aws", *arguments, "--output=json")).stdout or "null")

    def allow_plain_http(self):
        """The bucket's policy demands TLS, which moto does not speak here. The next apply restores it."""
        self.aws("s3api", "delete-bucket-policy", f"--bucket={BUCKET}")

    def resources(self):
        return succeeded(self.terraform("state", "list")).stdout.split()


@pytest.fixture(scope="module")
def account(tmp_path_factory):
    """After `make infra`. The tests run in order, and the last ones take it apart."""
    folder = tmp_path_factory.mktemp("aws")
    moto = [Path(sys.executable).with_name("moto_server"), f"--host={ADDRESS}", "--port=5000"]
    with (
        serving(folder / "moto.log", *moto, env={"MOTO_IAM_LOAD_MANAGED_POLICIES": "true"}),
        contextlib.closing(Account(folder / "terminal")) as account,
    ):
        # The provider puts the account before this one service's host. The sandbox has its own hosts file.
        with Path("/etc/hosts").open("a") as hosts:
            print(ADDRESS, "123456789012.moto.test", file=hosts)
        wait_until(lambda: socket.socket().connect_ex((ADDRESS, 5000)) == 0)
        succeeded(account.make("infra"))
        # moto drops the tags that come with a new bucket.
        tags = "--tagging=TagSet=[{Key=Project,Value=coincide}]"
        account.aws("s3api", "put-bucket-tagging", f"--bucket={BUCKET}", tags)
        yield account


def test_second_plan_is_empty(account):
    done = account.terraform("plan", "-detailed-exitcode")
    assert done.returncode == 0, done.stdout + done.stderr


def test_state_moves_to_s3_where_another_clone_finds_it(account, tmp_path):
    assert "must exist already" in account.make("infra", TERRAFORM_STATE=STATE).stderr
    succeeded(account.run("aws", "s3", "mb", "s3://team-state"))
    assert "0 added, 0 changed" in succeeded(account.make("infra", TERRAFORM_STATE=STATE)).stdout
    with contextlib.closing(Account(tmp_path)) as colleague:
        assert "0 added, 0 changed" in succeeded(colleague.make("infra", TERRAFORM_STATE=STATE)).stdout


def test_policy_allows_the_requests_of_a_run_and_an_export_and_grants_nothing_unused(account, crossings):
    (role,) = [
        each["RoleName"]
        for each in account.aws("iam", "list-roles")["Roles"]
        if "pipeline" in each["RoleName"]
    ]
    policy = account.aws("iam", "get-role-policy", f"--role-name={role}", "--policy-name=pipeline")
    grants = {
        (action, resource.removeprefix("arn:aws:s3:::"))
        for statement in policy["PolicyDocument"]["Statement"]
        for action, resource in product(statement["Action"], statement["Resource"])
    }
    account.allow_plain_http()
    account.aws("s3", "sync", "--quiet", crossings, f"s3://{BUCKET}/granules")
    store, export = f"s3://{BUCKET}/stores/local.zarr", f"s3://{BUCKET}/exports/local"
    # An export deletes what an earlier one has left behind, and nothing else is ever deleted.
    account.aws("s3api", "put-object", f"--bucket={BUCKET}", f"--key=exports/local/{LEFTOVER}")
    with S3Proxy(MOTO["AWS_ENDPOINT_URL"]) as proxy:
        environment = os.environ | MOTO | {"AWS_ENDPOINT_URL": proxy.endpoint}
        succeeded(command("run", f"s3://{BUCKET}/granules", "--store", store, "--workers=1", env=environment))
        succeeded(command("export", store, export, "--workers=1", env=environment))
    actions = {
        "GET": "s3:GetObject",
        "HEAD": "s3:GetObject",
        "PUT": "s3:PutObject",
        "DELETE": "s3:DeleteObject",
    }
    requests = {
        ("s3:ListBucket", BUCKET) if each.method == "LIST" else (actions[each.method], each.key)
        for each in proxy.exchanges
    }
    allowing = {
        request: {grant for grant in grants if grant[0] == request[0] and fnmatchcase(request[1], grant[1])}
        for request in requests
    }
    assert [request for request, by in allowing.items() if not by] == []
    assert set().union(*allowing.values()) == grants


def test_outputs_feed_image_and_deploy(account, site, crossings):
    """moto's EKS is only a record, so the sandbox's cluster takes its context, and its node groups' marks."""
    cluster = site.cluster
    context = succeeded(account.run("kubectl", "config", "current-context")).stdout.strip()
    assert context == "arn:aws:eks:us-west-2:123456789012:cluster/coincide"
    write_kubeconfig(Path(account.environment["KUBECONFIG"]), cluster.folder, context=context)
    cluster.set_credentials(MOTO)  # In place of pod identity.

    early = account.make("deploy", SOURCES="s3://in/a", STORE=f"s3://{BUCKET}/granules/a.zarr")
    assert "Run `make image`" in early.stderr
    assert f"must lie under s3://{BUCKET}/stores/" in early.stderr

    account.mock("docker")
    pushed = succeeded(account.make("image"))
    build, login, push = account.calls("docker")
    image = push["arguments"][-1]
    assert re.fullmatch(r"123456789012.dkr.ecr.us-west-2.amazonaws.com/coincide:[0-9a-f]{16}", image)
    assert f"--tag={image}" in build["arguments"]
    assert login["input"].strip() not in pushed.stdout + pushed.stderr + str(login["arguments"])
    manifest = {"mediaType": "application/vnd.oci.image.manifest.v1+json", "layers": []}
    tag = [f"--image-tag={image.rpartition(':')[2]}", f"--image-manifest={json.dumps(manifest)}"]
    account.aws("ecr", "put-image", "--repository-name=coincide", *tag)
    for node in cluster.nodes.values():
        node.ctr("images", "tag", IMAGE, image)

    pools = {}
    for node, pool in zip(cluster.nodes, ["control", "workers"], strict=False):
        group = account.aws(
            "eks", "describe-nodegroup", "--cluster-name=coincide", f"--nodegroup-name={pool}"
        )
        cluster.kubectl("label", "node", node, *map("=".join, group["nodegroup"]["labels"].items()))
        for taint in group["nodegroup"].get("taints", []):
            cluster.kubectl("taint", "node", node, f"{taint['key']}={taint['value']}:NoSchedule")
        pools[node] = pool
    account.allow_plain_http()
    account.aws("s3", "sync", "--quiet", crossings, f"s3://{BUCKET}/granules")
    try:
        make = account.start("deploy", SOURCES=f"s3://{BUCKET}/granules", WORKERS=1)
        job = submitted(make)
        placed = {
            role: pools[site.ready_pod(job, role)["spec"]["nodeName"]] for role in ("scheduler", "worker")
        }
        assert "2 appended" in succeeded(finish(make)).stdout
    finally:
        cluster.attempt("taint", "nodes", "--all", "coincide/pool-")
    assert placed == {"scheduler": "control", "worker": "workers"}
    succeeded(account.run(sys.executable, "-m", "coincide", "verify", f"s3://{BUCKET}/stores/csatgpm.zarr"))


def test_nothing_destroys_a_bucket_that_holds_a_store(account):
    account.allow_plain_http()
    account.aws("s3api", "put-object", f"--bucket={BUCKET}", "--key=stores/a.zarr/zarr.json")
    before = account.resources()
    assert "prevent_destroy" in account.terraform("destroy").stderr
    assert f"s3://{BUCKET} holds data" in account.make("destroy").stderr
    assert account.resources() == before

    succeeded(account.make("teardown"))
    assert account.resources() == [name for name in before if not name.startswith("module.")]
    assert account.aws("eks", "list-clusters")["clusters"] == []
    account.allow_plain_http()
    account.aws("s3api", "head-object", f"--bucket={BUCKET}", "--key=stores/a.zarr/zarr.json")
    assert "There is no cluster" in account.make("deploy", SOURCES="s3://in/a").stderr


def test_destroy_takes_all_once_the_bucket_is_empty(account):
    s3 = boto3.resource(
        "s3",
        endpoint_url=MOTO["AWS_ENDPOINT_URL"],
        aws_access_key_id="testing",
        aws_secret_access_key="testing",
    )
    while s3.Bucket(BUCKET).object_versions.delete():  # moto loses its place when a page is deleted
        pass
    succeeded(account.make("destroy"))
    assert account.resources() == []
    assert account.aws("s3api", "list-buckets", "--query=Buckets[].Name") == ["team-state"]
    assert account.aws("ecr", "describe-repositories")["repositories"] == []
