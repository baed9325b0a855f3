"""Opening a ground radar's file, which is read whole. Its first bytes say what format it is."""

import bz2
import gzip
import io
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

from coincide import locations
from coincide.errors import GranuleError, UsageError
from coincide.granules import faults
from coincide.granules.names import Granule
from coincide.products.ground.sweeps import Contents, UnusableVolumeError

MAX_BYTES = 1 << 30


def require_xradar() -> None:
    if find_spec("xradar") is None:
        raise UsageError(
            "Reading ground radar volumes needs xradar, here and on every worker. "
            "In a clone of coincide, run: pip install '.[ground]'"
        )


@contextmanager
def open_volume(granule: Granule) -> Iterator[Contents]:
    """Fields are decoded on demand, so decode them inside the block, and do nothing else there.

    Raises `UnusableVolumeError` for a sound file that is no volume, and `GranuleError` for a damaged one.
    """
    require_xradar()
    from coincide.products.ground import formats

    if granule.size > MAX_BYTES:
        raise _too_large(granule)
    data = locations.read(granule.url)
    if data is None:
        raise faults.vanished(granule)
    try:
        with warnings.catch_warnings(), ExitStack() as files:
            warnings.simplefilter("ignore")
            yield formats.contents(_unpacked(granule, data), files)
    except (UnusableVolumeError, GranuleError, MemoryError):
        raise
    except Exception as error:  # xradar checks little, so damage surfaces as almost any exception.
        raise faults.corrupt(granule, f"it cannot be read as a radar volume ({error!r:.150})") from None


def _unpacked(granule: Granule, data: bytes) -> bytes:
    if data.startswith(b"\x1f\x9d"):
        raise UnusableVolumeError("is packed with compress. Unpack it with `gzip -d`.")
    if data.startswith((b"\x1f\x8b", b"BZh")):
        packed = io.BytesIO(data)
        with bz2.BZ2File(packed) if data.startswith(b"BZh") else gzip.GzipFile(fileobj=packed) as stream:
            parts, size = [], 0
            while size <= MAX_BYTES and (part := stream.read(1 << 22)):
                parts.append(part)
                size += len(part)
        if size > MAX_BYTES:
            raise _too_large(granule)
        data = b"".join(parts)
    if not data:
        raise faults.corrupt(granule, "it is empty")
    return data


def _too_large(granule: Granule) -> GranuleError:
    return GranuleError(
        f"{granule.name} holds over {MAX_BYTES >> 30} GiB, the limit for a ground radar file. "
        "Give each volume a file of its own."
    )
