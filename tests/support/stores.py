"""Simulated granules and stores that many tests read. None may change them: copy first."""

import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import coincide
from coincide.datasets.registry import IN_DEMO, definition_of
from coincide.simulate.crossing import CORE, write_crossing
from coincide.simulate.samples import sample_elements, sample_orbits
from coincide.store.snapshot import Snapshot


def command(*arguments, **options):
    """Run the real command, as a user would."""
    line = [sys.executable, "-m", "coincide", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, check=False, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


@pytest.fixture(scope="session")
def demo_granules(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "granules"
    for name in IN_DEMO:
        definition_of(name).write_sample(folder)
    (folder / "elements.tle").write_text(sample_elements())
    return folder


def _store(granules, client, dataset):
    store = granules.parent / f"{dataset}.zarr"
    report = coincide.run(granules, store, dataset=dataset, client=client)
    assert not report.failed, report
    return store


@pytest.fixture(scope="session")
def demo_store(demo_granules, client):
    """Four CloudSat-GPM coincidences with every product."""
    return _store(demo_granules, client, "csatgpm")


@pytest.fixture(scope="session")
def trmm_store(demo_granules, client):
    return _store(demo_granules, client, "csattrmm")


@pytest.fixture(scope="session")
def sample_store(request, client, tmp_path_factory):
    """Gives the store of a dataset's own sample granules, made once."""

    @cache
    def store(dataset):
        if dataset in IN_DEMO:
            return _store(request.getfixturevalue("demo_granules"), client, dataset)
        granules = tmp_path_factory.mktemp(dataset) / "granules"
        definition_of(dataset).write_sample(granules)
        return _store(granules, client, dataset)

    return store


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Gives a folder of a crossing's granules on the sample orbits, made once for each set of arguments."""
    folders = {}

    def granules(time, products=CORE, **options):
        key = repr((time, products, options))
        if key not in folders:
            folder = tmp_path_factory.mktemp("granules")
            write_crossing(folder, sample_orbits(), time, products, **options)
            folders[key] = folder
        return folders[key]

    return granules


def copy_of(folder, target, pattern="*"):
    """Copies that a test may damage."""
    target.mkdir(exist_ok=True)
    return [Path(shutil.copy2(path, target)) for path in sorted(folder.glob(pattern))]


def tree_of(store):
    return xr.open_datatree(store, engine="zarr", chunks=None)


def content(store):
    """Every stored value by coincidence, group and name, whatever the order of appending."""
    snapshot = Snapshot.open(store)
    return {
        (name, path, variable): (
            values.values.tolist() if values.values.dtype == object else values.values.tobytes()
        )
        for row, name in enumerate(snapshot.column("coincidence_id"))
        for path, group in snapshot.event(row).groups.items()
        for variable, values in group.variables.items()
    }


def differences(first, second):
    ours, theirs = content(first), content(second)
    return sorted(key for key in ours.keys() | theirs.keys() if ours.get(key) != theirs.get(key))


def dates_around(time):
    """Whole orbits hold other crossings too, half an orbit apart."""
    return {"start": str(time - np.timedelta64(5, "m")), "end": str(time + np.timedelta64(5, "m"))}
