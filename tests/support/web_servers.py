"""nginx with TLS and OpenSSH's sshd on loopback, and a relay that adds latency. They need no pytest."""

import asyncio
import base64
import contextlib
import getpass
import hashlib
import json
import os
import re
import socket
import subprocess
import time
from pathlib import Path

from fsspec.asyn import get_loop

from support.programs import fetched
from support.s3_server import die_with_parent

PPS_LOGIN = "scientist@example.org"
_SIGNING_SECRET = "of-the-tests"
_NGINX = """
USER daemon off; master_process off; pid FOLDER/pid;
events {}
http {
    log_format json escape=json '{"uri":"$request_uri","status":$status,"bytes":$body_bytes_sent,'
        '"login":"$http_authorization","connection":$connection}';
    access_log FOLDER/requests json;
    client_body_temp_path FOLDER; proxy_temp_path FOLDER; fastcgi_temp_path FOLDER;
    scgi_temp_path FOLDER; uwsgi_temp_path FOLDER;
    default_type application/octet-stream;
    limit_req_zone $server_port zone=few:1m rate=2r/s;
    server {
        listen ADDRESS ssl;
        ssl_certificate FOLDER/certificate; ssl_certificate_key FOLDER/key;
        root FOLDER/files;
        autoindex on;
        location ~ ^/(text|gpmdata|gpmallversions|private)/ {
            auth_basic PPS; auth_basic_user_file FOLDER/passwords; index listing;
        }
        location /whole/ { alias FOLDER/files/; max_ranges 0; }
        location /busy/ {
            alias FOLDER/files/; limit_req zone=few; limit_req_status 429; add_header Retry-After 1 always;
        }
        location /signed/ {
            alias FOLDER/files/;
            secure_link $arg_Signature,$arg_Expires;
            secure_link_md5 "$secure_link_expires$request_method$uri SECRET";
            if ($http_authorization) { return 400; }
            if ($secure_link != 1) { return 403; }
            if (-f FOLDER/expired/$arg_Expires) { return 403; }
        }
    }
}
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def on_loop(work):
    return asyncio.run_coroutine_threadsafe(work, get_loop()).result()


@contextlib.contextmanager
def _serving(command, address, log):
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, preexec_fn=die_with_parent)
    try:
        while True:
            assert process.poll() is None, log.read_text()
            with contextlib.suppress(OSError), socket.create_connection(address):
                break
            time.sleep(0.02)
        yield process
    finally:
        process.kill()
        process.wait()


def _make_certificate(folder, host):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=archive"
    names = ["-addext", f"subjectAltName=IP:{host},DNS:localhost"]
    files = ["-keyout", folder / "key", "-out", folder / "certificate"]
    subprocess.run([*command.split(), *names, *files], check=True, capture_output=True)


class Nginx(contextlib.ExitStack):
    """Serves `files`: openly, in PPS's folders to its login, and under /whole, /busy and /signed."""

    def __init__(self, folder, host="127.0.0.1"):
        super().__init__()
        self.folder, self.files, self.port = Path(folder), Path(folder, "files"), free_port()
        self.url, self.certificate = f"https://{host}:{self.port}", self.folder / "certificate"
        self._expires = int(time.time()) + 86400
        self.files.mkdir()
        _make_certificate(self.folder, host)
        (self.folder / "passwords").write_text(f"{PPS_LOGIN}:{{PLAIN}}{PPS_LOGIN}\n")
        settings = _NGINX.replace("ADDRESS", f"{host}:{self.port}").replace("SECRET", _SIGNING_SECRET)
        settings = settings.replace("USER", "user root root;" if os.geteuid() == 0 else "")
        (self.folder / "conf").write_text(settings.replace("FOLDER", str(folder)))
        command = [fetched("nginx", "sbin/nginx"), "-e", "stderr", "-c", self.folder / "conf"]
        self.enter_context(_serving(command, (host, self.port), self.folder / "log"))

    def signed(self, path):
        expires = self._expires
        digest = hashlib.md5(f"{expires}GET/signed/{path} {_SIGNING_SECRET}".encode()).digest()
        signature = base64.urlsafe_b64encode(digest).decode().rstrip("=")
        return f"{self.url}/signed/{path}?Expires={expires}&Signature={signature}"

    def expire_signatures(self):
        (self.folder / "expired").mkdir(exist_ok=True)
        (self.folder / "expired" / str(self._expires)).touch()
        self._expires += 1

    def requests(self):
        """Those since the last call."""
        time.sleep(0.02)  # A request is logged after its reply has gone.
        lines = (self.folder / "requests").read_text().splitlines()
        (self.folder / "requests").write_text("")
        return [json.loads(line) for line in lines]

    def shelve_as_pps(self, paths):
        for path in paths:
            day = next(field[:8] for field in path.name.split(".") if "-S" in field and field[:8].isdigit())
            kind = "gprof" if "GPROF" in path.name else path.name[:2] if path.name[0] == "1" else "radar"
            folder = f"gpmdata/{day[:4]}/{day[4:6]}/{day[6:]}/{kind}"
            link(path, self.files / folder)
            (self.files / "text" / folder).mkdir(parents=True, exist_ok=True)
            with (self.files / "text" / folder / "listing").open("a") as listing:
                print(f"/{folder}/{path.name}", file=listing)


def link(path, folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / path.name).symlink_to(path)


class Sshd(contextlib.ExitStack):
    """Admits the present user with `key`. `home` holds that key and the known host."""

    def __init__(self, folder, host="127.0.0.1"):
        super().__init__()
        self.folder, self.port, self.home = Path(folder), free_port(), Path(folder, "home")
        self.url, self.key = (
            f"sftp://{getpass.getuser()}@{host}:{self.port}",
            self.home / ".ssh/id_ed25519",
        )
        self.key.parent.mkdir(parents=True)
        for path in (self.key, self.folder / "host"):
            make_ssh_key(path)
        server = fetched("openssh", "libexec/sftp-server")
        known = f"[{host}]:{self.port} {(self.folder / 'host.pub').read_text()}"
        (self.home / ".ssh/known_hosts").write_text(known)
        (self.folder / "conf").write_text(
            f"ListenAddress {host}:{self.port}\nHostKey {folder}/host\nAuthorizedKeysFile {self.key}.pub\n"
            "PidFile none\nStrictModes no\nPasswordAuthentication no\nPerSourcePenalties no\n"
            f"Subsystem sftp {server} -e -l INFO -d {folder} 2>>{folder}/sftp\n"
        )
        command = [fetched("openssh", "bin/sshd"), "-D", "-e", "-f", self.folder / "conf"]
        self.enter_context(_serving(command, (host, self.port), self.folder / "log"))

    def shelve_as_dpc(self, paths):
        for path in paths:
            link(
                path, self.folder / f"Data/{path.name.split('_')[3]}.P1_R05/{path.name[:4]}/{path.name[4:7]}"
            )

    def folders_listed(self):
        return re.findall(r'opendir "(.*)"', (self.folder / "sftp").read_text())


def make_ssh_key(path, passphrase=""):
    command = [fetched("openssh", "bin/ssh-keygen"), "-q", "-t", "ed25519", "-N", passphrase, "-f", path]
    subprocess.run(command, check=True)


class Relay:
    """Passes connections on to a port. Each way takes half of `latency_s`, and `cuts` replies are cut."""

    def __init__(self, port, latency_s=0.0):
        self._upstream, self._latency_s, self.cuts, self.bytes_down = port, latency_s, 0, 0
        self._server = on_loop(asyncio.start_server(self._serve, "127.0.0.1", 0))
        self.port = self._server.sockets[0].getsockname()[1]

    def close(self):
        get_loop().call_soon_threadsafe(self._server.close)

    async def _serve(self, reader, writer):
        up_reader, up_writer = await asyncio.open_connection("127.0.0.1", self._upstream)
        await asyncio.gather(self._pass(reader, up_writer, False), self._pass(up_reader, writer, True))

    async def _pass(self, reader, writer, is_down):
        later = asyncio.get_running_loop().call_later
        with contextlib.suppress(OSError):
            while block := await reader.read(1 << 20):
                self.bytes_down += len(block) * is_down
                if is_down and self.cuts and len(block) > 10_000:
                    self.cuts -= 1
                    later(self._latency_s / 2, writer.write, block[:5000])
                    break
                later(self._latency_s / 2, writer.write, block)
        later(self._latency_s / 2, writer.close)
