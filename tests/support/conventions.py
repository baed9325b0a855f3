"""IOOS's CF checker, which reads no groups, run on each group of a tree as a flat file of its own."""

import gzip
import warnings
from copy import copy
from functools import cache
from pathlib import PurePosixPath
from unittest import mock

import netCDF4
import numpy as np
import xarray as xr
from compliance_checker.cf import util
from compliance_checker.cf.cf_1_11 import CF1_11Check
from compliance_checker.suite import CheckSuite

_KEPT = 3
"""Elements of each dimension. The checker reads attributes, and little else."""
_OF_THE_FILE = ("Conventions", "title", "history")
_SEARCHES = (
    *("get_auxiliary_coordinate_variables", "get_axis_variables", "get_climatology_variable"),
    *("get_geophysical_variables", "get_latitude_variables", "get_longitude_variables"),
    *("get_time_variable", "get_time_variables", "get_z_variables", "get_cell_boundary_variables"),
    *("get_platform_variables", "get_instrument_variables", "coordinate_dimension_matrix"),
)
"""The checker repeats these thousands of times on a file that does not change."""
_STANDARD_NAMES = cache(util.StandardNameTable)
_SEEN = {}


def _store_groups(store):
    tree = xr.open_datatree(store, engine="zarr", chunks=None, decode_cf=False, create_default_indexes=False)
    return {node.path: (dict(node.to_dataset(inherit=False).variables), node.attrs) for node in tree.subtree}


def _file_groups(data):
    def walk(group):
        variables = {
            name: xr.Variable(one.dimensions, one[(slice(_KEPT),) * one.ndim], one.__dict__)
            for name, one in group.variables.items()
        }
        yield group.path, (variables, group.__dict__)
        for child in group.groups.values():
            yield from walk(child)

    with netCDF4.Dataset("export", memory=data) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        return dict(walk(file))


def store_reports(store):
    return _reports(_store_groups(store))


def file_reports(data):
    return _reports(_file_groups(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data))


def _reports(groups):
    """A group that is laid out like an earlier one is not checked again, and has that one's reports."""
    lines = []
    for path, (own, attrs) in groups.items():
        variables = _with_coordinates_above(groups, path)
        attrs = {name: text for name, text in groups["/"][1].items() if name in _OF_THE_FILE} | attrs
        arrays = [(name, one.dims, one.dtype, one.attrs) for name, one in variables.items()]
        layout = repr([sorted(attrs), attrs.get("Conventions"), arrays])
        if own or path == "/":
            if layout not in _SEEN:
                _SEEN[layout] = list(_check(variables, attrs))
            lines += [f"{path} {line}" for line in _SEEN[layout]]
    return lines


def _check(variables, attrs):
    with (
        netCDF4.Dataset("flat.nc", "w", diskless=True) as file,
        mock.patch.multiple(util, **{name: _remembering(getattr(util, name)) for name in _SEARCHES}),
        mock.patch.object(util, "StandardNameTable", _STANDARD_NAMES),
        mock.patch.object(CheckSuite, "checkers", {"cf:1.11": CF1_11Check}),
        mock.patch("requests.Session.send", side_effect=SystemExit("The checker made a request.")),
        warnings.catch_warnings(action="ignore"),
    ):
        _write(file, variables, attrs)
        results, errors = CheckSuite().run_all(file, ["cf:1.11"], skip_checks=[])["cf:1.11"]
    yield from (f"{name} fails to run: {error}" for name, (error, _) in errors.items())
    while results:
        result = results.pop()
        results += result.children or []
        if result.value[0] < result.value[1]:
            yield from (f"{result.name.split()[0]} {message}" for message in result.msgs)


def _remembering(search):
    remembered = cache(search)
    return lambda file: copy(remembered(file))


def _with_coordinates_above(groups, path):
    """CF looks for a coordinate in a variable's own group, and then in each group above it."""
    variables = dict(groups[path][0])
    wanted = {
        name for one in variables.values() for name in (*one.dims, *one.attrs.get("coordinates", "").split())
    }
    for parent in PurePosixPath(path).parents:
        variables = {name: one for name, one in groups[str(parent)][0].items() if name in wanted} | variables
    return variables


def _write(file, variables, attrs):
    file.setncatts(attrs)
    for name, one in variables.items():
        values, attrs = one[(slice(_KEPT),) * one.ndim].values, dict(one.attrs)
        for dim, size in zip(one.dims, values.shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        kind = str if values.dtype.kind in "OT" else values.dtype
        written = file.createVariable(name, kind, one.dims, fill_value=attrs.pop("_FillValue", None))
        written.set_auto_maskandscale(False)
        written.set_auto_chartostring(False)
        written[...] = values.astype(object) if kind is str else values
        for key, value in attrs.items():
            # JSON has no types, so a store's flags are given their variable's.
            is_untyped = key.startswith(("flag_", "valid_")) and isinstance(value, list)
            written.setncattr(key, np.array(value, kind) if is_untyped else value)
