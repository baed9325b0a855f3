"""The granules in a run's sources: by name, in archives, and by content where a name says nothing."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from coincide import locations
from coincide.datasets.protocol import Dataset, Findings, Survey
from coincide.errors import CoincideError, UsageError
from coincide.granules.granule import Granule
from coincide.granules.listing import Period, list_files
from coincide.granules.recognising import NOT_OPENED, Parser, Sorted, Sorter, Verdict, examine, summary
from coincide.times import Time, duration

logger = logging.getLogger(__name__)

Surveyor = Callable[[Sequence[Survey]], list[Findings]]

EXAMINING = "Reading headers"
_ORBIT_S = 6200.0


@dataclass(frozen=True)
class Listing:
    granules: list[Granule]
    """Of the dataset's products, in all versions."""
    samples: list[Granule]
    """One of each product that was come across, outside the dates too."""
    passed_over: list[tuple[Granule, str]]


def refusal(
    error: UsageError, passed_over: Sequence[tuple[Granule, str]], failures: Sequence[str]
) -> CoincideError:
    """That there is too little to work on, with all that might have been meant for it."""
    lines = [str(error), *(f"failed: {failure}" for failure in failures)]
    lines += ["These files were passed over:", summary(passed_over)] if passed_over else []
    return (CoincideError if failures else UsageError)("\n".join(lines))


def find_granules(
    sources: Sequence[str],
    parse: Parser,
    identify: Callable[[Granule], Granule],
    survey: Surveyor,
    period: Period,
) -> Sorted:
    """Those found by name overlap the period. Files are opened on the workers, and verdicts remembered."""
    if not sources:
        raise UsageError("There are no sources. Give a folder, a prefix, a glob, a granule or @FILE.")

    def look(files: Sequence[Granule]) -> list[Verdict | None]:
        surveys = [Survey(file.url, [file], partial(_examine, file, identify)) for file in files]
        return [findings.found for findings in survey(surveys)]

    listed, sorter = list_files(sources, parse, *period), Sorter(parse, look)
    sorter.confirm(listed.granules)
    sorter.sort(listed.others, listed.given)
    if unopened := [file for file, reason in sorter.found.passed_over if reason == NOT_OPENED]:
        logger.warning(
            "%s files such as %s were not opened, since those like them are no granules. If any is one, give "
            "it as a source of its own or in an @FILE.",
            f"{len(unopened):,}",
            locations.redact(unopened[0].url),
        )
    return sorter.found


def _examine(file: Granule, identify: Callable[[Granule], Granule]) -> Findings:
    return Findings(examine(file, identify))


def list_sources(
    dataset: Dataset,
    sources: Sequence[str],
    survey: Surveyor,
    dates: tuple["Time | None", "Time | None"],
    window_s: float,
) -> Listing:
    """Dates test a coincidence's centre, so the listing goes an orbit and the window beyond them."""
    samples: dict[str, Granule] = {}

    def parse(url: str, size: int = 0, etag: str = "") -> Granule | None:
        if granule := dataset.parse(url, size, etag):
            samples[granule.product] = granule
        return granule

    beyond, (start, end) = duration(_ORBIT_S + window_s), dates
    period = Period(None if start is None else start - beyond, None if end is None else end + beyond)
    found = find_granules(sources, parse, dataset.identify, survey, period)
    samples |= {granule.product: granule for granule in found.granules if granule.by_content}
    ours = set(dataset.products)
    granules = [g for g in found.granules if g.product in ours and period.overlaps(g.start, g.end)]
    for granule in [granule for granule in granules if granule.size < 0][:10]:
        logger.warning("%s is named in the sources, but is not there.", locations.redact(granule.url))
    unused = [
        (granule, f"is {product}, which {dataset.name} does not use: check --dataset")
        for product, granule in sorted(samples.items())
        if product not in ours
    ]
    return Listing(
        sorted(granules, key=lambda granule: granule.url),
        [granule for product, granule in samples.items() if product in ours],
        [*unused, *found.passed_over],
    )
