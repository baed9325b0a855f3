"""Whether a granule is what its name says."""

import numpy as np

from coincide.errors import GranuleError
from coincide.granules.granule import Granule
from coincide.times import Times, duration, format_time

_SLACK = duration(6500)
"""A little over an orbit, since a subset may keep its orbit's name."""


def misnamed(granule: Granule, evidence: str) -> GranuleError:
    return GranuleError(
        f"{granule.name} is not what its name says: {evidence}. Give it its own name or fetch it again, "
        "then repeat this command."
    )


def plausible_times(granule: Granule, times: Times) -> Times:
    """NaT for a time that is far from the granule's name. If all are, the name is wrong."""
    known = ~np.isnat(times)
    near = (times >= granule.start - _SLACK) & (times <= granule.end + _SLACK)
    if known.sum() > 1 and not near.any():
        raise misnamed(granule, f"its data are from {format_time(times[known][0])}")
    return np.where(near, times, np.datetime64("NaT", "us"))
