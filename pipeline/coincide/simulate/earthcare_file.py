"""An EarthCARE granule: plain HDF5 if JAXA makes it, and netCDF-4 if ESA does."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import h5netcdf
import h5py
import numpy as np

from coincide.simulate.earthcare_frames import frame_numbers
from coincide.simulate.scene import Array
from coincide.simulate.stretches import Stretch
from coincide.times import duration

_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i1": -127, "i2": -32767}
_CHUNK_RAYS = 256


class Field(NamedTuple):
    dtype: str
    values: Array
    """For every ray of the granule, or for its near rays only. NaN is written as the fill."""
    units: str = ""


def write_earthcare(
    folder: Path, file_class: str, file_type: str, fields: Mapping[str, Field], near: Array, stretch: Stretch
) -> Path:
    """`fields` are by their paths in ``ScienceData``."""
    frame = "ABCDEFGH"[frame_numbers(stretch.orbit, np.array([stretch.orbit_period[0] + duration(60)]))[0]]
    start, made = (f"{time.item():%Y%m%dT%H%M%S}Z" for time in (stretch.start, stretch.end + duration(7200)))
    name = f"ECA_{file_class}_{file_type}_{start}_{made}_{stretch.number:05d}{frame}"
    path = folder / f"{name}.h5"
    with h5py.File(path, "w", track_order=True) as file:
        file.attrs["simulated"] = np.bytes_("Simulated by coincide: these are not observations.")
        for key, text in {"File_Name": name, "File_Class": file_class, "File_Type": file_type}.items():
            file[f"HeaderData/FixedProductHeader/{key}"] = text
        main = file.create_group("HeaderData/VariableProductHeader/MainProductHeader")
        main["orbitNumber"], main["frameID"] = np.uint32(stretch.number), frame
        if file_class.startswith("E"):
            _declare(file, fields, len(near))
        for key, field in fields.items():
            _write(file.require_group("ScienceData"), key, field, near)
    return path


def _storage(field: Field, rays: int) -> dict[str, object]:
    fill = np.array(_FILLS.get(field.dtype) or np.iinfo(field.dtype).max, field.dtype)[()]
    chunks = (min(rays, _CHUNK_RAYS), *field.values.shape[1:])
    return {
        "dtype": field.dtype,
        "fillvalue": fill,
        "chunks": chunks,
        "compression": "gzip",
        "compression_opts": 1,
    }


def _declare(file: h5py.File, fields: Mapping[str, Field], rays: int) -> None:
    with h5netcdf.File(file, "a") as netcdf:
        group = netcdf.create_group("ScienceData")
        group.dimensions = {"along_track": rays, "CPR_height": fields["height"].values.shape[1]}
        for key, field in fields.items():
            group.create_variable(key, tuple(group.dimensions)[: field.values.ndim], **_storage(field, rays))


def _write(group: h5py.Group, key: str, field: Field, near: Array) -> None:
    if key not in group:
        group.create_dataset(key, (len(near), *field.values.shape[1:]), **_storage(field, len(near)))
    dataset = group[key]
    if field.units:
        dataset.attrs["units"] = np.bytes_(field.units)
    values = np.where(np.isnan(field.values), dataset.fillvalue, field.values).astype(field.dtype)
    rows = np.arange(len(near)) if len(values) == len(near) else np.flatnonzero(near)
    for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1):
        dataset[rows[run[0]] : rows[run[-1]] + 1] = values[run]
