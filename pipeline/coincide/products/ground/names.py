"""What a ground radar file's name says: a site and a time. No convention is general, so this is lenient."""

import re
from datetime import datetime

import numpy as np

from coincide.granules.granule import Granule
from coincide.products.ground.sites import NETWORK, TRMM_GV_NAMES, Site

GROUND = "GR"
"""The product of every ground radar volume. Such a granule's ``satellite`` is its site."""

_ARCHIVE = re.compile(r"\.(?:gz|bz2|z)$", re.IGNORECASE)
_FORMAT = re.compile(
    r"(?:\.(?:h5|hdf5?|hd5|nc4?|cdf|uf|ar2v?)|^[A-Z]\w{3}\d{8}_\d{6}(?:_V\d\d)?)$", re.IGNORECASE
)
_TIME = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)[-_]?(?P<month>[01]\d)[-_]?(?P<day>[0-3]\d)[-_.T]?"
    r"(?P<hour>[0-2]\d)[-_:]?(?P<minute>[0-5]\d)(?:[-_:]?(?P<second>[0-5]\d))?(?:[._]\d{3}|00)?Z?(?!\d)",
    re.ASCII,
)
_TRMM_GV = re.compile(
    r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)\.\d+\.(?P<site>\w{4})\.\d+\.(?P<hour>\d\d)(?P<minute>\d\d)\.uf",
    re.ASCII | re.IGNORECASE,
)
_NO_SITE = re.compile(
    r"cfrad\d?|level2|odim|to|rad|radar|p?vol|volume|polar|scan|ppi|rhi|sur|dbzh?|qc|utc"
    r"|[a-z]\d{0,2}|P[A-Z]{3}\d\d",
    re.IGNORECASE,
)
"""Words of the conventions themselves, such as ``T_PAGZ35_C`` in ODIM files exchanged through the WMO."""


def parse_volume_name(url: str, size: int = 0, etag: str = "") -> Granule | None:
    name = url.rpartition("/")[2]
    stem = _ARCHIVE.sub("", name)
    if name.startswith(".") or not (suffix := _FORMAT.search(stem)):
        return None
    if match := _TRMM_GV.fullmatch(stem):
        site = TRMM_GV_NAMES.get(match["site"].upper(), match["site"])
    elif not suffix.start() and (match := _TIME.match(stem[4:])):
        site = stem[:4]
    elif match := _TIME.search(stem):
        site = _site(stem[: match.start()], _TIME.sub("_", stem[match.end() : suffix.start()])) or _folder(
            url
        )
    else:
        return None
    year, month, day, hour, minute = map(int, match.group("year", "month", "day", "hour", "minute"))
    second = int(match.groupdict().get("second") or 0)
    try:
        time = np.datetime64(datetime(full_year(year), month, day, hour, minute, second), "us")  # noqa: DTZ001
    except ValueError:
        return None
    is_a_guess = suffix[0].lower().startswith((".h", ".n"))
    return Granule(url, name, size, etag, GROUND, site.upper(), 0, "", time, time, is_a_guess=is_a_guess)


def site_named(file: Granule, place: Site | None) -> str:
    """For a volume whose name gives no time, and so may not give a site either."""
    for site in NETWORK.values() if place else ():
        if place and abs(site.latitude - place.latitude) + abs(site.longitude - place.longitude) < 0.02:
            return site.name
    words = re.findall(r"[^\W_]+", file.name)
    return next((word for word in words if re.fullmatch("[A-Z][A-Z0-9]{3,5}", word)), _folder(file.url))


def full_year(year: int) -> int:
    return year if year > 1900 else year + (2000 if year < 70 else 1900)


def _site(before: str, after: str) -> str:
    """A site of the network if one is named, else the word nearest the time, before it if there is one."""
    earlier, later = (re.findall(r"[^\W_]+", text) for text in (before, after))
    words = [word for word in earlier[::-1] + later if not _NO_SITE.fullmatch(word)]
    return next((word for word in words if word.upper() in NETWORK), words[0] if words else "")


def _folder(url: str) -> str:
    """For a name with no site, the nearest folder that is not named for a date."""
    names = (re.sub(r"[\W_]", "", folder) for folder in url.split("/")[-2::-1])
    return next((name for name in names if name and not name.isdigit()), "SITE")
