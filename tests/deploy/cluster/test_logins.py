"""The commands of docs/archives.md: pods read from an SFTP server and from PPS with a Secret's logins."""

import json
import shutil

from support.cloud.control_plane import ADDRESS
from support.cloud.site import example, succeeded
from support.web_servers import PPS_LOGIN, Nginx, Sshd


def test_pods_log_in_to_the_archives_with_the_secret(
    site, pod_credentials, crossings, local_store, tmp_path_factory
):
    home, cluster = site.terminal.folder, site.cluster
    with (
        Nginx(tmp_path_factory.mktemp("pps"), ADDRESS) as pps,
        Sshd(tmp_path_factory.mktemp("dpc"), ADDRESS) as dpc,
    ):
        pps.shelve_as_pps(crossings.glob("*.HDF5"))
        dpc.shelve_as_dpc(crossings.glob("*.hdf"))
        run = {"SOURCES": f"{dpc.url}/Data pps:", "START": "2014-03-31", "END": "2014-04-05"}
        assert "The Secret coincide-logins is not in coincide" in site.attempt("deploy", **run).stderr

        shutil.copytree(dpc.home / ".ssh", home / ".ssh")
        (home / ".ssh/id_ed25519").rename(home / ".ssh/cloudsat")
        (home / "coincide.netrc").write_text(f"machine {ADDRESS} login {PPS_LOGIN} password {PPS_LOGIN}\n")
        succeeded(site.terminal.run("/bin/bash", "-ec", example("archives.md", "sh", "coincide-logins", {})))
        trusted = {"stringData": {"authority": pps.certificate.read_text()}}
        cluster.kubectl("patch", "secret", "coincide-logins", "--patch", json.dumps(trusted))
        cluster.set_credentials(
            pod_credentials | {"COINCIDE_PPS_URL": pps.url, "SSL_CERT_FILE": "/logins/authority"}
        )
        done = site.make("deploy", **run)
    assert "2 appended, 0 already stored, 0 waiting, 0 skipped, 0 failed" in done.stdout
    site.assert_same_store(local_store)
    assert PPS_LOGIN not in done.stdout + done.stderr + str(cluster.find("daskjobs,pods,events"))
    cluster.kubectl("delete", "secret", "coincide-logins")
