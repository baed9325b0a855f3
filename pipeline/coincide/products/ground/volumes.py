"""Opening a ground radar's file, which is read whole. Its first bytes say what format it is."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec

from coincide.errors import GranuleError, UsageError
from coincide.granules import faults
from coincide.granules.granule import Granule
from coincide.granules.index import Index
from coincide.granules.packing import first_bytes, read_whole
from coincide.granules.recognising import NoGranuleError
from coincide.products.ground.names import GROUND, site_named
from coincide.products.ground.sweeps import Contents, UnusableVolumeError, matchable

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

    data = read_whole(granule, MAX_BYTES)
    try:
        with warnings.catch_warnings(), ExitStack() as files:
            warnings.simplefilter("ignore")
            yield formats.contents(data, files)
    except (UnusableVolumeError, GranuleError, MemoryError):
        raise
    except Exception as error:  # xradar checks little, so damage surfaces as almost any exception.
        raise faults.corrupt(granule, f"it cannot be read as a radar volume ({error!r:.150})") from None


def looks_like_a_volume(file: Granule) -> bool:
    """Told without xradar, which need not be installed unless it is one."""
    head = first_bytes(file, 8)
    if head.startswith(b"\x89HDF"):
        names = Index(None).open(file, ()).other_names
        return not {"dataset1", "sweep_start_ray_index", "sweep_0", "sweep_0001"}.isdisjoint(names)
    return head.startswith((b"AR2V", b"ARCHIVE2", b"CDF")) or b"UF" in (head[:2], head[4:6])


def identify_volume(file: Granule) -> Granule:
    """By its content. Few formats name their site, so a site of the network, or else its folder, may."""
    try:
        with open_volume(file) as contents:
            start = min(scan.start for scan in matchable(contents.scans))
            name = contents.site_name or site_named(file, contents.site(""))
    except UnusableVolumeError as error:
        raise NoGranuleError(str(error).partition(". ")[0]) from None
    return replace(file, product=GROUND, satellite=name.upper(), start=start, end=start)
