"""Where GES DISC and PPS keep each of PPS's products."""

from typing import NamedTuple

from coincide.products.catalogue import SWATH_PRODUCTS


class Holding(NamedTuple):
    short_names: tuple[str, ...]
    """Of its collections in NASA's CMR."""
    pps_folder: str


_RADARS_AND_ODD_ONES = {
    "2A.GPM.DPR": Holding(("GPM_2ADPR",), "radar"),
    "2A.GPM.Ku": Holding(("GPM_2AKu",), "radar"),
    "2A.TRMM.PR": Holding(("GPM_2APR",), "radar"),
    "2B.GPM.DPRGMI.CORRA": Holding(("GPM_2BCMB",), "radar"),
    "2B.TRMM.PRTMI.CORRA": Holding(("GPM_2BCMB_TRMM",), "radar"),
    "1B.GPM.GMI": Holding(("GPM_1BGMI",), "1B"),
    "1C-R.GPM.GMI": Holding(("GPM_1CGPMGMI_R",), "1C"),
}


def _holding(key: str) -> Holding:
    if key in _RADARS_AND_ODD_ONES:
        return _RADARS_AND_ODD_ONES[key]
    level, satellite, instrument, *_ = key.split(".")
    if level == "1C":
        return Holding((f"GPM_1C{satellite}{instrument}",), "1C")
    name = f"GPM_2AGPROF{satellite}{instrument}"
    return Holding((name, f"{name}_CLIM"), "gprof")


HOLDINGS = {key: _holding(key) for key in SWATH_PRODUCTS}
