"""The matching rules done the slow way, with h5py and pyhdf, and none of the package's code."""

from types import SimpleNamespace

import h5py
import numpy as np
import pyhdf.VS  # noqa: F401
from pyhdf.HDF import HDF
from pyhdf.SD import SD


def vdata(path, name):
    file = HDF(str(path))
    tables = file.vstart()
    table = tables.attach(name)
    values = np.array(table.read(table.inquire()[0]))[:, 0]
    table.detach()
    tables.end()
    file.close()
    return values


def sds(path, name):
    file = SD(str(path))
    values = file.select(name)[:]
    file.end()
    return values


def cloudsat(paths):
    """Granules end to end. Times come from the name's date and UTC_start, which has no leap seconds."""
    columns = {name: [] for name in ("time", "latitude", "longitude", "height", "orbit", "index")}
    for path in sorted(paths):
        day = np.datetime64(path.name[:4], "us") + np.timedelta64(int(path.name[4:7]) - 1, "D")
        seconds = vdata(path, "UTC_start")[0] + vdata(path, "Profile_time")
        columns["time"].append(day + (seconds * 1e6).astype("timedelta64[us]"))
        columns["latitude"].append(vdata(path, "Latitude"))
        columns["longitude"].append(vdata(path, "Longitude"))
        columns["height"].append(sds(path, "Height"))
        columns["orbit"].append(np.full(len(seconds), int(path.name[14:19])))
        columns["index"].append(np.arange(len(seconds)))
    return SimpleNamespace(**{name: np.concatenate(parts) for name, parts in columns.items()})


class Swath:
    """One swath of some granules, end to end."""

    def __init__(self, paths, group):
        self.paths, self.group = sorted(paths), group
        self.latitude, self.longitude = self["Latitude"], self["Longitude"]
        parts = [
            self[f"ScanTime/{name}"] for name in ("Year", "Month", "DayOfMonth", "Hour", "Minute", "Second")
        ]
        texts = ["{}-{:02}-{:02}T{:02}:{:02}:{:02}".format(*row) for row in zip(*parts, strict=True)]
        self.time = np.array(texts, "datetime64[us]") + self["ScanTime/MilliSecond"].astype("timedelta64[ms]")
        counts = [len(part) for part in self._parts("ScanTime/Year")]
        self.orbit = np.repeat([int(path.name.split(".")[-3]) for path in self.paths], counts)
        self.index = np.concatenate([np.arange(count) for count in counts])

    def _parts(self, name):
        for path in self.paths:
            with h5py.File(path) as file:
                yield file[f"{self.group}/{name}"][...]

    def __getitem__(self, name):
        return np.concatenate(list(self._parts(name)))

    def nearest(self, latitude, longitude, within_km, beams=slice(None)):
        """Scan, pixel and distance for each point, from its distance to every footprint."""
        usable = np.zeros(self.latitude.shape, bool)
        usable[:, beams] = np.abs(self.latitude[:, beams]) <= 90
        found = []
        for point in zip(latitude, longitude, strict=True):
            # A degree of latitude is 111 km everywhere, so this cannot lose a footprint.
            scans, pixels = np.nonzero(usable & (np.abs(self.latitude - point[0]) < within_km / 100))
            apart = haversine_km(*point, self.latitude[scans, pixels], self.longitude[scans, pixels])
            best = apart.argmin() if len(apart) and apart.min() <= within_km else None
            found.append((-1, -1, np.nan) if best is None else (scans[best], pixels[best], apart[best]))
        scan, pixel, distance = np.array(found).T
        return scan.astype(int), pixel.astype(int), distance


def haversine_km(*degrees):
    lat1, lon1, lat2, lon2 = (np.radians(np.asarray(one, "f8")) for one in degrees)
    half = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(half))


def bins_by_top(heights, offset, zenith, count=176, length=125.16335, track_depth=239.8):
    """For one ray: climb the radar's profile until a bin's top reaches the top of the track's."""
    depth = length * np.cos(np.radians(float(zenith)))
    centres = ((count - 1 - np.arange(count)) * length + float(offset)) * np.cos(np.radians(float(zenith)))
    found = []
    for top in heights + track_depth / 2:
        reaching = np.flatnonzero(centres + depth / 2 >= top)
        found.append(reaching.max() if len(reaching) and top >= centres[-1] - depth / 2 else -1)
    return np.array(found)
