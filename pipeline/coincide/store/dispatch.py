"""Turning a plan into a few Dask tasks, each chunk written where most of its rows already are."""

import os
import pickle
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from coincide.errors import CoincideError
from coincide.events import Event
from coincide.store.description import Description, stored_rows
from coincide.store.lease import Permit
from coincide.store.plan import Piece, Plan
from coincide.store.tasks import Check, ChunkWrite, Cut, DamagedChunk, Parcel, Write

if TYPE_CHECKING:
    from distributed import Client, Future

Built = tuple["Future[Any] | Event", Description]
"""An event, on a worker or here, and its description."""

_OnWorkers = Sequence[tuple["Future[Any]", Description]]
Written = list[DamagedChunk] | CoincideError

Lane = tuple[str | None, int]
"""A worker's address and one of its threads."""

_REQUEST_COST_BYTES = 2**17
_MOST_THREADS = 4


def carry_out(
    client: "Client | None", permit: Permit, plan: Plan, batch: Sequence[Built]
) -> list[DamagedChunk]:
    """Write all of a plan, but for the damaged chunks that come back."""
    events = [event for event, _ in batch if isinstance(event, Event)]
    if client is None or len(events) == len(batch):
        results = _write_here(permit, plan, events)
    else:
        results = _write_on_workers(client, permit, plan, batch)
    damages = []
    for result in results:
        if isinstance(result, CoincideError):
            raise result
        damages += result
    return damages


def _write_here(permit: Permit, plan: Plan, events: Sequence[Event]) -> list[Written]:
    """In a few threads, since compressing and waiting let go of the interpreter."""

    def write(share: list[ChunkWrite]) -> Written:
        rows: Parcel = {}
        for array, _, pieces in share:
            path, name = array.path, array.name
            for start, stop, entry, offset, _ in pieces:
                if entry is not None:
                    values = stored_rows(events[entry].groups[path].variables[name])
                    rows[entry, array.key, offset] = values[offset : offset + stop - start]
        return Write(permit, share)(rows)

    writes, count = _chunk_writes(plan), min(os.cpu_count() or 1, _MOST_THREADS)
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(write, filter(None, (writes[at::count] for at in range(count)))))


def _write_on_workers(client: "Client", permit: Permit, plan: Plan, batch: Sequence[Built]) -> list[Written]:
    try:
        here = [event for event, _ in batch if isinstance(event, Event)]
        sent = iter(client.scatter(here, hash=False) if here else ())  # type: ignore[no-untyped-call]
        there = [(next(sent) if isinstance(event, Event) else event, one) for event, one in batch]
        writes = _submit(client, permit, plan, there)
        # Waiting in `gather` would leave Dask to print a traceback after Ctrl-C.
        for write in writes:
            write.exception()  # type: ignore[no-untyped-call]
        return list(client.gather(writes))  # type: ignore[no-untyped-call]
    except CoincideError:
        raise
    except Exception as error:
        raise CoincideError(
            f"The workers could not write to {permit.url}: {type(error).__name__}: {error}. "
            "What was stored before is safe. Repeat this command."
        ) from error


def _submit(client: "Client", permit: Permit, plan: Plan, batch: _OnWorkers) -> list["Future[Any]"]:
    def submit(task: Check | Cut | Write, lane: Lane, inputs: list[Any]) -> Any:
        # As bytes, or the scheduler would unpack, search and keep a task's thousands of pieces.
        return client.submit(
            _run, pickle.dumps(task), *inputs, pure=False, workers=lane[0], allow_other_workers=bool(lane[0])
        )

    lanes = _lanes(client, batch)
    shares = _share_out(_chunk_writes(plan), lanes)
    digests: dict[Lane, dict[int, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
    cuts: dict[Lane, dict[Lane, list[tuple[int, str, int, int]]]] = defaultdict(lambda: defaultdict(list))
    for writer, writes in shares.items():
        for array, _, pieces in writes:
            for start, stop, entry, offset, _ in pieces:
                if entry is not None:
                    digests[lanes[entry]][entry][array.key] = batch[entry][1].digests[array.key]
                    cuts[writer][lanes[entry]].append((entry, array.key, offset, stop - start))
    checked = {}
    for lane, entries in digests.items():
        check = Check([(entry, batch[entry][1].coincidence_id, found) for entry, found in entries.items()])
        checked[lane] = submit(check, lane, [batch[entry][0] for entry in entries])
    return [
        submit(
            Write(permit, writes),
            writer,
            [submit(Cut(wanted), holder, [checked[holder]]) for holder, wanted in cuts[writer].items()],
        )
        for writer, writes in shares.items()
    ]


def _run(task: bytes, *inputs: Any) -> Any:
    return pickle.loads(task)(*inputs)


def _lanes(client: "Client", batch: _OnWorkers) -> list[Lane]:
    """Where each event is."""
    holders = client.who_has([future for future, _ in batch])  # type: ignore[no-untyped-call]
    threads = client.nthreads()  # type: ignore[no-untyped-call]
    counts: Counter[str | None] = Counter()
    lanes = []
    for future, _ in batch:
        worker = next(iter(holders.get(future.key, ())), None)
        lanes.append((worker, counts[worker] % threads.get(worker, 1)))
        counts[worker] += 1
    return lanes


def _chunk_writes(plan: Plan) -> list[ChunkWrite]:
    writes = []
    for key, pieces in plan.pieces.items():
        array = plan.layout.arrays[key]
        by_chunk = defaultdict(list)
        for start, stop, entry, _, value in pieces:
            for chunk in array.chunks(start, stop):
                first, last = max(start, chunk * array.chunk_rows), min(stop, (chunk + 1) * array.chunk_rows)
                by_chunk[chunk].append(Piece(first, last, entry, first - start, value))
        writes += [ChunkWrite(array, chunk, parts) for chunk, parts in by_chunk.items()]
    return writes


def _share_out(writes: list[ChunkWrite], lanes: list[Lane]) -> dict[Lane, list[ChunkWrite]]:
    """Give each chunk, largest first, to the lane where its load so far and the bytes to move are least."""
    shares: dict[Lane, list[ChunkWrite]] = defaultdict(list)
    load = dict.fromkeys(lanes, 0)
    for write in sorted(writes, key=lambda write: -write.array.row_bytes * write.array.chunk_rows):
        row_bytes = write.array.row_bytes
        held: dict[Lane, int] = defaultdict(int)
        for start, stop, entry, _, _ in write.pieces:
            if entry is not None:
                held[lanes[entry]] += (stop - start) * row_bytes
        lane = min(held or load, key=lambda lane: load[lane] - 8 * held.get(lane, 0))
        load[lane] += write.array.chunk_rows * row_bytes + _REQUEST_COST_BYTES
        shares[lane].append(write)
    return shares
