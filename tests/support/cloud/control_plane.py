"""etcd, kube-apiserver, kube-controller-manager and kube-scheduler, for the sandbox."""

import contextlib
import json
import subprocess

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from support.cloud.servers import serving, wait_until
from support.programs import fetched

ADDRESS = "127.1.0.1"
CONTEXT = "sandbox"
_AUDIT_POLICY = {
    "apiVersion": "audit.k8s.io/v1",
    "kind": "Policy",
    "omitStages": ["RequestReceived"],
    "rules": [{"level": "Metadata", "userGroups": ["system:serviceaccounts"]}],
}


def write_kubeconfig(path, folder, user="administrator", context=CONTEXT):
    """The users are ``administrator``, and ``scientist``, who has no rights until they are given."""
    cluster = {"server": f"https://{ADDRESS}", "certificate-authority": str(folder / "apiserver.crt")}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": context,
        "clusters": [{"name": "sandbox", "cluster": cluster}],
        "users": [{"name": user, "user": {"token": f"{user}-token"}}],
        "contexts": [{"name": context, "context": {"cluster": "sandbox", "user": user}}],
    }
    path.write_text(json.dumps(config))
    return path


@contextlib.contextmanager
def control_plane(folder):
    """Gives the administrator's kubeconfig. What service accounts ask for is recorded in audit.log."""
    key = ec.generate_private_key(ec.SECP256R1()).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
    (folder / "accounts.key").write_bytes(key)
    (folder / "tokens.csv").write_text(
        "administrator-token,administrator,1,system:masters\nscientist-token,scientist,2\n"
    )
    (folder / "audit.json").write_text(json.dumps(_AUDIT_POLICY))
    kubeconfig = write_kubeconfig(folder / "kubeconfig", folder)
    client = [f"--kubeconfig={kubeconfig}", "--leader-elect=false", "--secure-port=0"]
    with contextlib.ExitStack() as stack:

        def start(package, program, *flags):
            command = [fetched(package, f"bin/{program}"), *flags]
            stack.enter_context(serving(folder / f"{program}.log", *command, cwd=folder))

        start("etcd", "etcd", "--data-dir=/var/lib/etcd")
        start(
            *["kubernetes-server", "kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", "--cert-dir=."],
            *[f"--bind-address={ADDRESS}", f"--advertise-address={ADDRESS}", "--secure-port=443"],
            # Nothing routes Services. Pods look for the API at the first address, which is the server's own.
            *["--service-cluster-ip-range=127.1.0.0/24", "--endpoint-reconciler-type=none"],
            *["--authorization-mode=RBAC", "--token-auth-file=tokens.csv"],
            *["--service-account-key-file=accounts.key", "--service-account-signing-key-file=accounts.key"],
            "--service-account-issuer=https://kubernetes.default.svc",
            *["--audit-policy-file=audit.json", "--audit-log-path=audit.log"],
        )
        ready = [fetched("kubernetes-client", "bin/kubectl"), client[0], "get", "--raw=/readyz"]
        wait_until(lambda: subprocess.run(ready, capture_output=True).returncode == 0)
        start(
            *["kubernetes-server", "kube-controller-manager", *client, "--root-ca-file=apiserver.crt"],
            "--flex-volume-plugin-dir=/run/volume-plugins",
            # The API refuses endpoints with loopback addresses.
            "--controllers=*,-endpoints-controller,-endpointslice-controller",
        )
        start("kubernetes-server", "kube-scheduler", *client)
        yield kubeconfig
