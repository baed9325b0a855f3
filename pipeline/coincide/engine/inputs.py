"""Checking a run's arguments, before any work."""

import os
from collections.abc import Iterable
from difflib import get_close_matches
from typing import TypeAlias

from coincide import locations
from coincide.datasets.protocol import Dataset
from coincide.datasets.registry import DEFAULT, dataset_named
from coincide.errors import UsageError
from coincide.store.snapshot import Snapshot

Location: TypeAlias = str | os.PathLike[str]
Locations: TypeAlias = Location | Iterable[Location]


def as_texts(given: Locations | None) -> list[str]:
    if given is None:
        return []
    return [os.fspath(one) for one in ([given] if isinstance(given, str | os.PathLike) else given)]


def choose_dataset(name: str | None, existing: Snapshot | None) -> Dataset:
    dataset = dataset_named(name or (existing.dataset if existing else DEFAULT))
    if existing and dataset.name != existing.dataset:
        raise UsageError(
            f"{existing.url} holds the dataset {existing.dataset}, not {dataset.name}. "
            "Leave --dataset out, or give a new store."
        )
    return dataset


def index_url(index: Location | None, store_url: str) -> str:
    url = store_url.removesuffix(".zarr") + ".index" if index is None else locations.normalise(index)
    if f"{url}/".startswith(f"{store_url}/"):
        raise UsageError(f"The index, {url}, lies in the store. Put it beside the store.")
    return url


def product_keys(dataset: Dataset, products: str | Iterable[str] | None) -> list[str] | None:
    """In any case, and with or without the ``.XCAL`` of the published table."""
    if products is None:
        return None
    texts = [products] if isinstance(products, str) else products
    names = [name.strip() for text in texts for name in text.split(",") if name.strip()]
    known = {key.upper(): key for key in dataset.products}
    keys = []
    for name in names or [""]:
        if (key := known.get(name.upper().removesuffix(".XCAL"))) is None:
            likely = [known[close] for close in get_close_matches(name.upper(), known, n=1)]
            hint = f"Did you mean {likely[0]}? " if likely else ""
            raise UsageError(
                f"The dataset {dataset.name} has no product {name!r}. {hint}"
                f"It has {', '.join(dataset.products)}."
            )
        keys.append(key)
    return keys
