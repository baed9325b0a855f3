"""A real Kubernetes cluster in the sandbox, as its administrator sees it.

All that is ours is the pods' network, and a name server in place of CoreDNS and kube-proxy.
"""

import json
import subprocess
from contextlib import ExitStack

from support.cloud.control_plane import control_plane
from support.cloud.names import is_ready, name_server
from support.cloud.nodes import Node
from support.cloud.servers import wait_until
from support.programs import fetched


class Cluster:
    def __init__(self, folder):
        self.folder, self.nodes, self._audited = folder, {}, 0

    def __enter__(self):
        with ExitStack() as stack:
            self._stack = stack
            self.kubeconfig = self._stack.enter_context(control_plane(self.folder))
            self._stack.enter_context(name_server(self.folder))
            self.need_nodes(2)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def need_nodes(self, count):
        """Up to three. Each offers all of this machine's cores."""
        for number in range(len(self.nodes), count):
            node = self._stack.enter_context(Node(f"127.1.0.{number + 1}", self.kubeconfig))
            self.nodes[node.name] = node
        wait_until(lambda: sum(map(is_ready, self.find("nodes"))) == len(self.nodes))

    def attempt(self, *arguments, given=None):
        command = [fetched("kubernetes-client", "bin/kubectl"), f"--kubeconfig={self.kubeconfig}"]
        command += [f"--cache-dir={self.folder}/cache", "--namespace=coincide", *arguments]
        return subprocess.run(command, input=given, capture_output=True, text=True, timeout=300)

    def kubectl(self, *arguments, given=None):
        done = self.attempt(*arguments, given=given)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def find(self, kind, job=None, component=None):
        labels = {"dask.org/cluster-name": job, "dask.org/component": component}
        selector = ",".join(f"{name}={value}" for name, value in labels.items() if value)
        return json.loads(self.kubectl("get", kind, f"--selector={selector}", "--output=json"))["items"]

    def set_credentials(self, variables):
        self.kubectl("delete", "secret", "coincide-credentials", "--ignore-not-found")
        literals = [f"--from-literal={name}={value}" for name, value in variables.items()]
        self.kubectl("create", "secret", "generic", "coincide-credentials", *literals)

    def ctr_task(self, pod, *arguments):
        """Kill, pause or resume a pod's container behind Kubernetes' back."""
        container = pod["status"]["containerStatuses"][0]["containerID"].removeprefix("containerd://")
        self.nodes[pod["spec"]["nodeName"]].ctr("tasks", *arguments, container)

    def refusals(self, account):
        """What the API server has forbidden a service account of ours since it was last asked."""
        lines = (self.folder / "audit.log").read_text().split("\n")[:-1]
        events, self._audited = map(json.loads, lines[self._audited :]), len(lines)
        return {
            f"{event['verb']} {event['requestURI']}"
            for event in events
            if event["user"]["username"].endswith(f":coincide:{account}")
            and event["annotations"]["authorization.k8s.io/decision"] == "forbid"
        }
