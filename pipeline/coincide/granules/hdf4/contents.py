"""The fields and attributes of an HDF4 file, be it a CloudSat swath (HDF-EOS 2) or plain."""

import re
from collections.abc import Collection, Iterable

from coincide.granules.arrays import Attributes, Contents, StoredArray
from coincide.granules.faults import CorruptError, UnsupportedError
from coincide.granules.fetching import Fetcher, Walk, together
from coincide.granules.hdf4.elements import Elements, Tag
from coincide.granules.hdf4.records import Vdata, Vgroup, attribute_value, parse_vdata, parse_vgroup
from coincide.granules.hdf4.storage import locate_array, locate_table
from coincide.granules.swath_attributes import owner, share_out

_ATTRIBUTE = "Attr0.0"
_UNLIMITED = "UDim0.0"
_LIBRARY_TABLES = (_ATTRIBUTE, "DimVal0.", "SDSVar", "CoordVar", "_HDF_CHK_TBL_", "RIATTR0.0")
_STRUCTURE = "StructMetadata."
_FIELD_DIMENSIONS = re.compile(r'FieldName="([^"]*)"\s+DataType=\w+\s+DimList=\(([^)]*)\)')


def scan_hdf4(fetcher: Fetcher, wanted: Collection[str] | None) -> Walk[Contents]:
    elements = Elements(fetcher)
    yield from elements.load()
    groups = {ref: parse_vgroup(header) for ref, header in elements.headers(Tag.VGROUP).items()}
    tables = {ref: parse_vdata(header) for ref, header in elements.headers(Tag.VDATA).items()}
    return (yield from _Directory(elements, groups, tables).contents(wanted))


class _Directory:
    def __init__(self, elements: Elements, groups: dict[int, Vgroup], tables: dict[int, Vdata]) -> None:
        self.elements, self.groups, self.tables = elements, groups, tables
        for group in groups.values():
            if set(group.refs(Tag.VGROUP)) - groups.keys() or set(group.refs(Tag.VDATA)) - tables.keys():
                raise CorruptError(f"a member of its group {group.name!r} is missing")

    def contents(self, wanted: Collection[str] | None) -> Walk[Contents]:
        fields = self._fields()
        chosen = [name for name in fields if wanted is None or name in wanted]
        owners = {None, *chosen}
        swath = next((group for group in self.groups.values() if group.kind == "SWATH"), None)
        swath_refs = [
            ref
            for ref in self._attribute_refs(g for g in self.groups.values() if g.name == "Swath Attributes")
            if owner(self.tables[ref].name, fields)[0] in owners
        ]
        file_refs = self._attribute_refs(group for group in self.groups.values() if group.kind == "CDF0.0")
        arrays: list[StoredArray] = []
        attrs: Attributes = {}
        swath_attrs: Attributes = {}
        yield from together(
            [
                self._read_attributes(file_refs, attrs),
                self._read_attributes(swath_refs, swath_attrs),
                *(self._add_field(*fields[name], arrays) for name in chosen),
            ]
        )
        arrays.sort(key=lambda array: array.name)
        if swath:
            _name_dimensions(arrays, attrs)
            attrs |= share_out(swath_attrs, fields, arrays) | {"swath_name": swath.name}
        return Contents(attrs, arrays, sorted(fields.keys() - {array.name for array in arrays}))

    def _fields(self) -> dict[str, tuple[Tag, int]]:
        """Where two have one name the first counts, as in the HDF4 library."""
        fields: dict[str, tuple[Tag, int]] = {}
        for ref, group in self.groups.items():
            if group.kind == "Var0.0":
                fields.setdefault(group.name, (Tag.VGROUP, ref))
        if not fields and self.elements.headers(Tag.ARRAY):
            raise UnsupportedError("its arrays have no names, as before HDF 3.3")
        for ref, table in self.tables.items():
            if table.name and not table.kind.startswith(_LIBRARY_TABLES):
                fields.setdefault(table.name, (Tag.VDATA, ref))
        return fields

    def _add_field(self, tag: Tag, ref: int, arrays: list[StoredArray]) -> Walk[None]:
        if tag == Tag.VDATA:
            array = yield from locate_table(self.elements, ref, self.tables[ref])
            attribute_refs, dimensions = self.tables[ref].attribute_refs, []
        else:
            variable = self.groups[ref]
            dimensions = [self.groups[member] for member in variable.refs(Tag.VGROUP)]
            unlimited = bool(dimensions) and dimensions[0].kind == _UNLIMITED
            array = yield from locate_array(self.elements, variable, unlimited)
            attribute_refs = self._attribute_refs([variable])
        if array:
            # HDF-EOS adds the swath's name to a dimension's, as in "nray:2B-GEOPROF".
            array.dims = tuple(dimension.name.partition(":")[0] for dimension in dimensions)
            yield from self._read_attributes(attribute_refs, array.attrs)
            arrays.append(array)

    def _attribute_refs(self, groups: Iterable[Vgroup]) -> list[int]:
        return [
            ref for group in groups for ref in group.refs(Tag.VDATA) if self.tables[ref].kind == _ATTRIBUTE
        ]

    def _read_attributes(self, refs: list[int], attrs: Attributes) -> Walk[None]:
        tables = [self.tables[ref] for ref in refs]
        reads = (self.elements.read_records(ref, table) for ref, table in zip(refs, tables, strict=True))
        for table, data in zip(tables, (yield from together(reads)), strict=True):
            attrs[table.name] = attribute_value(table, data)


def _name_dimensions(arrays: list[StoredArray], attrs: Attributes) -> None:
    """The structural metadata are the only place that names a Vdata's dimension, and of no further use."""
    structure = "".join(str(attrs.pop(key)) for key in sorted(attrs) if key.startswith(_STRUCTURE))
    listed = dict(_FIELD_DIMENSIONS.findall(structure))
    for array in arrays:
        array.dims = array.dims or tuple(re.findall(r'"([^"]*)"', listed.get(array.name, "")))
