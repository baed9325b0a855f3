"""A stored group as a group of an exported file, in the layouts that keep the store's variables."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from coincide.events import COINCIDENCE, NOTES, Event, Group, Variable
from coincide.export.netcdf import with_coordinates
from coincide.products.catalogue import SWATH_PRODUCTS

_DIMENSIONS = {"ray": "nray", "level": "nlev", "pixel": "npix", "channel": "ntb"}
_FOR_THE_TRACK = {"latitude": "Latitude", "longitude": "Longitude", "height": "Height"}


def file_group(variables: Mapping[str, Variable], rename: Callable[[str], str] = str) -> Group:
    """`rename` gives each dimension's name in the file."""
    arrays = {}
    for name, variable in variables.items():
        if variable.dims != (COINCIDENCE,):
            attrs = dict(variable.attrs)
            if "scale_factor" in attrs:
                attrs["scale_factor"] = np.float32(attrs["scale_factor"])
            arrays[name] = replace(variable, dims=tuple(map(rename, variable.dims)), attrs=attrs)
    return Group(with_coordinates(arrays), attrs=single_values(variables))


def published_group(variables: Mapping[str, Variable], dimensions: Mapping[str, str]) -> Group:
    """With the dimensions and the ``description`` attributes of the published files."""
    names = _DIMENSIONS | dict(dimensions)
    described = {
        name: replace(one, attrs={"description": one.attrs["long_name"]} | one.attrs)
        for name, one in variables.items()
    }
    return file_group(described, lambda dim: names.get(dim, f"n{dim}"))


def single_values(variables: Mapping[str, Variable]) -> dict[str, Any]:
    """What the store holds once for each coincidence becomes attributes."""
    values = {name: one.values[0] for name, one in variables.items() if one.dims == (COINCIDENCE,)}
    values = {name: one for name, one in values.items() if name != NOTES or one}
    return {name: f"{one}Z" if isinstance(one, np.datetime64) else one for name, one in values.items()}


def radiometer_dimensions(path: str) -> dict[str, str]:
    """Named as Version 1C names GMI's."""
    product = SWATH_PRODUCTS.get(path.partition("/")[0])
    if product is None or product.is_radar:
        return {}
    instrument = product.key.split(".")[2]
    return {"scan": f"nscan_{instrument}", "pixel": f"npix_{instrument}", "channel": f"ntb_{instrument}"}


def track_variables(event: Event) -> dict[str, Variable]:
    """The root's rays, under the published names."""
    rays = {name: one for name, one in event.root.variables.items() if one.dims[0] == "ray"}
    return {_FOR_THE_TRACK.get(name, name): one for name, one in rays.items()}


def unix_seconds(time: Variable) -> Variable:
    seconds = (time.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return as_printed(replace(time, values=seconds, fill=np.nan), "seconds", "seconds since 1 Jan 1970")


def as_printed(variable: Variable, units: str, description: str) -> Variable:
    """CF allows the standard name only beside its own units."""
    attrs = {name: value for name, value in variable.attrs.items() if name != "standard_name"}
    return replace(variable, attrs=attrs | {"units": units, "description": description})
