"""What the name of an APR-3 file says about it, in the spellings of the several campaigns."""

import re
from datetime import UTC, datetime

from coincide.granules.granule import Granule
from coincide.times import Time, duration, parse_time

APR3 = "APR3"

_NAME = re.compile(r"(?:[a-z][\w-]*[_-])?apr-?3(?P<rest>[\w.-]+)\.(?P<format>hdf|hdf4|h4|hdf5|h5|nc4?)", re.I)
_TIME = re.compile(r"(?<!\d)(20\d{6}|\d{6})[_aT-]?(\d{6})(?!\d)")
_RELEASE = re.compile(r"_(?:(R\d+)|v?(\d)(\d))(?=_|$)")
_LONGEST_LEG = duration(2 * 3600)


def parse_apr3_name(url: str, size: int = 0, etag: str = "") -> Granule | None:
    """Where the name gives no end, the period is all that a file could cover."""
    name = url.rpartition("/")[2]
    if not (match := _NAME.fullmatch(name)):
        return None
    try:
        times = [_time(day, clock) for day, clock in _TIME.findall(match["rest"])]
    except ValueError:  # no such date
        return None
    if not times:
        return None
    end = times[-1] if times[-1] > times[0] else times[0] + _LONGEST_LEG
    release = _RELEASE.search(match["rest"])
    version = "" if release is None else release[1] or f"{release[2]}.{release[3]}"
    return Granule(url, name, size, etag, APR3, "aircraft", 0, version, times[0], end)


def _time(day: str, clock: str) -> Time:
    return parse_time(datetime.strptime(f"20{day[-6:]}{clock}", "%Y%m%d%H%M%S").replace(tzinfo=UTC))
