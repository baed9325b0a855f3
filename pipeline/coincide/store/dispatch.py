"""Turning plans into Dask tasks: a few for each event, however many workers there are.

A chunk is written once, when it is full or the last plan has come. Until then a *keeper* holds its rows.
"""

import os
import pickle
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

from coincide.errors import CoincideError
from coincide.events import Event
from coincide.store.description import Description, stored_rows
from coincide.store.layout import Layout
from coincide.store.lease import Permit
from coincide.store.plan import Piece, Plan
from coincide.store.tasks import ChunkWrite, Cut, DamagedChunk, Keep, Parcel, Write

if TYPE_CHECKING:
    from distributed import Client, Future

Built = tuple["Future[Any] | Event", Description]
"""An event, on a worker or here, and its description."""

Written = list[DamagedChunk] | CoincideError

Lane = tuple[str | None, int]
"""A worker's address and one of its threads."""

_MOST_THREADS = 4
_MOST_KEEPERS = 4
FEW_LANES = 4 * _MOST_KEEPERS
"""With more, the keepers write no stretch, and two batches may be written at once."""
_FEW_PIECES = 12
"""A chunk with more goes to a keeper, so that no other writer needs rows from far along the batch."""


class Dispatch:
    """The chunk writes of one commit. Each plan must go on where the one before it ended."""

    def __init__(self, permit: Permit, committed: Layout) -> None:
        self._permit, self._committed = permit, committed
        self._unfilled: dict[tuple[str, int], ChunkWrite] = {}
        self._kept_here: Parcel = {}
        self._keepers: list[Lane] = []
        self._kept: dict[Lane, Future[Any]] = {}
        self._under_way: deque[list[Future[Any]]] = deque()
        """The writes of each batch."""

    def write(
        self, client: "Client | None", plan: Plan, batch: Sequence[Built], *, is_last: bool = True
    ) -> list[DamagedChunk]:
        """The damaged chunks are left alone, and come back.

        Workers go on writing until the next call, unless this is the last.
        """
        due, unfilled = self._chunk_writes(plan, is_last)
        events = [event for event, _ in batch if isinstance(event, Event)]
        if client is None or (len(events) == len(batch) and not self._keepers):
            results = self._write_here(due, unfilled, events)
        else:
            results = self._write_on_workers(client, due, unfilled, batch, is_last)
        for write in due:
            self._unfilled.pop((write.array.key, write.chunk), None)
        for write in unfilled:
            self._unfilled.setdefault(
                (write.array.key, write.chunk), write._replace(pieces=[])
            ).pieces.extend(write.pieces)
        damages = []
        for result in results:
            if isinstance(result, CoincideError):
                raise result
            damages += result
        return damages

    def _chunk_writes(self, plan: Plan, is_last: bool) -> tuple[list[ChunkWrite], list[ChunkWrite]]:
        """Those to write now and those to keep, each with only this plan's pieces."""
        pieces: dict[tuple[str, int], list[Piece]] = defaultdict(list, {key: [] for key in self._unfilled})
        for key, some in plan.pieces.items():
            array = self._committed.arrays[key]
            rows = array.chunk_rows
            for piece in some if array.row_bytes else ():
                start, stop, entry, _, value = piece
                if start // rows == (stop - 1) // rows:
                    pieces[key, start // rows].append(piece)
                    continue
                for chunk in array.chunks(start, stop):
                    first, last = max(start, chunk * rows), min(stop, (chunk + 1) * rows)
                    pieces[key, chunk].append((first, last, entry, first - start, value))
        due: list[ChunkWrite] = []
        unfilled: list[ChunkWrite] = []
        for (key, chunk), some in pieces.items():
            array = self._committed.arrays[key]
            is_due = is_last or (some and some[-1][1] % array.chunk_rows == 0)
            (due if is_due else unfilled).append(ChunkWrite(array, chunk, some))
        return due, unfilled

    def _task(self, writes: list[ChunkWrite]) -> Write:
        earlier = (self._unfilled.get((write.array.key, write.chunk)) for write in writes)
        pairs = zip(writes, earlier, strict=True)
        return Write(
            self._permit, [new._replace(pieces=old.pieces + new.pieces) if old else new for new, old in pairs]
        )

    def _write_here(
        self, due: list[ChunkWrite], unfilled: list[ChunkWrite], events: Sequence[Event]
    ) -> list[Written]:
        """In a few threads, since compressing and waiting let go of the interpreter."""
        rows = self._kept_here
        for array, _, pieces in (*due, *unfilled):
            path, name = array.path, array.name
            for start, stop, entry, offset, _ in pieces:
                if entry is not None:
                    values = stored_rows(events[entry].groups[path].variables[name])
                    rows[entry, array.key, start] = values[offset : offset + stop - start]
        self._kept_here = _keeping(unfilled).of(rows)
        count = min(os.cpu_count() or 1, _MOST_THREADS, len(due))
        with ThreadPoolExecutor(count or 1) as pool:
            return list(pool.map(lambda at: self._task(due[at::count])(rows), range(count)))

    def _write_on_workers(
        self,
        client: "Client",
        due: list[ChunkWrite],
        unfilled: list[ChunkWrite],
        batch: Sequence[Built],
        is_last: bool,
    ) -> list[Written]:
        scatter = partial(client.scatter, hash=False)
        try:
            here = [event for event, _ in batch if isinstance(event, Event)]
            sent = iter(scatter(here) if here else ())
            events = [next(sent) if isinstance(event, Event) else event for event, _ in batch]
            lanes = _lanes(client, events)
            if not self._keepers:
                self._keepers = list(dict.fromkeys(lanes))[:_MOST_KEEPERS]
                if self._kept_here:
                    self._kept, self._kept_here = (
                        dict.fromkeys(self._keepers, *scatter([self._kept_here])),
                        {},
                    )
            held = [(event, description) for event, (_, description) in zip(events, batch, strict=True)]
            # Among many workers some write is always late, and the next batch need not wait for it.
            results = self._finish(client, but=int(len(set(lanes)) > FEW_LANES))
            if not any(results):
                self._under_way.append(self._submit(client, due, unfilled, held, lanes))
            return results + self._finish(client) if is_last else results
        except CoincideError:
            raise
        except Exception as error:
            raise CoincideError(
                f"The workers could not write to {self._permit.url}: {type(error).__name__}: {error}. "
                "What was stored before is safe. Repeat this command."
            ) from error

    def _finish(self, client: "Client", but: int = 0) -> list[Written]:
        """Wait for the writes of all batches but the latest few."""
        writes = [write for _ in range(len(self._under_way) - but) for write in self._under_way.popleft()]
        # Waiting in `gather` would leave Dask to print a traceback after Ctrl-C.
        for write in writes:
            write.exception()  # type: ignore[no-untyped-call]
        return list(client.gather(writes))  # type: ignore[no-untyped-call]

    def _submit(
        self,
        client: "Client",
        due: list[ChunkWrite],
        unfilled: list[ChunkWrite],
        batch: Sequence[Built],
        lanes: list[Lane],
    ) -> list["Future[Any]"]:
        """A lane writes one stretch of the batch, and a keeper its share of the arrays."""

        def submit(task: Keep | Write, lane: Lane, inputs: list[Any]) -> Any:
            where = {"workers": lane[0], "allow_other_workers": bool(lane[0])}
            return client.submit(_run, pickle.dumps(task), inputs, pure=False, priority=1, **where)

        by_size = sorted(self._committed.arrays.values(), key=lambda array: array.row_bytes)
        keepers = {array.key: self._keepers[at % len(self._keepers)] for at, array in enumerate(by_size)}
        writers = list(dict.fromkeys(lanes))
        if len(writers) > FEW_LANES:
            writers = [lane for lane in writers if lane not in self._keepers]
        to_write: dict[Lane, list[ChunkWrite]] = defaultdict(list)
        to_keep: dict[Lane, list[ChunkWrite]] = defaultdict(list)
        for write in unfilled:
            to_keep[keepers[write.array.key]].append(write)
        for write in due:
            is_near = (
                len(write.pieces) <= _FEW_PIECES and (write.array.key, write.chunk) not in self._unfilled
            )
            entry = write.pieces[0][2] if is_near else None
            lane = keepers[write.array.key] if entry is None else writers[entry * len(writers) // len(lanes)]
            to_write[lane].append(write)
        cuts = {lane: _cuts([*to_write[lane], *to_keep[lane]], batch, lanes) for lane in to_write | to_keep}
        every = [cut for some in cuts.values() for cut in some]
        events = [[batch[entry][0] for entry in cut.wanted] for cut in every]
        # All of them before any write, which would keep its worker from handing rows to the others.
        parcels = iter(client.map(_cut, list(map(pickle.dumps, every)), events, pure=False, priority=2))
        writes, kept = [], {}
        for lane, some in cuts.items():
            inputs = [next(parcels) for _ in some]
            inputs += [self._kept[lane]] if lane in self._kept else []
            if to_write[lane]:
                writes.append(submit(self._task(to_write[lane]), lane, inputs))
            if to_keep[lane]:
                kept[lane] = submit(_keeping(to_keep[lane]), lane, inputs)
        self._kept = kept
        return writes


def _run(task: bytes, inputs: list[Any]) -> Any:
    """A task travels as bytes, or the scheduler would unpack, search and keep its thousands of pieces."""
    return pickle.loads(task)(*inputs)


def _cut(task: bytes, events: list[Event]) -> Any:
    """Under a name of its own, Dask learns that it is quick, and leaves it where its events are."""
    return _run(task, events)


def _keeping(unfilled: list[ChunkWrite]) -> Keep:
    return Keep({array.key: chunk * array.chunk_rows for array, chunk, _ in unfilled})


def _cuts(writes: list[ChunkWrite], batch: Sequence[Built], lanes: list[Lane]) -> list[Cut]:
    """One for each lane that has rows of these chunks."""
    wanted: dict[int, list[tuple[str, int, int, int, int]]] = defaultdict(list)
    for array, _, pieces in writes:
        for start, stop, entry, offset, _ in pieces:
            if entry is not None:
                wanted[entry].append((array.key, batch[entry][1].digests[array.key], offset, start, stop))
    cuts: dict[Lane, Cut] = defaultdict(lambda: Cut({}))
    for entry, rows in wanted.items():
        cuts[lanes[entry]].wanted[entry] = batch[entry][1].coincidence_id, rows
    return list(cuts.values())


def _lanes(client: "Client", events: Sequence["Future[Any]"]) -> list[Lane]:
    """Where each event is."""
    holders = client.who_has(events) if events else {}  # type: ignore[no-untyped-call]
    threads = client.nthreads()  # type: ignore[no-untyped-call]
    counts: Counter[str | None] = Counter()
    lanes = []
    for future in events:
        worker = next(iter(holders.get(future.key, ())), None)
        lanes.append((worker, counts[worker] % threads.get(worker, 1)))
        counts[worker] += 1
    return lanes
