"""What is taken from each satellite product, and the granules that one job has opened."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from coincide.collocation.granules import OpenGranules
from coincide.granules import faults
from coincide.granules.index import Index
from coincide.granules.names import Granule
from coincide.granules.reader import Reader
from coincide.products.catalogue import SWATH_PRODUCTS, WANTED
from coincide.products.ground.trmm import VERSION_7, as_later_version, bare_name
from coincide.products.pps import PpsGranule
from coincide.products.swath_products import SwathProduct
from coincide.products.tables import FLOAT, Field, fields_read


@dataclass(frozen=True)
class Sensor:
    key: str
    footprint_fields: str
    """The names of those that are copied."""
    profile_fields: str = ""
    """The names of those that are averaged up the ray."""
    required: str = ""

    @property
    def product(self) -> SwathProduct:
        return VERSION_7.get(self.key) or SWATH_PRODUCTS[self.key]

    @property
    def satellite(self) -> str:
        return self.product.satellite.upper()

    @property
    def wanted(self) -> list[str]:
        if self.key in VERSION_7:
            return list(dict.fromkeys(map(bare_name, self.product.wanted)))
        return WANTED[self.key]

    def field(self, name: str) -> Field:
        return self.product.swaths[0].named(name)

    def physical(self, name: str) -> Field:
        """The field, to be read as floats with NaN."""
        return replace(self.field(name), encoding=FLOAT)


_RADAR = (
    "precipRateNearSurface piaFinal landSurfaceType flagPrecip typePrecip flagBB heightBB heightStormTop",
    "zFactorFinal zFactorMeasured precipRate",
    "zFactorFinal typePrecip",
)
_GPROF = ("surfacePrecipitation probabilityOfPrecip surfaceTypeIndex pixelStatus", "", "surfacePrecipitation")
SENSORS = {
    sensor.key: sensor
    for sensor in (
        Sensor("2A.GPM.DPR", *_RADAR),
        Sensor("2A.GPM.Ku", *_RADAR),
        Sensor("2A.TRMM.PR", *_RADAR),
        Sensor("2A25", "nearSurfRain rainFlag", "correctZFactor rain", "correctZFactor"),
        Sensor("2A23", "rainFlag rainType HBB BBstatus status", "", "rainFlag rainType"),
        Sensor("1C21", "landOceanFlag", "normalSample", "normalSample binEllipsoid rayStart"),
        Sensor("2B31", "rrSurf", "", "rrSurf"),
        Sensor("2A.GPM.GMI.GPROF", *_GPROF),
        Sensor("2A.TRMM.TMI.GPROF", *_GPROF),
        Sensor(
            "2A12",
            "surfacePrecipitation probabilityOfPrecip freezingHeight pixelStatus surfaceType",
            *_GPROF[1:],
        ),
    )
}


class SensorGranules(OpenGranules):
    """Opens TRMM's version 7 too, and knows which fields a subset has kept."""

    def __init__(self, index: Index, granules: Iterable[Granule]) -> None:
        super().__init__(index, granules)
        self._readers: dict[str, Reader] = {}

    def pps(self, granule: Granule) -> PpsGranule:
        if granule.url not in self._pps:
            sensor = SENSORS[granule.product]
            reader = self.index.open(granule, sensor.wanted)
            self._readers[granule.url] = as_later_version(reader) if sensor.key in VERSION_7 else reader
            opened = PpsGranule(self._readers[granule.url], sensor.product)
            for name in sensor.required.split():
                if not self.holds(granule, name):
                    raise faults.lacks(granule, name)
            self._pps[granule.url] = opened
        return self._pps[granule.url]

    def holds(self, granule: Granule, name: str) -> bool:
        """For a granule that has been opened."""
        swath = SENSORS[granule.product].product.swaths[0]
        spellings = [spelling for one in fields_read([swath.named(name)]) for spelling in one.spellings]
        return any(f"{p.group}/{s}" in self._readers[granule.url] for p in swath.places for s in spellings)
