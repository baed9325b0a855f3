"""Little work is done without a cluster, and work that turns out to be much moves to one."""

import os
import subprocess
import sys

import pytest

import coincide
from coincide import workers
from coincide.simulate import samples
from support.stores import differences


def test_a_small_run_imports_no_dask_and_stores_what_workers_do(pair, tmp_path):
    def imported(*arguments):
        line = [sys.executable, "-X", "importtime", "-m", "coincide", *map(str, arguments)]
        said = subprocess.run(line, capture_output=True, text=True, check=True).stderr
        return {one.rpartition("|")[2].strip() for one in said.splitlines() if "|" in one}

    run = ("run", pair.cloudsat, pair.ku, "--store", tmp_path / "s.zarr")
    first = imported(*run)
    assert differences(tmp_path / "s.zarr", pair.store) == []
    others = imported(*run) | imported("list", tmp_path / "s.zarr") | imported("inspect", pair.ku)
    assert "numpy" in first & others
    assert not {"dask", "distributed", "matplotlib", "xarray", "scipy"} & (first | others)


@pytest.mark.parametrize(("count", "is_here"), [(3, True), (300, False)])
def test_the_expected_work_decides_where_it_is_done(client, monkeypatch, count, is_here):
    monkeypatch.setattr(workers.Workers, "_start", lambda _: client)
    with workers.Workers() as pool:
        pool.expect(count, 1.0)
        assert pool.result(pool.submit(os.getpid)) == os.getpid()
        assert (pool.client_if_any is None) == is_here


def test_a_run_that_moves_to_a_cluster_midway_stores_the_same(simulated, client, tmp_path, monkeypatch):
    sources = [
        simulated(time, ("2B-CLDCLASS", "2A.GPM.Ku"), version="V07A")
        for time in (samples.COLD_LAND, samples.DATE_LINE, samples.ORDINARY)
    ]
    coincide.run(sources, tmp_path / "dask.zarr", client=client)
    started = []
    monkeypatch.setattr(workers.Workers, "_start", lambda _: started.append(1) or client)
    monkeypatch.setattr(
        workers.OwnProcess, "seconds_left", property(lambda self: 0 if self._left > 1 else 99)
    )
    report = coincide.run(sources, tmp_path / "both.zarr", index=tmp_path / "dask.index")
    assert (report.appended, started) == (3, [1]), str(report)
    assert differences(tmp_path / "both.zarr", tmp_path / "dask.zarr") == []
