"""The real earthaccess against a stand-in for an archive's s3credentials address. A token needs no login."""

import json
import shutil
import ssl
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from coincide import locations
from coincide.locations import AccessError, s3_keys
from coincide.locations.s3_settings import (
    GES_DISC_BUCKET,
    GES_DISC_KEYS_URL,
    bucket_settings,
    variable_prefix,
)
from support.real_data import skip_unless
from support.s3_server import keys


class KeyService(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked += 1
        allowed = self.server.is_up and self.headers["Authorization"] == "Bearer login-token"
        expiry = (datetime.now(UTC) + timedelta(hours=1)).replace(microsecond=0)
        key, secret = keys("read-only")
        reply = {
            "accessKeyId": key,
            "secretAccessKey": secret,
            "sessionToken": f"hour-{self.server.asked}",
            "expiration": str(expiry),
        }
        self.send_response(200 if allowed else 401)
        self.end_headers()
        self.wfile.write(json.dumps(reply if allowed else {}).encode())


@pytest.fixture(autouse=True)
def no_netrc(monkeypatch, tmp_path):
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))


@pytest.fixture
def archive(tmp_path, s3_server, s3_proxy, set_environment):
    skip_unless(shutil.which("openssl"), "needs openssl")
    pem = str(tmp_path / "archive.pem")
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=archive"
    subprocess.run(
        [*command.split(), "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", f"{pem}.key", "-out", pem],
        check=True,
        capture_output=True,
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem, f"{pem}.key")
    with HTTPServer(("127.0.0.1", 0), KeyService) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.asked, server.is_up, server.url = 0, True, s3_server.new_prefix("granules")
        s3_server.filesystem().pipe_file(server.url, b"granule")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"https://127.0.0.1:{server.server_port}/s3credentials"
        set_environment(
            {
                "COINCIDE_S3_GRANULES_EARTHDATA": address,
                "EARTHDATA_TOKEN": "login-token",
                "REQUESTS_CA_BUNDLE": pem,
            }
        )
        s3_proxy.inject("accept_token", times=None)
        yield server
        server.shutdown()


def move_clock(monkeypatch, minutes):
    monkeypatch.setattr(s3_keys, "time", SimpleNamespace(time=lambda: time.time() + 60 * minutes))


def read_often(url):
    return set(locations.read_ranges(url, [(0, 7)] * 20))


def read_through_s3fs(url):
    system, path = locations.filesystem(url)
    return {system.cat_file(path)}


@pytest.mark.parametrize("read", [read_often, read_through_s3fs])
def test_keys_are_renewed_before_they_expire_and_after_a_server_says_so(archive, s3_proxy, monkeypatch, read):
    for minutes, asked in [(0, 1), (45, 1), (55, 2)]:
        move_clock(monkeypatch, minutes)
        assert (read(archive.url), archive.asked) == ({b"granule"}, asked)
    expired = s3_proxy.inject(
        "expired_token", times=None, when=lambda headers: headers["x-amz-security-token"] == "hour-2"
    )
    assert (read_often(archive.url), archive.asked) == ({b"granule"}, 3)
    assert expired.hits
    assert locations.storage_options(archive.url)["token"] == "hour-3"


def test_keys_in_hand_serve_to_their_end_while_the_archive_is_down(archive, monkeypatch, caplog):
    read_often(archive.url)
    archive.is_up = False
    move_clock(monkeypatch, 55)
    assert read_often(archive.url) == {b"granule"}
    assert "keys in hand" in caplog.text
    move_clock(monkeypatch, 61)
    with pytest.raises(AccessError, match="gave no keys"):
        read_often(archive.url)


def test_a_refused_login_stops_clearly_and_is_not_repeated_for_each_range(archive, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    monkeypatch.setenv("EARTHDATA_TOKEN", "hunter2")
    with pytest.raises(AccessError, match="token has not expired") as caught:
        read_often(archive.url)
    assert archive.asked == 4
    assert "hunter2" not in str(caught.value) + caplog.text


def test_a_missing_login_or_extra_is_named(archive, monkeypatch):
    monkeypatch.setitem(sys.modules, "earthaccess", None)
    with pytest.raises(AccessError, match=r"'\.\[earthdata\]"):
        locations.read(archive.url)
    monkeypatch.delenv("EARTHDATA_TOKEN")
    with pytest.raises(AccessError, match="Set EARTHDATA_TOKEN"):
        locations.read(archive.url)


def test_ges_disc_uses_a_login_by_default_and_no_other_bucket_does(tmp_path, set_environment):
    set_environment({"AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b", "AWS_REGION": "eu-west-1"})
    assert bucket_settings(GES_DISC_BUCKET).earthdata_url is None
    (tmp_path / "netrc").write_text("machine urs.earthdata.nasa.gov login me password x\n")
    nasa = bucket_settings(GES_DISC_BUCKET)
    assert (nasa.earthdata_url, nasa.region, nasa.keys) == (GES_DISC_KEYS_URL, "us-west-2", None)
    assert bucket_settings("mine").earthdata_url is None
    set_environment({f"{variable_prefix(GES_DISC_BUCKET)}EARTHDATA": "false"})
    assert bucket_settings(GES_DISC_BUCKET).earthdata_url is None


def test_an_https_endpoint_is_used_only_if_its_certificate_is_trusted(archive, monkeypatch, tmp_path):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"https://127.0.0.1:{archive.server_port}")
    monkeypatch.delenv("REQUESTS_CA_BUNDLE")
    with pytest.raises(AccessError, match="certificate verify failed"):
        locations.read("s3://coincide/x")
    monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "archive.pem"))
    with pytest.raises(AccessError, match="answered 401"):
        locations.read("s3://coincide/x")
