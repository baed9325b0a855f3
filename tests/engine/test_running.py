import re
import shutil

import numpy as np
import pytest

import coincide
from coincide.engine import batches
from coincide.simulate import samples
from coincide.store.snapshot import Snapshot
from coincide.store.verify import verify
from support.stores import copy_of, differences, tree_of

NOBODY = "tcp://127.0.0.1:9"
"""A run that needs no worker never finds out that there is no scheduler."""


def test_any_order_of_dates_and_any_batching_gives_the_same_coincidences(
    demo_granules, demo_store, client, tmp_path, monkeypatch
):
    monkeypatch.setattr(batches, "BYTES_A_WORKER", 1)
    store = tmp_path / "s.zarr"
    assert coincide.run(demo_granules, store, start="2014-04-01", client=client).appended == 2
    assert coincide.run(demo_granules, store, end="2014-03-22", client=client).appended == 1
    report = coincide.run(demo_granules, store, client=client)
    assert (report.appended, report.already_stored) == (1, 3)
    assert differences(store, demo_store) == []


def test_dates_test_the_centre_and_the_end_is_exclusive(simulated, client, tmp_path):
    folder = simulated(samples.ORDINARY)
    coincide.run(folder, tmp_path / "a.zarr", client=client)
    (centre,) = Snapshot.open(tmp_path / "a.zarr").column("center_time")
    assert coincide.run(folder, tmp_path / "b.zarr", end=centre, client=client) == coincide.Report()
    assert (
        coincide.run(folder, tmp_path / "b.zarr", start=centre + np.timedelta64(1, "us"), scheduler=NOBODY)
        == coincide.Report()
    )
    assert (
        coincide.run(
            folder, tmp_path / "b.zarr", start=centre, end=centre + np.timedelta64(1, "us"), client=client
        ).appended
        == 1
    )
    assert differences(tmp_path / "a.zarr", tmp_path / "b.zarr") == []


@pytest.mark.thorough
def test_element_sets_give_the_same_store(demo_granules, demo_store, client, tmp_path):
    report = coincide.run(
        demo_granules, tmp_path / "s.zarr", tle=demo_granules / "elements.tle", client=client
    )
    assert (report.appended, report.failed) == (4, [])
    assert differences(tmp_path / "s.zarr", demo_store) == []


def test_element_sets_say_which_crossings_wait_for_granules(demo_granules, simulated, client, tmp_path):
    dates = {"start": "2014-04-04T12:00", "end": "2014-04-05", "tle": demo_granules / "elements.tle"}
    report = coincide.run(simulated(samples.ORDINARY), tmp_path / "s.zarr", client=client, **dates)
    assert report.appended == 1
    assert len(report.waiting) >= 2
    assert all("the sources have no" in line for line in report.waiting)


def test_a_run_with_nothing_to_do_starts_no_worker_and_changes_nothing(demo_granules, demo_store):
    before = {path: path.stat().st_mtime_ns for path in demo_store.rglob("zarr.json")}
    assert coincide.run(demo_granules, demo_store, scheduler=NOBODY) == coincide.Report(already_stored=4)
    assert before == {path: path.stat().st_mtime_ns for path in demo_store.rglob("zarr.json")}


def test_only_the_store_says_what_is_stored(simulated, client, tmp_path):
    for name in ("a.zarr", "b.zarr"):
        report = coincide.run(
            simulated(samples.ORDINARY), tmp_path / name, index=tmp_path / "index", client=client
        )
        assert report.appended == 1


def test_a_damaged_index_costs_only_time(simulated, client, tmp_path):
    coincide.run(simulated(samples.ORDINARY), tmp_path / "a.zarr", client=client)
    for path in (tmp_path / "a.index").rglob("*.json"):
        path.write_bytes(path.read_bytes()[:40])
    coincide.run(simulated(samples.ORDINARY), tmp_path / "b.zarr", index=tmp_path / "a.index", client=client)
    assert differences(tmp_path / "a.zarr", tmp_path / "b.zarr") == []


def test_parameters_are_fixed_when_the_store_is_made(simulated, client, tmp_path):
    first, second, store = simulated(samples.ORDINARY), simulated(samples.DATE_LINE), tmp_path / "s.zarr"
    coincide.run(first, store, bins="nearest", s2_distance=7.5, client=client)
    with pytest.raises(coincide.UsageError, match="--bins nearest, not top"):
        coincide.run(second, store, bins="top", client=client)
    with pytest.raises(coincide.UsageError, match="holds the dataset csatgpm"):
        coincide.run(second, store, dataset="csattrmm", client=client)
    assert coincide.run(second, store, client=client).appended == 1
    tree = tree_of(store)
    radar = tree["2A.GPM.DPR/Ku"]
    matched = radar["bin_index"].where(radar["bin_index"] >= 0)
    height = ((175 - matched) * 125.16335 + radar["ellipsoidBinOffset"]) * np.cos(
        np.radians(radar["localZenithAngle"])
    )
    assert np.abs(height - tree["height"]).max() <= 125.17 / 2


def test_s2_distance_decides_how_many_inner_pixels_lack_s2(simulated, client, tmp_path):
    lacking = {}
    for km in (5, 7.5):
        coincide.run(simulated(samples.ORDINARY), tmp_path / f"{km}.zarr", s2_distance=km, client=client)
        inner = tree_of(tmp_path / f"{km}.zarr")["1C.GPM.GMI/SWATH/Tc"][:, 30:-30, 9]
        lacking[km] = float(inner.isnull().sum("pixel").mean())
    assert 10 < lacking[5] < 26
    assert lacking[7.5] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2015-01-02", "end": "2015-01-01"}, "is not after the start"),
        ({"start": "yesterday"}, "not an ISO 8601 time"),
        ({"window": 0}, "--window is 0"),
        ({"window": float("nan")}, "--window is nan"),
        ({"bins": "middle"}, "Use top or nearest"),
        ({"max_range": 50}, "has no --max-range"),
        ({"dataset": "gpm"}, "There is no dataset 'gpm'"),
        ({"dataset": "csattrmm"}, "no radar or imager of the dataset csattrmm"),
        ({"products": "2B-GEOPROFF"}, "Did you mean 2B-GEOPROF?"),
        ({"tle": "absent.tle"}, "is no file"),
        ({"workers": 0}, "--workers is 0"),
        ({"workers": 2, "scheduler": NOBODY}, "only one of"),
        ({"repair": True}, "no store at"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_is_written(simulated, tmp_path, options, message):
    with pytest.raises(coincide.UsageError, match=re.escape(message)):
        coincide.run(simulated(samples.ORDINARY), tmp_path / "s.zarr", **options)
    assert list(tmp_path.iterdir()) == []


def test_sources_with_no_granules_and_a_store_path_in_use_are_refused(simulated, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(coincide.UsageError, match="no granules"):
        coincide.run(tmp_path, tmp_path / "s.zarr")
    with pytest.raises(coincide.UsageError, match="not a coincide store"):
        coincide.run(simulated(samples.ORDINARY), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    "array",
    [
        "2A.GPM.DPR/Ku/SWATH/zFactorMeasured",
        "2B-GEOPROF/Radar_Reflectivity",
        "1C.GPM.GMI/SWATH/scan_start",
        "ECMWF-AUX/source",
        "center_time",
        "time_offset",
        "track_product",
        "ray_count",
        "height",
    ],
)
@pytest.mark.parametrize("fault", ["flip", "delete"])
@pytest.mark.thorough(keep=4)
def test_repair_restores_a_flipped_byte_and_a_deleted_chunk(two_crossings, client, tmp_path, array, fault):
    sources, sound = two_crossings
    store = shutil.copytree(sound, tmp_path / "s.zarr")
    chunk = min(path for path in (store / array).rglob("*") if path.is_file() and path.name != "zarr.json")
    data = bytearray(chunk.read_bytes())
    data[-6] ^= 1
    chunk.write_bytes(data) if fault == "flip" else chunk.unlink()
    assert str(chunk.relative_to(store)) in [damage.key for damage in verify(store)]
    report = coincide.run(sources, store, repair=True, client=client)
    assert (report.repaired > 0, report.failed) == (True, [])
    assert verify(store) == []
    assert differences(store, sound) == []


def test_repair_names_the_granule_that_it_lacks(simulated, client, tmp_path):
    granules, store = copy_of(simulated(samples.ORDINARY), tmp_path / "in"), tmp_path / "s.zarr"
    coincide.run(granules, store, client=client)
    next(
        path for path in (store / "height").rglob("*") if path.is_file() and path.name != "zarr.json"
    ).unlink()
    report = coincide.run(granules[1:], store, repair=True, client=client)
    assert report.repaired == 0
    assert granules[0].name in report.failed[0]
