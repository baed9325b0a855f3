"""Nothing is missing, converted or stood in for without a word, in the run and in the store."""

import csv
import io
import json

import h5py
import netCDF4
import numpy as np
import pytest
from pyhdf.SD import SD, SDC

import coincide
from coincide.simulate import samples
from coincide.simulate.crossing import ALL, CLOUDSAT, CORE, GPM, SOUNDERS
from coincide.store.verify import verify
from support.format_stores import write_sources
from support.real_data import real_file, real_files
from support.real_pair import edited, rewrite
from support.stores import command, copy_of, differences, tree_of

RATE = "NS/SLV/precipRateNearSurface"


def drop(*names):
    def edit(file):
        for name in names:
            del file[name]

    return edit


def differing(notes):
    """All but those on being a subset, which the real Ku granule is."""
    return [note for note in notes if "complete is 0" not in note]


@pytest.fixture
def run_with(pair, tmp_path, client):
    def run(edit):
        report = coincide.run(
            [pair.cloudsat, edited(pair.ku, tmp_path, edit)], tmp_path / "a.zarr", client=client
        )
        return report, tree_of(tmp_path / "a.zarr")

    return run


def test_the_real_granules_differ_from_their_tables_in_nothing(pair):
    assert coincide.open_store(pair.store).notes["note"].tolist() == [
        "2A.GPM.Ku V05A: its granules end, or have a gap, within the swath or its margins, so complete is 0."
    ]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (drop("NS/PRE/zFactorMeasured"), "has no NS/PRE/zFactorMeasured"),
        (lambda f: f.move("NS/PRE/zFactorMeasured", "NS/PRE/zMeasured"), "in the file are NS/PRE/zMeasured"),
        (lambda f: rewrite(f, "NS/PRE/zFactorMeasured", lambda z: z[..., 88:]), "(scans, 49, 88)"),
        (lambda f: rewrite(f, "NS/PRE/zFactorMeasured", lambda z: z, units="mm6/m3"), "'mm6/m3', not 'dBZ'"),
        (lambda f: rewrite(f, "NS/PRE/zFactorMeasured", lambda z: z.astype("i2")), "int16 and no scale"),
        (drop("NS/ScanTime/Second"), "has no NS/ScanTime/Second"),
    ],
)
def test_a_granule_without_its_main_measurement_is_refused_by_name(pair, run_with, edit, cause):
    report, _ = run_with(edit)
    (failure,) = report.failed
    assert report.appended == 0
    assert failure.startswith(pair.ku.name)
    assert cause in failure


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda f: f.move(RATE, "NS/SLV/precipRateNearSfc"), "in the file are NS/SLV/precipRateNearSfc"),
        (lambda f: f.move(RATE, "NS/PRE/precipRateNearSurface"), "are NS/PRE/precipRateNearSurface"),
        (drop(RATE), f"there is no {RATE}"),
        (lambda f: rewrite(f, RATE, lambda rate: rate.T), "has the shape (49, 136), not (136, 49)"),
        (lambda f: rewrite(f, RATE, lambda rate: rate[10:]), "has the shape (126, 49), not (136, 49)"),
        (lambda f: rewrite(f, RATE, lambda rate: (rate * 100).astype("i4")), "int32 and no scale"),
        (lambda f: rewrite(f, RATE, lambda rate: rate.astype("S8")), "does not hold numbers"),
        (lambda f: rewrite(f, RATE, lambda rate: rate, units="mm"), "is in 'mm', not 'mm h-1'"),
    ],
)
def test_another_field_that_cannot_be_used_is_missing_and_noted(pair, run_with, tmp_path, edit, said):
    report, tree = run_with(edit)
    (note,) = differing(report.notes)
    assert (report.appended, report.failed) == (1, [])
    assert note.startswith("2A.GPM.Ku V05A: ")
    assert RATE in note
    assert said in note
    assert tree["2A.GPM.Ku/Ku/precipRateNearSurface"].isnull().all()
    assert {key[2] for key in differences(tmp_path / "a.zarr", pair.store)} == {
        "precipRateNearSurface",
        "notes",
    }


def test_other_units_are_converted_and_noted_and_their_codes_stay_missing(pair, run_with):
    def in_km(file):
        rewrite(file, "NS/PRE/heightStormTop", lambda m: np.where(m < -9000, m, m / 1000), units="km")

    report, tree = run_with(in_km)
    assert "NS/PRE/heightStormTop is in 'km', not 'm': it is converted" in differing(report.notes)[0]
    clean = tree_of(pair.store)["2A.GPM.Ku/Ku/heightStormTop"]
    assert 0 < clean.isnull().mean() < 1
    np.testing.assert_allclose(tree["2A.GPM.Ku/Ku/heightStormTop"], clean, rtol=1e-6)


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (drop("NS/navigation"), "can move the centre and the time offset"),
        (lambda f: rewrite(f, "NS/navigation/scLat", lambda x: 0 * x - 9999.9), "can move the centre"),
        (lambda f: rewrite(f, "NS/PRE/zFactorMeasured", lambda z: 0 * z - 9999.9), "nothing but fill"),
        (drop("NS/PRE/localZenithAngle"), "no bin can be matched"),
        (drop("NS/PRE/binClutterFreeBottom"), "surface clutter passes for a measurement"),
        (lambda f: rewrite(f, "NS/CSF/typePrecip", lambda x: x.astype("f8")), "float64, where integers"),
        (lambda f: rewrite(f, RATE, lambda rate: rate, units="furlongs"), "check that they are the same"),
    ],
)
def test_a_fallback_says_what_it_does_to_the_result(run_with, edit, said):
    report, _ = run_with(edit)
    assert report.appended == 1
    assert said in differing(report.notes)[0]


def test_notes_reach_the_command_the_list_the_notebook_and_the_export(pair, tmp_path):
    ku, store = edited(pair.ku, tmp_path, drop(RATE)), tmp_path / "a.zarr"
    done = command("run", pair.cloudsat, ku, "--store", store, "--workers", 1)
    assert (done.returncode, done.stderr.count(RATE), done.stderr.count("complete is 0")) == (0, 1, 1)
    assert f"note: 2A.GPM.Ku V05A: there is no {RATE}" in command("list", store).stdout
    assert RATE in json.loads(command("list", store, "--format", "json").stdout)[0]["notes"]
    assert (
        RATE in next(csv.DictReader(io.StringIO(command("list", store, "--format", "csv").stdout)))["notes"]
    )
    assert coincide.open_store(store).notes["note"].str.contains(RATE).sum() == 1
    assert RATE in tree_of(store)["2A.GPM.Ku/notes"].item()
    assert (tree_of(store).attrs["format_version"], verify(store)) == (1, [])
    assert command("export", store, tmp_path / "out", "--workers", 1).returncode == 0
    with netCDF4.Dataset(next((tmp_path / "out").glob("*.nc4"))) as file:
        assert RATE in file["2A.GPM.Ku"].notes
    assert RATE in coincide.open_granule(ku).attrs["notes"]


def test_a_note_is_reported_once_however_many_coincidences_it_is_about(demo_granules, tmp_path, client):
    for pattern in ("*GEOPROF_*", "1C.GPM*"):
        copy_of(demo_granules, tmp_path / "in", f"**/{pattern}")
    for path in (tmp_path / "in").glob("1C*"):
        with h5py.File(path, "r+") as file:
            del file["S2"]
    report = coincide.run(tmp_path / "in", tmp_path / "a.zarr", client=client)
    (note,) = report.notes
    assert "1C.GPM.GMI V07A: there is no swath S2" in note
    assert note.endswith("and 3 more)")


@pytest.mark.parametrize(("version", "release"), [("V06A", "R04"), ("V08A", "R05")])
@pytest.mark.thorough(keep=1)
def test_what_a_version_does_not_have_is_not_reported(simulated, tmp_path, client, version, release):
    folder = simulated(samples.WITH_MHS, CLOUDSAT + GPM + SOUNDERS, version=version, release=release)
    report = coincide.run(folder, tmp_path / "a.zarr", client=client)
    assert report.appended == 1
    assert [note for note in report.notes if "it is converted" not in note] == []
    gprof = tree_of(tmp_path / "a.zarr")["2A.GPM.GMI.GPROF"]
    assert ("snowDepth" in gprof, bool(gprof["surfaceTypeIndex"].isnull().all())) == (version == "V08A",) * 2


def test_ka_never_takes_kus_values_from_a_subset_of_one_frequency(simulated, tmp_path, client):
    (dpr,) = [path for path in copy_of(simulated(samples.ORDINARY), tmp_path / "in") if "DPR" in path.name]
    with h5py.File(dpr, "r+") as file:
        rewrite(file, "FS/PRE/zFactorMeasured", lambda z: z[..., 0])
    report = coincide.run(tmp_path / "in", tmp_path / "a.zarr", client=client)
    radar = tree_of(tmp_path / "a.zarr")["2A.GPM.DPR"]
    assert radar["Ku/zFactorMeasured"].notnull().any()
    assert radar["Ka/zFactorMeasured"].isnull().all()
    assert len([note for note in report.notes if "has one frequency, not two" in note]) == 2


def rename_in_hdf4(path, old, new):
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


def test_a_cloudsat_field_under_another_name_is_noted_and_a_track_with_no_heights_refused(
    pair, tmp_path, client
):
    (cloudsat,) = copy_of(pair.cloudsat.parent, tmp_path / "in", pair.cloudsat.name)
    rename_in_hdf4(cloudsat, "CloudLayerBase", "CloudLayerBott")
    assert "CloudLayerBott" in SD(str(cloudsat), SDC.READ).datasets()
    (note,) = differing(coincide.run([cloudsat, pair.ku], tmp_path / "a.zarr", client=client).notes)
    assert note.startswith("2B-CLDCLASS P1_R05: there is no CloudLayerBase")
    assert "the file are CloudLayerBott" in note
    rename_in_hdf4(cloudsat, "Height", "Heigth")
    report = coincide.run([cloudsat, pair.ku], tmp_path / "b.zarr", client=client)
    assert (report.appended, report.skipped) == (0, [])
    assert f"{cloudsat.name} has no Height" in report.failed[0]


def test_a_ground_overpass_notes_what_its_real_subsets_lack(tmp_path, client):
    sources = [*real_files("ground/*RW-BRS.TRMM*"), real_file("ground/IDR66_2010*")]
    notes = "\n".join(coincide.run(sources, tmp_path / "a.zarr", dataset="grtopr", client=client).notes)
    for said in ("2A25 7: there is no", "nearSurfRain", "2A23 7: there is no", "BBstatus", "no beam width"):
        assert said in notes


@pytest.mark.parametrize(
    ("dataset", "pattern", "field", "main"),
    [
        ("csattrmm", "2A.TRMM.PR*", "FS/SLV/piaFinal", "FS/PRE/zFactorMeasured"),
        ("grtopr", "2A.GPM*", "FS/SLV/piaFinal", "FS/SLV/zFactorFinal"),
        ("grtotmi", "2A.GPM*", "S1/pixelStatus", "S1/surfacePrecipitation"),
        ("apr3", "1C.GPM*", "S1/Quality", "S1/Tc"),
    ],
)
def test_the_other_datasets_note_and_refuse_too(dataset, pattern, field, main, tmp_path, client):
    options = write_sources(dataset, tmp_path / "in") | {"dataset": dataset, "client": client}
    (path,) = (tmp_path / "in").glob(pattern)
    with h5py.File(path, "r+") as file:
        del file[field]
    assert f"there is no {field}" in str(coincide.run(tmp_path / "in", tmp_path / "a.zarr", **options).notes)
    with h5py.File(path, "r+") as file:
        del file[main]
    report = coincide.run(tmp_path / "in", tmp_path / "b.zarr", **options)
    assert report.appended == 0
    assert f"{path.name} has no {main}" in report.failed[0]


@pytest.mark.parametrize("product", ["ECMWF-AUX", "2B-CLDCLASS", "CORRA", "GMI.GPROF", "1C.NOAA19"])
@pytest.mark.thorough(keep=2)
def test_a_bad_optional_granule_costs_only_itself_and_is_filled_in_later(
    simulated, tmp_path, client, product
):
    folder = simulated(samples.WITH_MHS, (*CORE, *GPM, "1C.NOAA19.MHS"))
    coincide.run(folder, tmp_path / "clean.zarr", client=client)
    (bad,) = [path for path in copy_of(folder, tmp_path / "in") if product in path.name]
    bad.write_bytes(b"")
    report = coincide.run(tmp_path / "in", tmp_path / "a.zarr", client=client)
    (failure,) = report.failed
    assert report.appended == 1
    assert f"{bad.name} is empty" in failure
    copy_of(folder, tmp_path / "in", bad.name)
    assert coincide.run(tmp_path / "in", tmp_path / "a.zarr", client=client) == coincide.Report(
        0, 1, filled=1
    )
    assert differences(tmp_path / "a.zarr", tmp_path / "clean.zarr") == []


@pytest.mark.parametrize(
    ("time", "known", "later"),
    [
        (samples.WITH_MHS, "NOAA19", "METOPB"),
        (samples.WITH_ATMS, "NPP", "NOAA20"),
        (samples.WITH_ATMS, "NPP", "NOAA21"),
    ],
)
@pytest.mark.thorough(keep=1)
def test_the_later_sounders_are_matched_as_their_twins_are(simulated, tmp_path, client, time, known, later):
    twins = [key for key in ALL if f".{known}." in key]
    for path in copy_of(
        simulated(time, ("2B-GEOPROF", "1C.GPM.GMI", *twins), version="V08A"), tmp_path / "in"
    ):
        if f".{known}." in path.name:
            twin = path.with_name(path.name.replace(known, later).replace("2A.", "2A-CLIM-PA."))
            twin.write_bytes(path.read_bytes())
            with h5py.File(twin, "r+") as file:
                file.attrs["FileHeader"] = file.attrs["FileHeader"].replace(known.encode(), later.encode())
    report = coincide.run(tmp_path / "in", tmp_path / "a.zarr", client=client)
    assert (report.appended, report.failed, report.notes) == (1, [], [])
    tree = tree_of(tmp_path / "a.zarr")
    for key, name in zip(twins, ("Tc", "surfacePrecipitation"), strict=True):
        assert tree[key][name].notnull().any()
        np.testing.assert_array_equal(tree[key.replace(known, later)][name], tree[key][name])
