import gc

from coincide.engine.pacing import paced
from coincide.workers import Workers


def threshold_in_a_job(workers):
    return workers.result(workers.submit(paced, gc.get_threshold, False))[0]


def test_only_workers_that_we_start_are_tuned(client):
    with Workers(count=1) as ours, Workers(client) as theirs:
        assert threshold_in_a_job(ours) == 50_000
        assert threshold_in_a_job(theirs) <= 2000
