"""A scheduled run, an export, and a notebook's cluster."""

import shlex
import sys

from support.cloud.servers import wait_until
from support.cloud.site import example, succeeded
from support.stores import differences


def test_schedule_appends_what_is_new_and_can_be_replaced_and_deleted(
    site, crossings, local_store, s3_server, set_environment
):
    cluster = site.cluster
    set_environment(s3_server.environment())
    site.upload(crossings)

    def log_of_next_run(earlier):
        def ended():
            jobs = [job for job in cluster.find("jobs") if job["metadata"]["name"] != earlier]
            return [job for job in jobs if job["status"].get("succeeded") or job["status"].get("failed")]

        name = wait_until(ended, seconds=300)[0]["metadata"]["name"]
        return name, cluster.kubectl("logs", f"job/{name}")

    said = site.make("schedule", SCHEDULE="0 0 29 2 *", END="2014-04-01", WORKERS=1).stderr
    succeeded(site.terminal.run(*shlex.split(said.partition("To try it at once: ")[2])))
    trial, log = log_of_next_run(None)
    assert "1 appended, 0 already stored" in log

    site.make("schedule", SCHEDULE="* * * * *")
    assert len(cluster.find("cronjobs")) == 1
    assert "1 appended, 1 already stored" in log_of_next_run(trial)[1]
    site.make("unschedule")
    assert differences(site.store, local_store) == []
    assert "has no schedule" in site.attempt("unschedule").stderr


def test_export_runs_on_the_cluster(site, local_store, s3_server):
    s3_server.upload(local_store, site.store)
    site.make("deploy-export", DEST=f"{site.prefix}/export", FLAGS="--layout V01C", WORKERS=1)
    exported = site.s3.glob(f"{site.prefix}/export/**/2B.CSATGPM.COIN.*.V01C.NC")
    assert len(exported) == 2
    assert {site.s3.cat_file(path, start=0, end=4) for path in exported} == {b"\x89HDF"}


def test_notebook_example_of_the_docs_runs_and_its_cluster_can_shrink(site, crossings, local_store):
    site.upload(crossings)
    specification = site.terminal.folder / "cluster.yaml"
    site.make("render-cluster", MANIFEST=specification)
    site.cluster.kubectl("create", "-f", str(specification))
    shrink = """\
    import time
    client.wait_for_workers(2)
    cluster.scale(1)
    while len(client.nthreads()) > 1:
        time.sleep(0.5)
print(report)"""
    replacements = {
        "build/cluster.yaml": specification,
        "s3://BUCKET/granules": site.settings["SOURCES"],
        "s3://BUCKET/stores/csatgpm.zarr": site.store,
        "print(report)": shrink,
    }
    done = site.terminal.run(sys.executable, "-c", example("cloud.md", "python", "KubeCluster", replacements))
    assert "2 appended" in succeeded(done).stdout
    site.assert_same_store(local_store)
    wait_until(lambda: not site.cluster.find("daskclusters"))
