"""A node for the sandbox: a kubelet, with a containerd of its own that runs pods by runc."""

import json
import shutil
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path
from string import Template

from support.cloud import images
from support.cloud.servers import serving, wait_until
from support.programs import fetched

_TEMPLATES = Path(__file__).with_name("node")


class Node:
    """It is named by its address, as a kubelet accepts a loopback address in no other way."""

    def __init__(self, address, kubeconfig):
        self.name, self._kubeconfig, self._folder = address, kubeconfig, Path("/var/lib", address)

    def __enter__(self):
        folder, logs = self._folder, self._kubeconfig.parent
        shutil.copytree(_TEMPLATES, folder)
        for name in ("containerd.toml", "kubelet.yaml"):
            template = Template((folder / name).read_text())
            (folder / name).write_text(template.substitute(folder=folder, address=self.name))
        (folder / "container.json").write_text(json.dumps(_container_defaults()))
        with ExitStack() as stack:
            containerd = ["containerd", f"--config={folder}/containerd.toml"]
            stack.enter_context(serving(logs / f"containerd-{self.name}.log", *containerd))
            wait_until((folder / "containerd.sock").exists)
            for archive in images.archives():
                self.ctr("images", "import", "-", given=archive)
            stack.callback(self._remove_containers)
            kubelet = [
                *[fetched("kubernetes-server", "bin/kubelet"), f"--config={folder}/kubelet.yaml"],
                *[f"--kubeconfig={self._kubeconfig}", f"--hostname-override={self.name}"],
                *[f"--root-dir={folder}/kubelet", f"--cert-dir={folder}/certificates"],
            ]
            stack.enter_context(serving(logs / f"kubelet-{self.name}.log", *kubelet))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def ctr(self, *arguments, given=b""):
        command = ["ctr", f"--address={self._folder}/containerd.sock", "--namespace=k8s.io", *arguments]
        return subprocess.check_output(command, input=given).decode()

    def _remove_containers(self):
        """Their processes would end with the sandbox, but their control groups would stay."""
        if tasks := self.ctr("tasks", "list", "--quiet").split():
            with suppress(subprocess.CalledProcessError):  # Some end by themselves meanwhile.
                self.ctr("tasks", "delete", "--force", *tasks)


def _container_defaults():
    """containerd's own, and what the images are lent."""
    defaults = json.loads(subprocess.check_output(["ctr", "oci", "spec"]))
    del defaults["process"]["rlimits"], defaults["linux"]["cgroupsPath"]
    return defaults | {"mounts": defaults["mounts"] + images.lent_mounts()}
