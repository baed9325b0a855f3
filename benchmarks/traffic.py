"""The requests of a run of a hundred coincidences through S3, by what they are for."""

import math
from collections.abc import Iterator

from benchmarks import inputs, runs
from benchmarks.report import Row
from benchmarks.throughput import INDEX, ORBITS, served, traffic_of
from coincide.store.chunks import MAX_CHUNK_BYTES
from coincide.store.snapshot import Snapshot

_CROSSINGS, COUNT = 100, 106
"""The granules of those crossings hold a few more."""
_STORE = "s3://coincide/a.zarr"
_READS = {"granules": "^granules/", "the index": "^coincide/index/", "the store": r"\.zarr/"}
_WRITES = {
    "granules' references": "^coincide/index/granules/",
    "tracks and findings": "^coincide/index/(?!granules/)",
    "chunks": r"\.zarr/.+/c(\.\d+)*$",
    "metadata and the lease": r"/(zarr\.json|\.lease)$",
}


def _fewest_chunks(store: Snapshot) -> int:
    """If every array had the largest chunks allowed, and none were written twice."""
    arrays = store.layout.arrays.values()
    return sum(math.ceil(array.length * array.row_bytes / MAX_CHUNK_BYTES) for array in arrays)


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count / COUNT:.1f}" for name, count in counts.items())


def traffic() -> Iterator[Row]:
    with served(inputs.whole_orbits(_CROSSINGS)) as (_, proxy):
        cost = runs.apart(runs.pipeline, ORBITS, _STORE, 1, INDEX, COUNT)
        reads = {name: proxy.count("GET", key) + proxy.count("HEAD", key) for name, key in _READS.items()}
        writes = {name: proxy.count("PUT", key) for name, key in _WRITES.items()}
        writes["listings"] = proxy.count("LIST")
        each = traffic_of(proxy, cost.wall_s, cost.cpu_s, COUNT)
        fewest = _fewest_chunks(Snapshot.open(_STORE))
    yield Row(f"GETs and HEADs a coincidence, in a run of {COUNT}", f"{each.reads:.1f}: {_listed(reads)}")
    yield Row("PUTs and LISTs", f"{each.writes:.1f}: {_listed(writes)}")
    yield Row(f"chunks, if all had {MAX_CHUNK_BYTES >> 20} MiB", f"{fewest / COUNT:.1f}")
    yield Row("bytes read from granules", f"{each.granule_bytes / 1e6:.1f} MB")
    yield Row("time and CPU", f"{each.wall_s:.2f} s and {each.cpu_s:.2f} s")
