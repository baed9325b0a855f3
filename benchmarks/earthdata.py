"""A run from ``earthdata:`` over a slow link, against downloading its GPM granules."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from unittest import mock

import coincide
from benchmarks import agreement, inputs, runs
from benchmarks.report import Row
from coincide.simulate import samples
from support.earthdata import TOKEN, Earthdata
from support.stores import differences
from support.web_servers import Nginx, Relay

_CROSSINGS = 3
_LATENCY_S = 0.1


def earthdata() -> Iterator[Row]:
    """Whole orbits of DPR and GMI behind a redirect to nginx with TLS. CloudSat's are on a disk."""
    source = inputs.lifelike_orbits(_CROSSINGS)
    gpm, cloudsat = sorted(source.rglob("*.HDF5")), [str(path) for path in source.rglob("*.hdf")]
    whole_mb = sum(path.stat().st_size for path in gpm) / 1e6 / _CROSSINGS
    with ExitStack() as stack:
        folder = stack.enter_context(runs.scratch())
        coincide.run(source, folder / "local.zarr")
        (folder / "sets").write_text(samples.sample_elements())
        nginx = stack.enter_context(Nginx(folder))
        archive = stack.enter_context(closing(Earthdata(nginx)))
        relays = [stack.enter_context(closing(Relay(one.port, _LATENCY_S))) for one in (nginx, archive)]
        nginx.url, archive.url = (f"https://127.0.0.1:{relay.port}" for relay in relays)
        archive.publish(gpm)
        stack.enter_context(mock.patch.dict(os.environ, archive.environment(), EARTHDATA_TOKEN=TOKEN))
        for number, (title, tle) in enumerate([("", None), (", with --tle", folder / "sets")]):
            archive.reset()
            begun, store = time.perf_counter(), folder / f"{number}.zarr"
            coincide.run([*cloudsat, "earthdata:"], store, tle=tle)
            seconds, requests = time.perf_counter() - begun, nginx.requests()
            if differing := differences(folder / "local.zarr", store):
                raise agreement.DisagreementError(
                    f"The store made from the archive differs in {differing[:5]}."
                )
            read_mb = sum(one["bytes"] for one in requests) / 1e6 / _CROSSINGS
            count = (len(requests) + archive.asked["data"] + len(archive.queries)) / _CROSSINGS
            yield Row(
                f"a coincidence from earthdata: at {_LATENCY_S * 1e3:.0f} ms{title}",
                f"{read_mb:.1f} MB of its granules' {whole_mb:.0f} MB: 1/{whole_mb / read_mb:.0f}, in "
                f"{count:.0f} requests over {len({one['connection'] for one in requests})} connections and "
                f"{seconds / _CROSSINGS:.1f} s",
            )
