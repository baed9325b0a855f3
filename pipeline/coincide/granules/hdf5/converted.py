"""CloudSat granules that were converted to HDF5 or netCDF-4, whose fields are found by bare name."""

from collections.abc import Collection
from typing import Any

import h5py

from coincide.granules.arrays import Attributes, Contents
from coincide.granules.fetching import Fetcher
from coincide.granules.hdf5.library import attributes, every_node, is_numeric, locate, opened, plain_value
from coincide.granules.swath_attributes import owner, share_out

_ATTRIBUTE_GROUPS = ("Swath Attributes", "Swath_Attributes")
_FIELD_GROUPS = ("Geolocation Fields", "Geolocation_Fields", "Data Fields", "Data_Fields")
_MAX_ATTRIBUTE_BYTES = 1 << 20


def scan_converted(fetcher: Fetcher, wanted: Collection[str] | None) -> Contents:
    with opened(fetcher) as file:
        fields, tables, swath = _sort_nodes(file)
        chosen = {name: name for name in fields} if wanted is None else _spellings(wanted, fields)
        arrays = [locate(fetcher, name, fields[name]) for name in sorted(chosen)]
        swath |= {
            name: _value(node) for name, node in tables.items() if owner(name, fields)[0] in (None, *chosen)
        }
    kept = {key: value for key, value in swath.items() if value is not None and "StructMetadata" not in key}
    root = share_out(kept, fields, arrays)
    for array in arrays:
        array.name, array.dims = chosen[array.name], tuple(name.partition(":")[0] for name in array.dims)
    return Contents(root, arrays, sorted(fields.keys() - chosen.keys()))


def _sort_nodes(file: h5py.File) -> tuple[dict[str, h5py.Dataset], dict[str, h5py.Dataset], Attributes]:
    """The fields, the datasets that hold one attribute each, and the attributes of all groups."""
    fields: dict[str, h5py.Dataset] = {}
    tables: dict[str, h5py.Dataset] = {}
    swath = attributes(file)
    for path, node in every_node(file).items():
        parent, _, name = path.rpartition("/")
        if isinstance(node, h5py.Group):
            swath |= attributes(node)
            if name in _FIELD_GROUPS and parent:
                swath.setdefault("swath_name", parent.rpartition("/")[2])
        elif isinstance(node, h5py.Dataset) and (parent.endswith(_ATTRIBUTE_GROUPS) or "." in name):
            tables[name] = node
        elif is_numeric(node):
            fields.setdefault(name, node)
    return fields, tables, swath


def _spellings(wanted: Collection[str], fields: Collection[str]) -> dict[str, str]:
    """The wanted names by the file's own, since converters to netCDF turn Sigma-Zero into Sigma_Zero."""
    respelled = {name.replace("-", "_"): name for name in wanted if name not in fields}
    return {
        found: name
        for found, name in (respelled | {name: name for name in wanted}).items()
        if found in fields
    }


def _value(table: h5py.Dataset) -> Any:
    if table.shape is None or table.nbytes > _MAX_ATTRIBUTE_BYTES:
        return None
    value = plain_value(table[()])
    # Text that was a Vdata comes as one string a character.
    if isinstance(value, list) and value and all(isinstance(e, str) and len(e) <= 1 for e in value):
        return "".join(value)
    return value
