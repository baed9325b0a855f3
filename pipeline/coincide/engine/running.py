"""One run: repair if asked, append what is new, then fill in late products."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from coincide import locations
from coincide.collocation.outcomes import Status
from coincide.collocation.parameters import WINDOW, Value, settle
from coincide.datasets.protocol import Dataset, Job, Request, Verdict
from coincide.engine.attempts import Refusal
from coincide.engine.batches import Ready, batches
from coincide.engine.inputs import (
    Location,
    Locations,
    as_texts,
    choose_dataset,
    index_url,
    product_keys,
)
from coincide.engine.memory import Memory
from coincide.engine.report import Report, record
from coincide.engine.sources import EXAMINING, list_sources, refusal
from coincide.engine.surveying import survey
from coincide.errors import CoincideError, UsageError
from coincide.events import Event
from coincide.granules.index import Index
from coincide.granules.recognising import summary
from coincide.store.notes import counted
from coincide.store.snapshot import Snapshot
from coincide.store.verify import verify
from coincide.store.writer import Writer
from coincide.times import TimeLike, parse_period, parse_time
from coincide.workers import Workers

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)


def run(
    sources: Locations,
    store: Location,
    *,
    dataset: str | None = None,
    tle: Locations | None = None,
    sites: Location | None = None,
    start: "TimeLike | None" = None,
    end: "TimeLike | None" = None,
    products: str | Iterable[str] | None = None,
    allow_partial: bool = False,
    repair: bool = False,
    index: Location | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    **parameters: Value | None,
) -> Report:
    """Match the granules in `sources`, and add to the store whatever it does not yet hold.

    The arguments are the options of ``coincide run``. `parameters` are the dataset's matching parameters,
    such as ``window``, ``bins`` and ``s2_distance``. `client` is any Dask client; with no cluster given,
    local workers are started, so a script must call this under ``if __name__ == "__main__":``.

    A bad granule raises nothing: see `Report.failed`. `UsageError` is raised before any work, and
    `CoincideError` when the run cannot go on; what it committed until then is kept.
    """
    first, last = parse_period(start, end)
    url = locations.normalise(store)
    existing = Snapshot.find(url)
    chosen = choose_dataset(dataset, existing)
    given = {name: value for name, value in parameters.items() if value is not None}
    settled = settle(chosen.name, chosen.parameters, given, existing.parameters if existing else None)
    keys = product_keys(chosen, products)
    files = _side_files(chosen, tle=as_texts(tle), sites=as_texts(sites))
    index_at = index_url(index, url)
    if repair and existing is None:
        raise UsageError(f"There is no store at {url} to repair. Check the path, or leave --repair out.")
    with Workers(client, scheduler, workers) as pool:
        report, named = Report(), as_texts(sources)
        examine = partial(survey, pool, Memory(index_at, f"{chosen.name}.files", {}), report, doing=EXAMINING)
        listing = list_sources(chosen, named, examine, (first, last), float(settled.get(WINDOW.name, 0)))
        granules, samples = chosen.choose(listing.granules, keys), chosen.choose(listing.samples, keys)
        try:
            if not listing.samples:
                dated = "" if first is None and last is None else " for these dates"
                places = ", ".join(map(locations.redact, named))
                raise UsageError(f"There are no granules of the dataset {chosen.name}{dated} in {places}.")
            chosen.check([*granules, *samples], existing, files)
        except UsageError as error:
            raise refusal(error, listing.passed_over, report.failed) from None
        logger.info("Found %d granules.", len(granules))
        memory = Memory(index_at, chosen.name, {**settled, "allow_partial": allow_partial})
        looks = partial(survey, pool, memory, report)
        held = {granule.product for granule in samples}
        request = Request(granules, Index(index_at), settled, looks, first, last, allow_partial, files, held)
        attrs = {"title": chosen.title, "Conventions": "CF-1.11", "source": f"coincide {version('coincide')}"}
        with Writer.open(url, chosen.name, settled, attrs) as writer:
            work = _Run(chosen, pool, writer, memory, report)
            try:
                if repair:
                    work.repair(replace(request, granules=listing.granules))
                work.append(request)
                work.fill(request)
                report.notes = counted(work.noted)
            except BaseException:
                report.notes = counted(work.noted)
                if report.appended or report.failed:
                    logger.warning("Before it stopped:\n%s", report)
                with suppress(CoincideError):
                    memory.save()
                raise
            memory.save()
        if listing.passed_over and (report.waiting or not (report.appended or report.already_stored)):
            logger.info("These files were passed over:\n%s", summary(listing.passed_over))
        return report


def _side_files(dataset: Dataset, **given: list[str]) -> dict[str, list[str]]:
    files = {name: [locations.normalise(url) for url in urls] for name, urls in given.items() if urls}
    for name, urls in files.items():
        if name not in dataset.files:
            raise UsageError(f"The dataset {dataset.name} has no use for --{name}. Leave it out.")
        for url, entry in zip(urls, locations.describe(urls), strict=True):
            if entry is None:
                raise UsageError(f"--{name} {locations.redact(url)} is no file. Check the path.")
    return files


@dataclass(frozen=True)
class _Run:
    dataset: Dataset
    workers: Workers
    writer: Writer
    memory: Memory
    report: Report
    noted: dict[str, list[str]] = field(default_factory=dict)
    """The ids of the coincidences that each note is about."""

    def append(self, request: Request) -> None:
        snapshot = self.writer.snapshot
        jobs = [
            job for job in self._jobs(self.dataset.plan(request, snapshot)) if self._may_be_in(request, job)
        ]
        ids = set(snapshot.column("coincidence_id")) if jobs and len(snapshot) else set()
        for batch in batches(self.workers, "Matching", jobs, self._refused):
            new = []
            for job, event, built in batch:
                assert built.center_time is not None
                if not request.includes(built.center_time):
                    self.memory[self._centre_key(job)] = str(built.center_time)
                elif built.description.coincidence_id in ids:
                    self.report.already_stored += 1
                else:
                    ids.add(built.description.coincidence_id)
                    new.append((event, built.description))
                    self._note(built.description.coincidence_id, built.notes)
            self.writer.append(self.workers.client, new)
            self.report.appended += len(new)
            new.clear()

    def _centre_key(self, job: Job) -> str:
        return self.memory.key(f"centre of the {job.label}", job.granules)

    def _may_be_in(self, request: Request, job: Job) -> bool:
        """An event near a date that was built, and found to be on its wrong side, is not built again."""
        key = self._centre_key(job)
        return key not in self.memory or request.includes(parse_time(self.memory[key]))

    def fill(self, request: Request) -> None:
        jobs = self._jobs(self.dataset.plan_late(request, self.writer.snapshot))
        for batch in batches(self.workers, "Looking for late products", jobs, self._refused):
            self.writer.fill(self.workers.client, list(_entries(batch)))
            self.report.filled += sum(len(ready.built.description.sources) for ready in batch)
            if noted := [ready for ready in batch if ready.built.notes]:
                ids = self.writer.snapshot.column("coincidence_id")
                for job, _, built in noted:
                    self._note(str(ids[job.row]), built.notes)

    def _note(self, coincidence_id: str, notes: Iterable[str]) -> None:
        for note in notes:
            self.noted.setdefault(note, []).append(coincidence_id)

    def repair(self, request: Request) -> None:
        """Damaged bookkeeping can hide other damage, so the store is verified again after each round."""
        tried: set[int] = set()
        while True:
            damages = verify(self.writer.snapshot.url)
            damaged = {row for damage in damages for row in damage.rows}
            if damaged <= tried:
                break
            self._rebuild(request, sorted(damaged - tried))
            tried |= damaged
        self.report.repaired = len(tried - damaged)
        for damage in damages:
            record(self.report, Verdict(Status.FAILED, "still damaged", str(damage)))

    def _rebuild(self, request: Request, rows: list[int]) -> None:
        stored, jobs = _Salvaged(self.writer.snapshot, {}), []
        for row in rows:
            try:
                jobs.append(self.dataset.rebuild(request, stored, row))
            except CoincideError as error:
                record(self.report, Verdict(Status.FAILED, "", str(error)))

        def refused(job: Job, outcome: Refusal) -> None:
            record(self.report, Verdict(Status.FAILED, f"repair of the {job.label}", outcome.reason))

        for batch in batches(self.workers, "Repairing", jobs, refused):
            self.writer.repair(self.workers.client, list(_entries(batch)))

    def _jobs(self, plan: Iterable[Job | Verdict]) -> list[Job]:
        jobs = []
        for step in plan:
            if isinstance(step, Verdict):
                record(self.report, step)
            elif (key := self.memory.key(step.label, step.granules)) in self.memory:
                status, reason = self.memory[key]
                record(self.report, Verdict(Status(status), step.label, reason))
            else:
                jobs.append(step)
        return jobs

    def _refused(self, job: Job, refusal: Refusal) -> None:
        record(self.report, Verdict(refusal.status, job.label, refusal.reason))
        if refusal.status in (Status.SKIPPED, Status.OUTSIDE):
            self.memory[self.memory.key(job.label, job.granules)] = [refusal.status.value, refusal.reason]


def _entries(batch: list[Ready]) -> Iterator[Any]:
    return ((job.row, event, built.description) for job, event, built in batch)


@dataclass(frozen=True)
class _Salvaged:
    """A damaged store, whose columns have fill where they cannot be read."""

    snapshot: Snapshot
    _columns: dict[tuple[str, str], NDArray[Any]]

    def __len__(self) -> int:
        return len(self.snapshot)

    @property
    def attrs(self) -> Mapping[str, Any]:
        return self.snapshot.attrs

    @property
    def products(self) -> Collection[str]:
        return self.snapshot.products

    def column(self, name: str, path: str = "") -> NDArray[Any]:
        if (name, path) not in self._columns:
            self._columns[name, path] = self.snapshot.salvaged_column(name, path)
        return self._columns[name, path]

    def event(self, row: int, products: Collection[str] | None = None) -> Event:
        return self.snapshot.event(row, products)
