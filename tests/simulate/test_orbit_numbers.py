import pytest

from coincide.orbits.elements import read_orbits
from coincide.orbits.numbers import OrbitNumbers
from coincide.times import duration, parse_time, seconds_between
from support.real_data import real_file

# Between 2015 and 2019 CloudSat's real numbers gain this many on its revolutions. Ours stay consecutive.
SKIPPED = 73
# Numbers and start times from the names of real granules.
GRANULES = {
    "cloudsat": ("CloudSat*", {43252: "2014-06-15T02:20:39", 67551 - SKIPPED: "2019-01-02T17:58:51"}),
    "gpm": ("GPM*", {144: "2014-03-08T22:09:50", 1672: "2014-06-15T02:56:34", 47447: "2022-07-05T14:46:32"}),
}


@pytest.mark.parametrize("satellite", GRANULES)
def test_real_element_sets_give_the_numbers_and_starts_of_real_granules(satellite):
    pattern, starts = GRANULES[satellite]
    (orbit,) = read_orbits([str(real_file(f"orbits/{pattern}"))], [satellite])
    numbers = OrbitNumbers(satellite, orbit)
    for number, published in starts.items():
        start = numbers.start(number)
        assert abs(seconds_between(parse_time(published), start)) <= 3
        assert (numbers.at(start - duration(0.001)), numbers.at(start)) == (number - 1, number)
