"""One granule of any supported kind as a decoded tree."""

import os

import xarray as xr

from coincide import locations
from coincide.errors import UsageError
from coincide.granules.names import Granule
from coincide.products.opening import granule_tree, recognise


def open_granule(url: str | os.PathLike[str]) -> xr.DataTree:
    """Open one input file, on disk or in S3, decoded as the pipeline decodes it.

    Scales are applied, missing-value codes are NaN, and times are UTC. A satellite's granule gives the
    variables of its product's table, and only the rays or scans that are used are read. Nothing is written.

    Parameters
    ----------
    url
        A granule under the name that its archive gave it, since the name says what it is.
    """
    granule = _described(locations.normalise(url))
    tree = granule_tree(granule)
    tree.attrs |= {"granule": granule.name, "product": granule.product}
    return tree


def _described(url: str) -> Granule:
    (entry,) = locations.describe([url])
    if entry is None or entry.size < 0:
        raise UsageError(f"There is no file {locations.redact(url)}. Give the path or URL of one granule.")
    granule = recognise(*entry)
    if granule is None:
        raise UsageError(
            f"{locations.redact(url)} is not named as any granule that coincide reads. The name says what a "
            "file is, so give it the one that it had in its archive."
        )
    return granule
