"""Headers that are datasets of text, which references do not describe."""

import h5py

from coincide.granules import faults, packing
from coincide.granules.fetching import HeaderFetcher
from coincide.granules.granule import Granule
from coincide.granules.hdf5.library import opened, plain_value

_MOST_BYTES = 4096


def read_text(granule: Granule, path: str) -> str:
    """Empty if there is none."""
    try:
        with opened(HeaderFetcher(granule, packing.unpack(granule))) as file:
            node = file.get(path)
            if not isinstance(node, h5py.Dataset) or node.shape is None or node.nbytes > _MOST_BYTES:
                return ""
            value = plain_value(node[()])
    except faults.CorruptError as error:
        raise faults.corrupt(granule, error) from None
    return "".join(map(str, value)) if isinstance(value, list) else str(value or "")
