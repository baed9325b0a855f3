import pytest

from support.store_faults import add_missing, content, short_chunks


@pytest.fixture(scope="module", autouse=True)
def _short_chunks():
    with short_chunks():
        yield


@pytest.fixture
def url(tmp_path):
    return str(tmp_path / "test.zarr")


@pytest.fixture(params=["disk", "s3"])
def any_url(request, url):
    return url if request.param == "disk" else request.getfixturevalue("s3_prefix")


@pytest.fixture(scope="module")
def undisturbed(client, tmp_path_factory):
    """The bytes of a store that got two coincidences, and then two more."""
    url = str(tmp_path_factory.mktemp("undisturbed"))
    add_missing(client, url, 2)
    add_missing(client, url, 4)
    return content(url)
