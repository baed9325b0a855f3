"""CF netCDF-4 in the store's own groups and names, for a dataset whose published layout is not known."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from coincide.datasets.csatgpm.export.global_attributes import granule_names, provenance
from coincide.datasets.csatgpm.export.groups import file_group
from coincide.datasets.csatgpm.export.names import stem
from coincide.events import ROOT, Event, Group, Variable
from coincide.export.netcdf import netcdf_bytes

_TRACK = {"ray": ("time", "latitude", "longitude"), "level": ("height",)}


def file_name(event: Event, attrs: Mapping[str, Any]) -> str:
    return f"{stem(event, attrs)}.nc4"


def encode(event: Event, attrs: Mapping[str, Any]) -> bytes:
    groups = {path: _group(group) for path, group in event.groups.items()}
    summary = {name: value for name, value in groups[ROOT].attrs.items() if name != "simulated"}
    top = granule_names(event) | summary | provenance(event, attrs)
    return netcdf_bytes(groups | {ROOT: replace(groups[ROOT], attrs=top)})


def _group(group: Group) -> Group:
    # CF wants a variable that is named for its dimension to be numeric.
    named = {f"{name}_name" if one.dims == (name,) else name: one for name, one in group.variables.items()}
    written = file_group(named)
    return replace(written, variables={name: _located(name, one) for name, one in written.variables.items()})


def _located(name: str, variable: Variable) -> Variable:
    """CF finds a name that is not in the variable's own group in the nearest group above it."""
    names = [coordinate for dim in variable.dims for coordinate in _TRACK.get(dim, ())]
    if not names or name in names or "ray" not in variable.dims:
        return variable
    return replace(variable, attrs=variable.attrs | {"coordinates": " ".join(names)})
