"""The job that makes a stored crossing again, when what the store says of it may itself be damaged."""

from dataclasses import replace
from functools import partial

import numpy as np

from coincide.collocation.granules import Timeline, by_product, first_held
from coincide.datasets.csatgpm.build import Builder, Roles
from coincide.datasets.csatgpm.find.candidates import TRACK_ERROR_S, Candidate, surveyed_candidates
from coincide.datasets.csatgpm.find.planning import REACH_S, imager_outages, label
from coincide.datasets.csatgpm.satellites import CloudRadar, Partner
from coincide.datasets.protocol import Job, Request, Stored, named_sources
from coincide.errors import CoincideError
from coincide.granules.granule import Granule
from coincide.products.selection import best_granules
from coincide.times import Time, duration, microseconds, parse_time


def rebuild_job(cpr: CloudRadar, partner: Partner, request: Request, stored: Stored, row: int) -> Job:
    """The store refuses what comes of a wrong guess here, if its name, size or sources differ."""
    time = stored.column("center_time")[row]
    if np.isnat(time):
        if not (name := stored.column("coincidence_id")[row]):
            raise CoincideError(f"Row {row} has lost both its name and its time. Make the store again.")
        time = parse_time(name)
    granules = named_sources(request, stored, row)
    candidate = Candidate(microseconds(time), float(stored.column("time_offset")[row]))
    named = {granule.product for granule in granules}
    # A product with a checksum was stored, though its source is lost.
    if lost := {key for key in stored.products if key not in named and stored.column("checksum", key)[row]}:
        listed = Timeline(best_granules([granule for granule in request.granules if granule.product in lost]))
        granules += listed.near(candidate.time_us, REACH_S + float(request.parameters["window"]))
    if np.isnan(candidate.offset_s):
        candidate = _find_again(cpr, partner, request, granules, time)
    held = {granule.product for granule in granules}
    outage = bool(imager_outages(partner, stored)[row])
    segments = partner.radars if outage else (*partner.imagers, *partner.radars)
    usual = (cpr.tracks, (*partner.radars, *partner.imagers), segments)
    roles = Roles(
        *(
            stored.column(f"{role}_product")[row] or first_held(keys, held) or keys[0]
            for role, keys in zip(Roles.__annotations__, usual, strict=True)
        )
    )
    builder = Builder(cpr, partner, request.index, request.parameters, allow_partial=True, granules=granules)
    build = partial(builder.crossing, roles, time, np.datetime64(candidate.partner_us, "us"), outage)
    return Job(label(time), granules, build, row)


def _find_again(
    cpr: CloudRadar, partner: Partner, request: Request, granules: list[Granule], time: Time
) -> Candidate:
    found = surveyed_candidates(
        replace(request, start=time, end=time + duration(1)), cpr, partner, by_product(granules), None
    )
    near = [one for one in found if abs(one.time_us - microseconds(time)) <= TRACK_ERROR_S * 1e6]
    if not near:
        raise CoincideError(f"The {label(time)} is not found again in its granules. Make the store again.")
    return min(near, key=lambda one: abs(one.offset_s))
