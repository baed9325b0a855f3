"""ODIM, NEXRAD Level II and CfRadial through xradar, and what each needs besides."""

import io
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xradar import io as xradar_io

from coincide.products.ground.sweeps import Contents, Scan, UnusableVolumeError
from coincide.products.ground.uf import is_uf, uf_contents

SIMULATOR = "coincide-simulate"
_Sweep = Mapping[Any, xr.Variable]
_ODIM_POSITION = ("lat", "lon", "height")
_NEXRAD_CODES = (0, 1)
"""Below the noise threshold, and range folded. xradar scales them as if they were measurements."""


def contents(data: bytes, files: ExitStack) -> Contents:
    if data.startswith((b"AR2V", b"ARCHIVE2")):
        return _nexrad(data, files)
    if is_uf(data):
        return uf_contents(data)
    if data.startswith(b"CDF"):
        return _cfradial1(data, "scipy", files)
    if data.startswith(b"\x89HDF"):
        file = files.enter_context(h5py.File(io.BytesIO(data)))
        if "what" in file and "dataset1" in file:
            return _odim(data, file, files)
        if "sweep_start_ray_index" in file:
            return _cfradial1(data, "h5netcdf", files)
        if any(re.fullmatch(r"sweep_\d+", name) for name in file):
            return _cfradial2(data, files)
    raise _unknown_format()


def _unknown_format() -> UnusableVolumeError:
    return UnusableVolumeError(
        "is not ODIM, NEXRAD Level II, CfRadial or UF. Convert it, or take it out of the sources."
    )


def _tree(engine: str, source: Any, **options: Any) -> xr.DataTree:
    """xradar 0.13, which needs Python 3.12, opens trees through xarray and deprecates its own functions."""
    backend = xr.backends.list_engines().get(engine)
    if backend and backend.supports_groups:
        return xr.open_datatree(source, engine=engine, **options)
    options = {name.removeprefix("netcdf_"): value for name, value in options.items()}
    tree: xr.DataTree = getattr(xradar_io, f"open_{engine}_datatree")(source, **options)
    return tree


def _nexrad(data: bytes, files: ExitStack) -> Contents:
    tree = files.enter_context(_tree("nexradlevel2", data, mask_and_scale=False))
    scans = [_scan(sweep, codes=_NEXRAD_CODES) for sweep in _sweeps(tree)]
    name = str(tree.attrs.get("instrument_name", ""))
    return Contents(scans, _position(tree), name if re.fullmatch("[A-Z][A-Z0-9]{3}", name) else "")


def _odim(data: bytes, file: h5py.File, files: ExitStack) -> Contents:
    """xradar leaves out the beam's width and the first ray's azimuth, and reads no inherited attribute."""
    if (kind := _text(_inherited(file, "what").get("object", "PVOL"))) not in ("PVOL", "SCAN", "ELEV"):
        raise UnusableVolumeError(f"is an ODIM {kind}, not a polar volume. Use the radar's PVOL files.")
    where, scans = _inherited(file, "where"), []
    if not where.keys() >= set(_ODIM_POSITION):
        data = _with_position(data, where)
    for number in sorted(int(name[7:]) for name in file if re.fullmatch(r"dataset\d+", name)):
        group = file[f"dataset{number}"]
        how = _inherited(file, "how") | _inherited(group, "how")
        opened = xr.open_dataset(
            io.BytesIO(data), engine="odim", group=f"sweep_{number - 1}", mask_and_scale=False
        )
        sweep = {}
        for name, variable in files.enter_context(opened).variables.items():
            if variable.ndim == 2:
                moment = file[variable.encoding["group"]]
                variable.attrs |= _odim_coding(group, moment)
                # The store names the field as the file does, and later releases of xradar rename some.
                name = _text(_inherited(moment, "what").get("quantity", name))
            sweep[name] = variable
        turn_deg = 0.0 if "startazA" in how else float(how.get("astart", 0))
        scans.append(_scan(sweep, _first(how, ("beamwV", "beamwidth", "beamwH")), turn_deg=turn_deg))
    latitude, longitude, height = (float(where.get(key, np.nan)) for key in _ODIM_POSITION)
    simulated = _text(_inherited(file, "how").get("software", "")) == SIMULATOR
    return Contents(scans, (latitude, longitude, height), simulated=simulated)


def _with_position(data: bytes, where: Mapping[str, Any]) -> bytes:
    """xradar reads nothing from a file that lacks one, though the site may be known."""
    copy = io.BytesIO(data)
    with h5py.File(copy, "r+") as file:
        file.require_group("where").attrs.update({key: where.get(key, np.nan) for key in _ODIM_POSITION})
    return copy.getvalue()


def _odim_coding(dataset: h5py.Group, moment: h5py.Group) -> dict[str, Any]:
    what = _inherited(dataset, "what") | _inherited(moment, "what")
    names = {"gain": "scale_factor", "offset": "add_offset", "nodata": "_FillValue", "undetect": "_Undetect"}
    return {name: what[key] for key, name in names.items() if key in what}


def _inherited(group: h5py.Group, name: str) -> dict[str, Any]:
    """Some writers make every attribute an array of one."""
    attrs = group[name].attrs if name in group else {}
    return {key: np.ravel(value)[0] if np.size(value) == 1 else value for key, value in attrs.items()}


def _cfradial1(data: bytes, engine: str, files: ExitStack) -> Contents:
    with xr.open_dataset(io.BytesIO(data), engine=engine, decode_cf=False) as flat:
        if "sweep_start_ray_index" not in flat.variables:
            raise _unknown_format()
        width = _beam_width(flat)
    tree = files.enter_context(_tree("cfradial1", io.BytesIO(data), netcdf_engine=engine))
    return Contents([_scan(sweep, width) for sweep in _sweeps(tree)], _position(tree))


def _cfradial2(data: bytes, files: ExitStack) -> Contents:
    """xradar closes what it is given before any field is read, and only a path can be opened again."""
    path = Path(files.enter_context(TemporaryDirectory())) / "volume.nc"
    path.write_bytes(data)
    tree = files.enter_context(_tree("cfradial2", path, netcdf_engine="h5netcdf", optional_groups=True))
    width = _beam_width(tree["radar_parameters"].to_dataset()) if "radar_parameters" in tree else None
    return Contents([_scan(sweep, width) for sweep in _sweeps(tree)], _position(tree))


def _beam_width(parameters: xr.Dataset) -> float | None:
    names = ("radar_beam_width_v", "radar_beam_width_h")
    return _first({name: parameters[name].values for name in names if name in parameters}, names)


def _first(values: Mapping[str, Any], names: Iterable[str]) -> float | None:
    numbers = (float(np.ravel(values[name])[0]) for name in names if name in values)
    return next((number for number in numbers if 0 < number < 90), None)


def _text(value: Any) -> str:
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip("\0 ")


def _sweeps(tree: xr.DataTree) -> list[_Sweep]:
    return [node.to_dataset().variables for name, node in tree.children.items() if name.startswith("sweep_")]


def _position(tree: xr.DataTree) -> tuple[float, float, float]:
    latitude, longitude, altitude = (
        float(np.nanmedian(tree.variables[name].values)) if name in tree.variables else np.nan
        for name in ("latitude", "longitude", "altitude")
    )
    return latitude, longitude, altitude


def _scan(
    sweep: _Sweep, beam_width_deg: float | None = None, codes: tuple[int, ...] = (), turn_deg: float = 0
) -> Scan:
    times = sweep["time"].values.astype("datetime64[us]")
    return Scan(
        _text(sweep["sweep_mode"].values.item()).lower(),
        float(sweep["sweep_fixed_angle"].values),
        sweep["azimuth"].values + turn_deg,
        sweep["elevation"].values,
        sweep["range"].values / 1000,
        times[~np.isnat(times)].min().astype("datetime64[s]").astype("datetime64[us]"),
        beam_width_deg,
        [str(name) for name, field in sweep.items() if field.ndim == 2 and field.dims[1] == "range"],
        partial(_decode, sweep, codes),
    )


def _decode(sweep: _Sweep, codes: tuple[int, ...], name: str, gates: int) -> NDArray[np.float32]:
    """What xarray has scaled already has these attributes no longer, except for ODIM's no-echo code."""
    field = sweep[name]
    stored, attrs = field.values[:, :gates], field.attrs
    values = stored.astype(np.float32)
    values *= np.float32(attrs.get("scale_factor", 1))
    values += np.float32(attrs.get("add_offset", 0))
    undetect = attrs.get("_Undetect")
    if undetect is not None:
        undetect = undetect * field.encoding.get("scale_factor", 1) + field.encoding.get("add_offset", 0)
    for code in {*codes, undetect, attrs.get("_FillValue")} - {None}:
        values[stored == code] = np.nan
    return values
