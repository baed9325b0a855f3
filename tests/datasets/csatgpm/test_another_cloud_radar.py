"""A made-up cloud radar, with its own levels and rays and an orbit in eight frames, needs only a table."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from coincide.collocation.outcomes import NoEventError
from coincide.collocation.parameters import settle
from coincide.collocation.summary import single
from coincide.datasets.csatgpm import CSATGPM, tables
from coincide.datasets.csatgpm.find import Crossings
from coincide.datasets.csatgpm.satellites import CloudRadar
from coincide.datasets.protocol import Request
from coincide.errors import UsageError
from coincide.granules.granule import Granule
from coincide.granules.index import Index
from coincide.products.audit import Audit
from coincide.products.tables import LATITUDE, LONGITUDE, Field
from coincide.simulate.samples import ORDINARY, sample_orbits
from coincide.times import duration
from support.granule_files import list_granules

PERIOD, FRAME_RAYS, OVERLAP_RAYS = duration(0.07), 10_000, 28
ORIGIN = ORDINARY + duration(20) - FRAME_RAYS * PERIOD
"""The second frame begins 20 s after the crossing."""
HEIGHT = Field("binHeight", "height", "m", dims=("level",))
NUMBER = Field("number", "rays since the origin")
HEIGHTS_M = np.arange(15_950, -500, -100, dtype="f4")
ORBIT = sample_orbits()["cloudsat"]


class Frame:
    period_s, simulated, count = 0.07, True, FRAME_RAYS + OVERLAP_RAYS

    def __init__(self, granule):
        self.granule, self._first = granule, (granule.start - ORIGIN) // PERIOD

    def audit(self):
        return Audit()

    def require(self, *fields):
        assert fields == (HEIGHT,)

    def times(self, rows):
        return self.granule.start + np.arange(rows.start, rows.stop) * PERIOD

    def nadir(self, spans):
        times = np.concatenate([self.times(rows) for rows in spans])
        return times, *(axis.astype("f4") for axis in ORBIT.position(times)[:2])

    def read(self, requests, stand_ins=None):
        def values(field, rows):
            numbers = np.arange(rows.start, rows.stop, dtype="f4") + np.float32(self._first)
            positions = dict(zip((LATITUDE, LONGITUDE), self.nadir([rows])[1:], strict=True))
            return (positions | {NUMBER: numbers, HEIGHT: np.tile(HEIGHTS_M, (len(numbers), 1))})[field]

        return [values(*request) for request in requests]


def product(key):
    return SimpleNamespace(key=key, fields=(NUMBER,), constants={}, has_heights=True, has_positions=True)


class Framed(CloudRadar):
    name, satellite, height = "Framed", "framed", HEIGHT
    products = {key: product(key) for key in ("L1", "L2")}  # noqa: RUF012
    bin_depth_m, ray_period_s, same_ray_km, granules_per_orbit = 100, 0.07, 0.2, 8

    def open(self, index, granule):
        return Frame(granule)

    def summaries(self, groups):
        return {"products": single(len(self.products.keys() & groups), "i4", "its products")}


class FramedGpm(Crossings):
    cpr, partner = Framed(), tables.GPM


class EmptyStore(tuple):
    def column(self, name):
        raise UsageError(name)

    products = ()


def frame(key, number):
    start = ORIGIN + number * FRAME_RAYS * PERIOD
    name = f"{key}_{number}"
    return Granule(f"/{name}", name, 1, "", key, "framed", 7, "A", start, start + Frame.count * PERIOD)


@pytest.fixture
def build(simulated):
    def event(*frames):
        dataset = FramedGpm(replace(CSATGPM, name="framedgpm"))
        gpm = [
            g for g in list_granules([str(simulated(ORDINARY))], parse=dataset.parse) if g.satellite == "gpm"
        ]
        parameters = settle(dataset.name, dataset.parameters, {}, None)
        request = Request([*frames, *gpm], Index(None), parameters, lambda all_: [one.look() for one in all_])
        (job,) = dataset.plan(request, EmptyStore())
        return job.build()

    return event


def test_the_curtain_has_its_levels_and_each_ray_once_across_frames(build):
    event = build(*(frame(key, number) for key in ("L1", "L2") for number in (0, 1)))
    root = event.root.variables
    numbers = (root["time"].values - ORIGIN) // PERIOD
    assert numbers[0] < FRAME_RAYS < numbers[-1] - OVERLAP_RAYS
    assert (np.diff(numbers) == 1).all()
    for key in ("L1", "L2"):
        assert np.array_equal(event.groups[key].variables["number"].values, numbers)
        assert event.value("source", key) == f"{key}_0 {key}_1"
    assert (root["height"].values == HEIGHTS_M).all()
    assert (event.value("products"), event.value("complete")) == (2, 1)
    assert "CloudSat" not in repr([one.attrs for g in event.groups.values() for one in g.variables.values()])

    # Ku's bin is the lowest whose top reaches that of a bin 100 m deep.
    ku = {name: one.values for name, one in event.groups["2A.GPM.DPR/Ku"].variables.items()}
    rays, levels = np.nonzero(ku["bin_index"] >= 0)
    slant = np.cos(np.radians(ku["localZenithAngle"][rays]))
    tops_m = ((175.5 - ku["bin_index"][rays, levels]) * 125.16335 + ku["ellipsoidBinOffset"][rays]) * slant
    above_m = tops_m - (HEIGHTS_M[levels] + 50)
    assert len(rays) > 10_000
    assert -0.01 <= above_m.min() < 2
    assert above_m.max() < 125.2


def test_a_crossing_waits_for_the_tracks_next_frame(build):
    with pytest.raises(NoEventError, match="runs on into L1 for 2014-"):
        build(frame("L1", 0))


def test_a_product_is_left_out_until_it_has_every_frame(build):
    assert "L2" not in build(frame("L1", 0), frame("L1", 1), frame("L2", 0)).groups
