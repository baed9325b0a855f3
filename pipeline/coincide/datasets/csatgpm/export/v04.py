"""Version 4 of 2B.CSATGPM and 2B.CSATTRMM, as in Appendix A of Turk et al. (2021), Remote Sens. 13, 2264."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from coincide.datasets.csatgpm.export.global_attributes import global_attributes, granule_names
from coincide.datasets.csatgpm.export.names import stem
from coincide.datasets.csatgpm.export.scan_modes import BANDS, Mode, radar_of, scan_modes, with_margin
from coincide.events import COINCIDENCE, NOTES, ROOT, Event, Group, Variable
from coincide.export.netcdf import netcdf_bytes, with_coordinates
from coincide.products.catalogue import SWATH_PRODUCTS

_MARGIN_SCANS = 50
_DIMENSIONS = {"ray": "nray", "level": "nlev", "pixel": "npix", "channel": "ntb"}
_FOR_THE_TRACK = {"latitude": "Latitude", "longitude": "Longitude", "height": "Height"}
_AS_PRINTED = {
    "time": ("seconds", "seconds since 1 Jan 1970"),
    "Latitude": ("degrees", "CloudSat latitude"),
    "Longitude": ("degrees", "CloudSat longitude"),
}


def file_name(event: Event, attrs: Mapping[str, Any]) -> str:
    return f"{stem(event, attrs)}.V04.nc4"


def encode(event: Event, attrs: Mapping[str, Any]) -> bytes:
    radar, track = radar_of(event), event.value("track_product")
    modes = with_margin(scan_modes(event), _MARGIN_SCANS)
    groups = {track: _group(_track_variables(event) | event.groups[track].variables, {})}
    for path, group in event.groups.items():
        if path not in (ROOT, track) and not path.startswith(f"{radar}/"):
            groups[path] = _group(group.variables, _radiometer_dimensions(path))
    for name, mode in modes.items():
        groups |= _mode_groups(str(radar), name, mode)
    top = granule_names(event) | global_attributes(event, attrs, modes)
    summary = _single_values(event.root.variables)
    del summary["simulated"]
    rays, levels = event.root.variables["height"].values.shape
    return netcdf_bytes({ROOT: Group(attrs=top | summary), **groups}, {"nray": rays, "nlev": levels})


def _track_variables(event: Event) -> dict[str, Variable]:
    variables = {
        _FOR_THE_TRACK.get(name, name): variable
        for name, variable in event.root.variables.items()
        if variable.dims[0] == "ray"
    }
    seconds = (variables["time"].values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    variables["time"] = replace(variables["time"], values=seconds, fill=np.nan)
    return variables | {name: _as_printed(variables[name], *words) for name, words in _AS_PRINTED.items()}


def _as_printed(variable: Variable, units: str, description: str) -> Variable:
    """CF allows the standard name only beside its own units."""
    attrs = {name: value for name, value in variable.attrs.items() if name != "standard_name"}
    return replace(variable, attrs=attrs | {"units": units, "description": description})


def _mode_groups(radar: str, name: str, mode: Mode) -> dict[str, Group]:
    band = "Ku" if BANDS[name] == "Ku" else "Ka"
    instrument = "PR" if radar.endswith(".PR") else "DPR"
    measured = "zFactorMeasured"
    parts = {
        f"{radar}/{name}": (
            mode.curtain,
            f"{instrument} {name} {measured} from {radar}, that is closest to this CloudSat ray",
        ),
        f"{radar}/{name}/SWATH": (
            mode.swath,
            f"{measured} for {name} {band}-band full swath, copied from {radar}",
        ),
    }
    dimensions = {"scan": f"nscan_{name}", "beam": f"nray_{name}", "bin": f"nlev_{name}"}
    return {
        path: _group(variables | {measured: _as_printed(variables[measured], "dB", description)}, dimensions)
        for path, (variables, description) in parts.items()
        if variables
    }


def _radiometer_dimensions(path: str) -> dict[str, str]:
    """Named as Version 1C names GMI's."""
    product = SWATH_PRODUCTS.get(path.partition("/")[0])
    if product is None or product.is_radar:
        return {}
    instrument = product.key.split(".")[2]
    return {"scan": f"nscan_{instrument}", "pixel": f"npix_{instrument}", "channel": f"ntb_{instrument}"}


def _group(variables: Mapping[str, Variable], dimensions: Mapping[str, str]) -> Group:
    names = _DIMENSIONS | dict(dimensions)
    arrays = {}
    for name, variable in variables.items():
        if variable.dims != (COINCIDENCE,):
            attrs = {"description": variable.attrs["long_name"]} | variable.attrs
            if "scale_factor" in attrs:
                attrs["scale_factor"] = np.float32(attrs["scale_factor"])
            dims = tuple(names.get(dim, f"n{dim}") for dim in variable.dims)
            arrays[name] = replace(variable, dims=dims, attrs=attrs)
    return Group(with_coordinates(arrays), attrs=_single_values(variables))


def _single_values(variables: Mapping[str, Variable]) -> dict[str, Any]:
    """What the store holds once for each coincidence becomes attributes."""
    values = {name: one.values[0] for name, one in variables.items() if one.dims == (COINCIDENCE,)}
    values = {name: one for name, one in values.items() if name != NOTES or one}
    return {name: f"{one}Z" if isinstance(one, np.datetime64) else one for name, one in values.items()}
