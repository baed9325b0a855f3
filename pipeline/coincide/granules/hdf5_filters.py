"""A numcodecs codec for the chunks that only the HDF5 library decodes: LZF, szip and the like."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ndarray_copy


class Hdf5Filters(Codec):  # type: ignore[misc]
    """Hands a chunk to h5py, as the only one of a dataset in memory that has the same filters.

    ``filters`` holds the number, flags and parameters of each. HDF5 skips a filter for a chunk that it cannot
    shrink, and Zarr has one codec for all chunks, so ``skipped`` gives the mask of skipped filters for each
    stored length that has one.
    """

    codec_id = "coincide_hdf5_filters"

    def __init__(
        self,
        dtype: str,
        shape: Sequence[int],
        filters: Sequence[Sequence[Any]],
        skipped: Sequence[Sequence[int]] = (),
        fill: str | None = None,
    ) -> None:
        self.dtype, self.shape, self.filters, self.skipped, self.fill = dtype, shape, filters, skipped, fill

    def decode(self, buf: Any, out: Any = None) -> Any:
        import h5py

        data, shape = ensure_bytes(buf), tuple(self.shape)
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_chunk(shape)
        if self.fill is not None:  # Scale-offset has a code for it.
            properties.set_fill_value(np.frombuffer(bytes.fromhex(self.fill), self.dtype))
        for number, flags, parameters in self.filters:
            properties.set_filter(number, flags, tuple(parameters))
        mask = next((mask for length, mask in self.skipped if length == len(data)), 0)
        with h5py.File(io.BytesIO(), "w") as file:
            kind, space = h5py.h5t.py_create(np.dtype(self.dtype)), h5py.h5s.create_simple(shape)
            dataset = h5py.h5d.create(file.id, b"chunk", kind, space, properties)
            dataset.write_direct_chunk((0,) * len(shape), data, mask)
            dataset.close()  # An open dataset forgets the mask of the chunk that it has just written.
            return ndarray_copy(file["chunk"][...].tobytes(), out)

    def encode(self, buf: Any) -> bytes:
        raise NotImplementedError("references are only read")
