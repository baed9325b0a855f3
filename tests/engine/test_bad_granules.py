"""A bad granule is named, the other crossings are stored, and the next run tries it again."""

import shutil

import h5py
import pytest

import coincide
from coincide.simulate import samples
from support.stores import command, copy_of, differences


def corrupt(path, _):
    data = bytearray(path.read_bytes())
    for place in range(len(data) // 10, len(data), 5000):
        data[place : place + 40] = b"\xa5" * 40
    path.write_bytes(data)


def another_product(path, others):
    shutil.copyfile(next(other for other in others if other.suffix == path.suffix and other != path), path)


def without_positions(*names):
    def blank(path, _):
        with h5py.File(path, "r+") as file:
            group = file["FS" if "FS" in file else "S1"]
            for name in names:
                if name in group:
                    group[name][...] = -9999.9

    return blank


FAULTS = {
    "cut short": lambda path, _: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "empty": lambda path, _: path.write_bytes(b""),
    "corrupt": corrupt,
    "not what its name says": another_product,
}
CASES = [(kind, cause, fault) for kind in ("GEOPROF", "DPR", "GMI") for cause, fault in FAULTS.items()] + [
    ("DPR", "no valid position", without_positions("Latitude", "Longitude")),
    ("DPR", "no valid position", without_positions("Latitude", "navigation/scLat")),
]


@pytest.fixture(scope="module")
def sound(simulated, client, tmp_path_factory):
    store = tmp_path_factory.mktemp("sound") / "s.zarr"
    coincide.run([simulated(samples.ORDINARY), simulated(samples.DATE_LINE)], store, client=client)
    return store


@pytest.mark.parametrize(
    ("kind", "cause", "fault"), CASES, ids=[f"{kind} {cause}" for kind, cause, _ in CASES]
)
@pytest.mark.thorough(keep=6)
def test_a_bad_granule_is_named_and_tried_again(simulated, sound, client, tmp_path, kind, cause, fault):
    granules, store = copy_of(simulated(samples.DATE_LINE), tmp_path / "in"), tmp_path / "s.zarr"
    (bad,) = (path for path in granules if kind in path.name)
    fault(bad, granules)
    sources = [simulated(samples.ORDINARY), tmp_path / "in"]
    for appended in (1, 0):
        report = coincide.run(sources, store, client=client)
        assert (report.appended, report.waiting, report.skipped) == (appended, [], [])
        (line,) = report.failed
        assert bad.name in line
        assert cause in line or (cause == "corrupt" and "cut short" in line)  # where a length was hit
    shutil.copyfile(simulated(samples.DATE_LINE) / bad.name, bad)
    assert coincide.run(sources, store, client=client) == coincide.Report(appended=1, already_stored=1)
    assert differences(store, sound) == []


def test_the_command_exits_with_1_and_keeps_the_rest(simulated, tmp_path):
    granules = copy_of(simulated(samples.DATE_LINE), tmp_path / "in")
    granules[0].write_bytes(b"")
    done = command(
        "run", simulated(samples.ORDINARY), tmp_path / "in", "--store", tmp_path / "s.zarr", "--workers", 1
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert granules[0].name in done.stderr
    assert done.stderr.endswith("1 appended, 0 already stored, 0 waiting, 0 skipped, 1 failed\n")
    assert "\x1b" not in done.stderr


def test_a_granule_under_another_orbits_name_is_refused(simulated, client, tmp_path):
    granules = copy_of(simulated(samples.DATE_LINE), tmp_path / "in")
    for kind in ("GEOPROF", "DPR", "GMI", "CLDCLASS", "ECMWF"):
        (path,) = (path for path in granules if kind in path.name)
        shutil.copyfile(next(simulated(samples.ORDINARY).glob(f"*{kind}*")), path)
        report = coincide.run(tmp_path / "in", tmp_path / f"{kind}.zarr", client=client)
        assert report.appended == (kind in ("CLDCLASS", "ECMWF"))  # which are optional
        assert f"{path.name} is not what its name says" in report.failed[0]
        shutil.copyfile(simulated(samples.DATE_LINE) / path.name, path)
