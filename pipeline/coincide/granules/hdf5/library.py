"""Scanning with h5py, which knows every layout but asks for one block at a time."""

import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from coincide.granules.arrays import Attributes, Codec, Contents, StoredArray, one_or_many, text
from coincide.granules.faults import CorruptError, UnsupportedError
from coincide.granules.fetching import Fetcher
from coincide.granules.hdf5.datasets import BOOKKEEPING, declared_dimensions, place_chunks, usual_codecs
from coincide.granules.hdf5_filters import Hdf5Filters


class FetchedFile(io.RawIOBase):
    """A file for h5py to read, which remembers a failed fetch because h5py may disguise or swallow it."""

    def __init__(self, fetcher: Fetcher) -> None:
        self._fetcher, self._position = fetcher, 0
        self.failure: Exception | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._fetcher.granule.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        length = max(min(len(buffer), self._fetcher.granule.size - self._position), 0)
        if self.failure:
            raise self.failure
        try:
            memoryview(buffer)[:length] = self._fetcher.run(self._fetcher.take(self._position, length))
        except Exception as error:
            self.failure = error
            raise
        self._position += length
        return length


@contextmanager
def library_errors(fetcher: Fetcher) -> Iterator[FetchedFile]:
    source = FetchedFile(fetcher)
    try:
        yield source
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, SystemError) as error:
        if not source.failure:
            raise CorruptError(f"the HDF5 library says {str(error)!r}") from error
    if source.failure:
        raise source.failure


@contextmanager
def opened(fetcher: Fetcher) -> Iterator[h5py.File]:
    with library_errors(fetcher) as source, h5py.File(source, "r") as file:
        yield file


def scan_with_library(fetcher: Fetcher, wanted: Collection[str] | None) -> Contents:
    with opened(fetcher) as file:
        nodes = every_node(file) if wanted is None else {name: _node(file, name) for name in sorted(wanted)}
        arrays = [locate(fetcher, name, node) for name, node in nodes.items() if is_numeric(node)]
        groups = {""} | {path[:cut] for path in nodes for cut, mark in enumerate(f"/{path}") if mark == "/"}
        opened_groups = {prefix: _node(file, prefix[:-1]) if prefix else file for prefix in groups}
        met = {p + name for p, node in opened_groups.items() if isinstance(node, h5py.Group) for name in node}
        met -= {prefix[:-1] for prefix, node in opened_groups.items() if isinstance(node, h5py.Group)}
        return Contents(attributes(file), arrays, sorted(met - {array.name for array in arrays}))


def every_node(file: h5py.File) -> dict[str, Any]:
    nodes: dict[str, Any] = {}
    file.visititems(nodes.__setitem__)
    return nodes


def _node(file: h5py.File, path: str) -> Any:
    """None if it is absent. ``file.get`` would say the same of one that is corrupt."""
    node = file
    for name in path.split("/"):
        if not isinstance(node, h5py.Group) or not name or not node.id.links.exists(name.encode()):
            return None
        if isinstance(node.get(name, getlink=True), h5py.ExternalLink):
            raise UnsupportedError(f"{path} is kept in another file")
        node = node[name]
    return node


def is_numeric(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.shape is not None and _column(node.dtype).kind in "iuf"


def _column(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """A table of one column, which is what a converted Vdata is, is stored just as that column would be."""
    if dtype.names and len(dtype.names) == 1 and dtype[0].itemsize == dtype.itemsize:
        return dtype[0]
    return dtype


def locate(fetcher: Fetcher, name: str, dataset: h5py.Dataset) -> StoredArray:
    properties = dataset.id.get_create_plist()
    if dataset.is_virtual or properties.get_external_count():
        raise UnsupportedError(f"{name} is kept in other files")
    array = StoredArray(name, dataset.shape, dataset.chunks or (), np.dtype(_column(dataset.dtype).str))
    array.attrs = attributes(dataset)
    array.dims = declared_dimensions(array.attrs, dataset.ndim) or _scale_names(dataset)
    if properties.fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED and not dataset.dtype.names:
        array.fill = dataset.fillvalue.item()
    filters = [properties.get_filter(position) for position in range(properties.get_nfilters())]
    usual = usual_codecs(array, [(number, parameters) for number, _, parameters, _ in filters])
    array.codecs = usual or []
    if not dataset.size or not dataset.id.get_storage_size():
        return array
    if dataset.chunks:
        rows: list[tuple[int, ...]] = []
        dataset.id.chunk_iter(lambda c: rows.append((c.byte_offset, c.size, c.filter_mask, *c.chunk_offset)))
        listed = np.array(rows, np.int64)
        if usual is None:
            array.codecs = [_library_codec(array, dataset, filters, listed)]
            listed[:, 2] = 0
        fetcher.run(place_chunks(fetcher, array, listed))
    elif properties.get_layout() == h5py.h5d.COMPACT:
        array.inline[0] = dataset[...].tobytes()
    else:
        array.place_whole(dataset.id.get_offset(), dataset.id.get_storage_size())
    return array


def _library_codec(array: StoredArray, dataset: h5py.Dataset, filters: list[Any], listed: Any) -> Codec:
    """`listed` has a row for each chunk, whose second and third columns are its length and its mask."""
    for number, _, _, name in filters:
        if not h5py.h5z.filter_avail(number):
            raise UnsupportedError(f"{array.name} is stored with the HDF5 filter {text(name)[:20] or number}")
    if dataset.id.get_type() != h5py.h5t.py_create(array.dtype):
        raise UnsupportedError(f"{array.name} is stored in a type with spare bits")
    masks = np.unique(listed[:, 1:3], axis=0).tolist()
    if len(masks) > len({length for length, _ in masks}):
        raise UnsupportedError(f"{array.name} has chunks of one length that passed through different filters")
    fill = None if array.fill is None else np.array(array.fill, array.dtype).tobytes().hex()
    skipped = [pair for pair in masks if pair[1]]
    codec = Hdf5Filters(array.dtype.str, array.chunk_shape, [one[:3] for one in filters], skipped, fill)
    return dict(codec.get_config())


def _scale_names(dataset: h5py.Dataset) -> tuple[str, ...]:
    if "DIMENSION_LIST" in dataset.attrs:
        scales = [dataset.file[attached[0]] for attached in dataset.attrs["DIMENSION_LIST"] if len(attached)]
    else:
        scales = [dataset] if dataset.is_scale else []
    return tuple(str(scale.name).rpartition("/")[2] for scale in scales)


def attributes(node: h5py.HLObject) -> Attributes:
    values = {name: plain_value(node.attrs[name]) for name in node.attrs if name not in BOOKKEEPING}
    return {name: value for name, value in values.items() if value is not None}


def plain_value(value: Any) -> Any:
    """Text, a number or a list of them; None for anything else."""
    if isinstance(value, h5py.Empty):
        return "" if value.dtype.kind == "S" else None
    values = np.asarray(value)
    if values.dtype.names and len(values.dtype.names) == 1:
        values = values[values.dtype.names[0]]
    elements = values.ravel().tolist()
    if values.dtype.kind in "iuf":
        return one_or_many(elements)
    raw = [e.encode(errors="surrogateescape") if isinstance(e, str) else e for e in elements]
    return one_or_many([text(e) for e in raw]) if all(isinstance(e, bytes) for e in raw) else None
