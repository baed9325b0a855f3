"""The real Ku granule, moved under the real CloudSat granule's daylight track."""

import shutil
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pytest

import coincide
from support import brute_force
from support.real_data import real_file

MIDDLE_SCAN = 68
OFFSET_S = 200


def move_under(ku, track, folder):
    """Only longitudes, times, the name and the header change."""
    swath = brute_force.Swath([ku], "NS")
    latitude, longitude = (swath[f"navigation/{name}"][MIDDLE_SCAN] for name in ("scLat", "scLon"))
    daylight = np.flatnonzero((track.height != -9999).any(axis=1))
    ray = daylight[np.abs(track.latitude[daylight] - latitude).argmin()]
    times = (swath.time + (track.time[ray] - swath.time[MIDDLE_SCAN])).astype(
        "datetime64[ms]"
    ) - OFFSET_S * 1000
    moments = times.tolist()
    name = f"2A.GPM.Ku.V7-20170308.{moments[0]:%Y%m%d-S%H%M%S}-E{moments[-1]:%H%M%S}.027533.V05A.HDF5"
    path = folder / name
    shutil.copyfile(ku, path)
    with h5py.File(path, "r+") as file:
        for key in ("NS/Longitude", "NS/navigation/scLon"):
            file[key][...] = (file[key][...] + track.longitude[ray] - longitude + 180) % 360 - 180
        parts = {
            "Year": "year",
            "Month": "month",
            "DayOfMonth": "day",
            "Hour": "hour",
            "Minute": "minute",
            "Second": "second",
        }
        for key, part in parts.items():
            file[f"NS/ScanTime/{key}"][...] = [getattr(moment, part) for moment in moments]
        file["NS/ScanTime/MilliSecond"][...] = [moment.microsecond // 1000 for moment in moments]
        file["NS/ScanTime/DayOfYear"][...] = [moment.timetuple().tm_yday for moment in moments]
        file["NS/ScanTime/SecondOfDay"][...] = (times - times.astype("datetime64[D]")).astype(float) / 1000
        header = file.attrs["FileHeader"].replace(b"GranuleNumber=4383", b"GranuleNumber=27533")
        file.attrs["FileHeader"] = np.bytes_(header.replace(ku.name.encode(), name.encode()))
    return path


class Pair(NamedTuple):
    cloudsat: Path
    ku: Path
    store: Path


@pytest.fixture(scope="session")
def pair(tmp_path_factory, client):
    """The two granules, and their store. None may change them: copy first."""
    folder, cloudsat = tmp_path_factory.mktemp("pair"), real_file("cloudsat/*2B-CLDCLASS*")
    ku = move_under(real_file("pps/2A-CS-*V05A.HDF5"), brute_force.cloudsat([cloudsat]), folder)
    assert coincide.run([cloudsat, ku], folder / "clean.zarr", client=client).appended == 1
    return Pair(cloudsat, ku, folder / "clean.zarr")


def edited(path, folder, edit):
    """A copy of an HDF5 granule, after ``edit(file)``."""
    folder.mkdir(exist_ok=True)
    with h5py.File(shutil.copyfile(path, folder / path.name), "r+") as file:
        edit(file)
    return folder / path.name


def rewrite(file, name, change, **attrs):
    """Give a dataset other values, of any shape or type."""
    values, kept = change(file[name][...]), dict(file[name].attrs)
    del file[name]
    file[name] = values
    file[name].attrs.update(kept | attrs)


def repacked(path, target, **filters):
    """The same values and attributes, through other HDF5 filters."""

    def copy(name, node):
        if isinstance(node, h5py.Group):
            new.require_group(name).attrs.update(node.attrs)
        else:
            options = filters if node.dtype.kind in "iuf" else {}
            new.create_dataset(name, data=node[...], chunks=node.chunks, **options).attrs.update(node.attrs)

    with h5py.File(path) as old, h5py.File(target, "w") as new:
        new.attrs.update(old.attrs)
        old.visititems(copy)
    return target
