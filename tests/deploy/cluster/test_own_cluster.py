"""The commands of docs/own-cluster.md, from granules in S3 to a store, as one who is no administrator."""

import sys

from support.cloud.control_plane import write_kubeconfig
from support.cloud.images import IMAGE
from support.cloud.servers import wait_until
from support.cloud.site import example, job_name, succeeded
from support.s3_server import keys


def test_the_pages_commands_build_the_store_of_a_local_run(site, pod_credentials, crossings, local_store):
    cluster, terminal = site.cluster, site.terminal
    site.upload(crossings)
    terminal.mock("docker")
    cluster.kubectl("delete", "secret", "coincide-credentials")
    lines = [f"{name}={value}\n" for name, value in pod_credentials.items()]
    (terminal.folder / "coincide.env").write_text("".join(lines))
    names = {
        "registry.example.org/coincide:1": IMAGE,
        "https://s3.example.org": site.settings["S3_ENDPOINT"],
    }
    exports = example("own-cluster.md", "sh", "export IMAGE", names)

    def run(holding, replacements):
        commands = exports + example("own-cluster.md", "sh", holding, replacements)
        return succeeded(terminal.run("/bin/bash", "-ec", commands))

    run("make operator", {"alice@example.org": "scientist"})
    scientist = write_kubeconfig(terminal.folder / "kubeconfig", cluster.folder, "scientist")
    terminal.environment["KUBECONFIG"] = str(scientist)
    places = {"s3://granules/2015": f"'{site.settings['SOURCES']}'", "s3://lab/csatgpm.zarr": site.store}
    done = run("make deploy", places)

    assert "2 appended, 0 already stored, 0 waiting, 0 skipped, 0 failed" in done.stdout
    assert "The runner, the scheduler and the first worker are up." in done.stderr
    succeeded(terminal.run(sys.executable, "-m", "coincide", "verify", site.store))
    site.assert_same_store(local_store)

    job = job_name(done.stderr)
    wait_until(lambda: cluster.find("daskjobs")[0]["status"]["jobStatus"] == "Successful")
    site.assert_only_runners_remain(job)
    seen = done.stdout + done.stderr + str(cluster.find("daskjobs,pods,events"))
    seen += cluster.kubectl("logs", "deployment/dask-operator")
    assert keys()[1] not in seen
    assert keys("read-only")[1] not in seen
