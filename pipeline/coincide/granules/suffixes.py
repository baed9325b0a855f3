"""What the ending of a name rules out, so that sidecars, pictures and documents are never opened."""

import re

_NEVER = frozenset(
    """xml dmrpp dmr hdr dds das ddx met cdl idx md5 sha1 sha256 sha512 sum cksum sig asc json jsonl geojson
    yaml yml toml ini cfg conf txt text md rst log out err csv tsv tle lst list html htm css js pdf ps eps doc
    docx xls xlsx ppt pptx odt ods tex bib png jpg jpeg gif tif tiff svg webp bmp mp4 mov avi kml kmz shp shx
    dbf prj py pyc ipynb sh r m mat pro sav f f90 c h cpp o so exe whl npy npz pkl parquet db sqlite grb grb2
    grib grib2 lock part partial crdownload download tmp temp swp aria2""".split()  # noqa: SIM905
)
_ENDING = re.compile(r"\.([a-z0-9]+?)(?:\.(?:gz|bz2|xz|zst|z))?$")
_USUAL = re.compile(r"\.(?:hdf[45]?|he?[45]|nc4?|zip|tar|t[gbx]z2?)(?![a-z0-9])")


def could_be_a_granule(name: str) -> bool:
    """Or an archive of them. A hidden file is a desktop's or a download's own."""
    ending = _ENDING.search(name.lower())
    return not name.startswith(".") and not (ending and ending[1] in _NEVER)


def has_a_usual_suffix(name: str) -> bool:
    return bool(_USUAL.search(name.lower()))
