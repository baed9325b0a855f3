import numpy as np
import pytest

from coincide.simulate import scene

HEIGHTS_M = np.arange(0, 18_000, 125)


@pytest.fixture(scope="module")
def places():
    random = np.random.default_rng(1)
    return random.uniform(-65, 65, 4000), random.uniform(-180, 180, 4000)


@pytest.fixture(scope="module")
def sky(places):
    return scene.columns(*places)


def test_a_column_does_not_depend_on_what_else_is_asked_for(places, sky):
    some = scene.columns(places[0][5:50], places[1][5:50])
    assert some.reflectivity_dbz(HEIGHTS_M) == pytest.approx(sky.reflectivity_dbz(HEIGHTS_M)[5:50], abs=0.01)


def test_there_is_no_seam_at_the_date_line(places):
    east, west = (scene.columns(places[0], np.full(4000, longitude)) for longitude in (180, -180))
    assert east.strength_dbz == pytest.approx(west.strength_dbz, abs=0.01)


def test_one_footprint_or_one_bin_away_the_echo_differs(places, sky):
    here = sky.reflectivity_dbz(HEIGHTS_M)
    beside = scene.columns(places[0] + 0.045, places[1]).reflectivity_dbz(HEIGHTS_M)
    for other in (beside, sky.reflectivity_dbz(HEIGHTS_M + 125)):
        assert np.median(np.abs(other - here)[here > 15]) > 0.7
