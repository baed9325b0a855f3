"""SeaweedFS, a real S3 server, on free loopback ports."""

import contextlib
import ctypes
import json
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

from support.programs import fetched

BUCKETS = ("coincide", "granules")
IDENTITIES = {
    "full": ["Admin", "Read", "Write", "List", "Tagging"],
    "read-only": ["Read", "List"],
    "no-listing": ["Read"],
}
_SERVICES = ("s3", "master", "volume", "filer")
_GRPC_OFFSET = 10_000


def weed_path():
    return fetched("seaweedfs", "bin/weed")


def keys(identity="full"):
    """The access key and the secret of an identity."""
    return f"{identity}-key", f"{identity}-secret-of-the-tests"


def environment(endpoint, identity="full", bucket=None):
    """The variables that point every bucket, or the one given, at an endpoint."""
    prefix = f"COINCIDE_S3_{bucket.upper().replace('-', '_')}" if bucket else "AWS"
    key, secret = keys(identity)
    values = {
        "ENDPOINT_URL": endpoint,
        "ACCESS_KEY_ID": key,
        "SECRET_ACCESS_KEY": secret,
        "REGION": "us-east-1",
    }
    return {f"{prefix}_{name}": value for name, value in values.items()}


def die_with_parent():
    """A ``preexec_fn``, so that a test run that is killed leaves no server behind."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


class S3Server:
    """``with S3Server() as server`` runs one until the block ends. Its data go with it."""

    def __init__(self, host="127.0.0.1"):
        self._host = host

    def __enter__(self):
        for _ in range(3):  # another process may take a port between our look and the server's bind
            self._stack = contextlib.ExitStack()
            try:
                if self._start():
                    return self
                log = (self.folder / "log").read_text(errors="replace")
            except BaseException:
                self._stack.close()
                raise
            self._stack.close()
        raise RuntimeError(f"SeaweedFS did not start:\n{log[-3000:]}")

    def __exit__(self, *_):
        self._stack.close()

    def environment(self, identity="full", bucket=None):
        return environment(self.endpoint, identity, bucket)

    def new_prefix(self, bucket=BUCKETS[0]):
        return f"s3://{bucket}/{uuid.uuid4().hex[:12]}"

    def filesystem(self, identity="full"):
        """Stock s3fs, straight to the server, for setting up and for checking."""
        import s3fs

        key, secret = keys(identity)
        return s3fs.S3FileSystem(endpoint_url=self.endpoint, key=key, secret=secret, use_listings_cache=False)

    def upload(self, folder, prefix):
        """Copy the files below a folder to a prefix."""
        paths = [path for path in Path(folder).rglob("*") if path.is_file()]
        for path in paths:
            self.filesystem().pipe_file(f"{prefix}/{path.relative_to(folder).as_posix()}", path.read_bytes())

    def _start(self):
        self.folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="weed")))
        ports = dict(zip(_SERVICES, self._reserve_ports(), strict=True))
        self.endpoint = f"http://{self._host}:{ports['s3']}"
        identities = [
            {"name": name, "actions": actions, "credentials": [{"accessKey": key, "secretKey": secret}]}
            for name, actions in IDENTITIES.items()
            for key, secret in [keys(name)]
        ]
        (self.folder / "identities.json").write_text(json.dumps({"identities": identities}))
        command = [
            *[weed_path(), "server", f"-dir={self.folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"],
            *["-filer", "-s3", "-master.peers=none", "-master.telemetry=false", "-s3.port.iceberg=0"],
            *[f"-s3.ip.bind={self._host}", f"-s3.config={self.folder}/identities.json"],
            *["-master.volumeSizeLimitMB=256", "-volume.max=500"],
            *[f"-{service}.localSocket={self.folder}/{service}.sock" for service in ("s3", "filer")],
            *[f"-{service}.port={port}" for service, port in ports.items()],
        ]
        log = self._stack.enter_context((self.folder / "log").open("wb"))
        self.process = subprocess.Popen(
            command,
            stdout=log,
            stderr=log,
            cwd=self.folder,
            env={"HOME": str(self.folder)},
            preexec_fn=die_with_parent,
        )
        self._stack.callback(_remove_sockets, ports)
        self._stack.callback(self.process.wait)
        self._stack.callback(self.process.kill)
        return self._wait_until_ready(ports["s3"])

    def _reserve_ports(self):
        """Ports whose gRPC twins are free too, all below those that the kernel hands out to clients."""
        while True:
            base = random.SystemRandom().randrange(11_000, 20_000, 10)
            ports = range(base + 1, base + 1 + len(_SERVICES))
            if all(_is_free(port + offset) for port in ports for offset in (0, _GRPC_OFFSET)):
                with contextlib.suppress(OSError):
                    # Holding the first port of the ten tells other test processes that the rest are taken.
                    self._stack.enter_context(socket.create_server(("127.0.0.1", base)))
                    return ports

    def _wait_until_ready(self, port):
        deadline = time.monotonic() + 90
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(OSError):
                socket.create_connection((self._host, port)).close()
                system = self.filesystem()
                for bucket in BUCKETS:
                    if not system.exists(bucket):
                        system.call_s3("create_bucket", Bucket=bucket)
                    system.pipe_file(f"{bucket}/ready", b"x" * 4096)
                    system.rm_file(f"{bucket}/ready")
                return True
            time.sleep(0.1)
        return False


def _remove_sockets(ports):
    """The server makes these at a fixed place, and cannot remove them when it is killed."""
    for service, port in ports.items():
        with contextlib.suppress(OSError):
            Path(f"/tmp/seaweedfs-{service}-grpc-{port + _GRPC_OFFSET}.sock").unlink()


def _is_free(port):
    with socket.socket() as probe, contextlib.suppress(OSError):
        probe.bind(("127.0.0.1", port))
        return True
    return False
