import pytest

from support.stores import tree_of


@pytest.fixture(scope="session")
def store(sample_store):
    """One coincidence with every product, whose segment runs from frame C into frame D."""
    return sample_store("ecaregpm")


@pytest.fixture(scope="session")
def granules(store):
    return store.parent / "granules"


@pytest.fixture(scope="session")
def tree(store):
    return tree_of(store).load()
