"""The formats of ground radars, each told by its content."""

import re
from collections.abc import Collection
from pkgutil import resolve_name

from coincide.products.ground.scans import Contents, UnusableVolumeError

FORMATS = "ODIM, NEXRAD Level II, CfRadial, UF, IRIS RAW, Rainbow, GAMIC or Furuno"
SIGNATURES = (
    # The first bytes, the format's name, and its reader.
    (rb"AR2V|ARCHIVE2|.{4}BZh\d1AY&SY", "NEXRAD Level II", "nexrad:read"),
    (rb"(?:.{4})?UF", "UF", "uf:read"),
    (rb"\x1b\0.{10}\x1a\0.{10}\x0f\0", "IRIS RAW", "iris:read"),
    (rb"(?:<\?xml[^>]*>\s*)?<volume\s", "Rainbow", "vendors:read_rainbow"),
    (rb"[\x40-\xff]\0[\x03\x0a\x67]\0[\xd0-\xff]\x07", "Furuno", "vendors:read_furuno"),
    (rb"CDF[\x01\x02]", "classic netCDF", "cfradial:read_classic"),
)
HDF5 = b"\x89HDF"
_IN_HDF5 = (
    # The names that must be at the top of the file, and the reader.
    ((r"dataset\d+", "what"), "odim:read"),
    (("sweep_start_ray_index",), "cfradial:read"),
    ((r"sweep_?\d+", "sweep_group_name|sweep_fixed_angle|latitude"), "cfradial:read"),
    ((r"scan\d+", "where"), "vendors:read_gamic"),
)


def reader_of(head: bytes, names: Collection[str] = ()) -> str | None:
    """`names` are those at the top of an HDF5 file."""
    found = [reader for pattern, _, reader in SIGNATURES if re.match(pattern, head, re.DOTALL)]
    for patterns, reader in _IN_HDF5:
        if all(any(re.fullmatch(pattern, name) for name in names) for pattern in patterns):
            found.append(reader)
    return found[0] if found else None


def contents(data: bytes) -> Contents:
    from coincide.products.ground.formats.hdf5 import opened

    file = opened(data) if data.startswith(HDF5) else None
    if (reader := reader_of(data, list(file or ()))) is None:
        raise UnusableVolumeError(f"is not {FORMATS}. Convert it, or take it out of the sources.")
    found: Contents = resolve_name(f"{__name__}.{reader}")(file or data)
    return found
