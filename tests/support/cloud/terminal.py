"""An operator's terminal: make in the repository, with an environment that leads to no real cloud."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from support.programs import fetched
from support.real_data import skip_unless

ROOT = Path(__file__).parents[3]
_PACKAGES = {"aws": "awscli", "kubectl": "kubernetes-client", "terraform": "terraform"}
_MAKE = f"""\
#!/bin/sh
exec {shlex.join([shutil.which("make"), "--assume-old=cloud-env", f"VENV={sys.prefix}"])} "$@"
"""
_RECORDER = """\
import json, sys
with open({calls!r}, "a") as calls:
    given = sys.stdin.read() if "--password-stdin" in sys.argv else None
    print(json.dumps({{"arguments": [{name!r}, *sys.argv[1:]], "input": given}}), file=calls)
"""


class Terminal:
    """Its PATH holds only the programs that it is given, so that no real docker can be called."""

    def __init__(self, folder, programs=("kubectl",)):
        self.folder, self.bin, self._calls = folder, folder / "bin", folder / "calls.jsonl"
        self.bin.mkdir(parents=True)
        self._calls.touch()
        self._started = []
        (folder / "kubeconfig").write_text("{}")
        (folder / "terraformrc").touch()
        self.environment = {
            "PATH": str(self.bin),
            "HOME": str(folder),
            "KUBECONFIG": str(folder / "kubeconfig"),
            "TERRAFORM_DIR": str(folder / "terraform"),
            "TF_CLI_CONFIG_FILE": str(folder / "terraformrc"),
            "CHECKPOINT_DISABLE": "1",
            "TF_CLI_ARGS": "-no-color",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
        }
        self._write_program("make", _MAKE)
        for name in programs:
            program = fetched(_PACKAGES[name], f"bin/{name}")
            skip_unless(program, f"needs {name}, which `make test` fetches")
            (self.bin / name).symlink_to(program)

    def _write_program(self, name, text):
        (self.bin / name).write_text(text)
        (self.bin / name).chmod(0o755)

    def mock(self, name, source=""):
        recorder = _RECORDER.format(calls=str(self._calls), name=name)
        self._write_program(name, f"#!{sys.executable}\n{recorder}{source}")

    def calls(self, name):
        recorded = map(json.loads, self._calls.read_text().splitlines())
        return [call for call in recorded if call["arguments"][0] == name]

    def start(self, target, **settings):
        assignments = [f"{name}={value}" for name, value in settings.items()]
        process = subprocess.Popen(
            ["make", target, *assignments],
            cwd=ROOT,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # Tests that a script starts in the background inherit a deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        self._started.append(process)
        return process

    def close(self):
        for process in self._started:
            _end(process)

    def make(self, target, **settings):
        return finish(self.start(target, **settings))

    def run(self, *command):
        options = {"cwd": ROOT, "env": self.environment, "stdin": subprocess.DEVNULL, "timeout": 500}
        return subprocess.run(command, capture_output=True, text=True, **options)

    def copy_terraform(self):
        """A copy of terraform/, so that neither a state nor the local provider's lock reaches the clone."""
        plugins = fetched("terraform-provider-aws", "plugins")
        skip_unless(plugins, "needs Terraform's AWS provider, which `make test` fetches")
        self.environment["TF_CLI_ARGS_init"] = shlex.quote(f"-plugin-dir={plugins}")
        local = shutil.ignore_patterns(".terraform*", "*.tfstate*", "*.tfvars*", "backend.tf*")
        shutil.copytree(ROOT / "terraform", self.folder / "terraform", ignore=local)

    def terraform(self, *arguments):
        return self.run("terraform", f"-chdir={self.folder / 'terraform'}", *arguments)


def _end(process):
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def finish(process):
    try:
        output, errors = process.communicate(timeout=500)
    finally:
        _end(process)
    assert "Traceback" not in errors, errors
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)
