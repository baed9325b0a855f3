"""The products of CloudSat, EarthCARE and PPS by key, and their granules opened through their tables."""

from coincide.granules.granule import Granule
from coincide.granules.index import Index
from coincide.products.cloudsat import CloudSatGranule, CloudSatProduct
from coincide.products.cloudsat_tables import CLOUDSAT
from coincide.products.earthcare import EarthCareGranule, EarthCareProduct
from coincide.products.earthcare_tables import EARTHCARE
from coincide.products.pps import PpsGranule
from coincide.products.radars import RADARS
from coincide.products.radiometers import RADIOMETERS
from coincide.products.swath_products import SwathProduct

CLOUDSAT_PRODUCTS: dict[str, CloudSatProduct] = {product.key: product for product in CLOUDSAT}
EARTHCARE_PRODUCTS: dict[str, EarthCareProduct] = {product.key: product for product in EARTHCARE}
SWATH_PRODUCTS: dict[str, SwathProduct] = {product.key: product for product in (*RADARS, *RADIOMETERS)}
WANTED = {
    key: product.wanted for key, product in (CLOUDSAT_PRODUCTS | EARTHCARE_PRODUCTS | SWATH_PRODUCTS).items()
}
"""What is indexed of each."""


def open_cloudsat(index: Index, granule: Granule) -> CloudSatGranule:
    return CloudSatGranule(index.open(granule, WANTED[granule.product]), CLOUDSAT_PRODUCTS[granule.product])


def open_earthcare(index: Index, granule: Granule) -> EarthCareGranule:
    return EarthCareGranule(index.open(granule, WANTED[granule.product]), EARTHCARE_PRODUCTS[granule.product])


def open_pps(index: Index, granule: Granule, *, whole_scans: bool = True) -> PpsGranule:
    reader = index.open(granule, WANTED[granule.product])
    return PpsGranule(reader, SWATH_PRODUCTS[granule.product], whole_scans=whole_scans)
