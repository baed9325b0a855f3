"""Following a job to its end, and retrying it when the cluster, not the run, cuts it short.

The runner's pod is the truth. The job's own status is only the operator's copy of it, which stays
`Running` for ever if the pod is deleted or the operator is down.
"""

import logging
import shlex
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from coincide.errors import CoincideError
from deploy import attempts
from deploy.kubectl import Kubectl, Manifest
from deploy.logs import Log
from deploy.obstacles import Obstacle, container_status, find_obstacle
from deploy.programs import ProgramError
from deploy.settings import Patience

log = logging.getLogger(__name__)
T = TypeVar("T")

_POLL_S = 2.0
_REMINDER_S = 30.0
_OUTAGE_S = 300.0
_SCHEDULER_LOST = "The Dask scheduler was lost"
_ROLES = {"job-runner": "the runner", "scheduler": "the scheduler", "worker": "a worker"}


@dataclass(frozen=True)
class Ending:
    status: int
    cause: str
    interrupted: bool = False
    remedy: str = "The log above says why."


_RUNNER_LOST = Ending(
    1, "its runner was deleted, perhaps with its node", True, "Keep the runner off nodes that come and go."
)


class Follower:
    def __init__(self, kubectl: Kubectl, job: str, patience: Patience) -> None:
        self._kubectl, self._job, self._patience = kubectl, job, patience

    def follow(self) -> int:
        """Copy the runner's log to standard output, and return its exit status."""
        try:
            return self._follow_attempts()
        except KeyboardInterrupt:
            follow, stop = self._hint("follow"), self._hint("stop")
            log.info("The job goes on. Return with %s, or end it with %s.", follow, stop)
            raise

    def _follow_attempts(self) -> int:
        while True:
            self._job = self._latest()["metadata"]["name"]
            ending = self._follow_attempt()
            if not ending.interrupted:
                return self._conclude(ending)
            job = self._latest()  # It may have been stopped on purpose, or retried from another terminal.
            if job["metadata"]["name"] != self._job:
                continue
            if attempts.retries_before(self._job) >= self._patience.retries:
                return self._conclude(ending)
            successor = attempts.retry(self._kubectl, job)
            log.info("%s was cut short: %s. Retrying as %s.", self._job, ending.cause, successor)

    def _follow_attempt(self) -> Ending:
        runner_log, wait = Log(self._kubectl, f"{self._job}-runner"), _Wait(self._patience)
        started = False
        while True:
            # In this order, since the operator notes the runner only once it has made it.
            job = self._ask(self._kubectl.get, "daskjob", self._job)
            runner = self._ask(self._kubectl.get, "pod", f"{self._job}-runner")
            if job is None or (runner is None and "jobRunnerPodName" in job.get("status", {})):
                return _RUNNER_LOST
            state = container_status(runner).get("state", {}) if runner else {}
            if runner and _is_being_deleted(runner):
                return _RUNNER_LOST
            # The pod's phase lags behind its container, for ever if an overlay has added another.
            if runner and ("terminated" in state or runner["status"]["phase"] == "Failed"):
                if not runner_log.show():
                    log.warning("The end of the log could not be fetched. Try %s.", self._hint("follow"))
                return _ending(runner, runner_log)
            started = started or self._has_started(runner, wait)
            if "running" in state:
                runner_log.show(*(["--follow"] if started else []))
            time.sleep(_POLL_S)

    def _has_started(self, runner: Manifest | None, wait: "_Wait") -> bool:
        obstacle = self._ask(self._obstacle, runner)
        if obstacle is None:
            log.info("The runner, the scheduler and the first worker are up.")
        elif wait.is_over(obstacle):
            attempts.delete(self._kubectl, self._job)
            raise CoincideError(
                f"{self._job} could not start, and has been deleted: {obstacle.cause}. {obstacle.remedy}"
            )
        return obstacle is None

    def _obstacle(self, runner: Manifest | None) -> Obstacle | None:
        if runner is None:
            operator = self._kubectl.find("pods,deployments", "app.kubernetes.io/component=operator")
            trouble = find_obstacle(self._kubectl, "the Dask operator", operator) if operator else None
            return trouble or find_obstacle(self._kubectl, _ROLES["job-runner"], [])
        parts = self._kubectl.find("pods,deployments", f"dask.org/cluster-name={self._job}")
        obstacles = []
        for role, name in _ROLES.items():
            own = [part for part in parts if part["metadata"]["labels"].get("dask.org/component") == role]
            obstacles.append(find_obstacle(self._kubectl, name, own))
        # The first one only: workers that cannot reach a scheduler fail through no fault of their own.
        return next(filter(None, obstacles), None)

    def _conclude(self, ending: Ending) -> int:
        try:
            # The operator does this too, if it is up and has seen the runner end.
            attempts.release_workers(self._kubectl, self._job)
        except ProgramError as error:
            log.warning("The job's workers may still be there. Run %s. %s", self._hint("stop"), error)
        if ending.status:
            log.error(
                "%s failed with status %d: %s. %s What it had stored is kept, and the same command does "
                "the rest.",
                *(self._job, ending.status, ending.cause, ending.remedy),
            )
        else:
            log.info("%s succeeded.", self._job)
        return ending.status

    def _latest(self) -> Manifest:
        if job := self._ask(attempts.latest, self._kubectl, self._job):
            return job
        raise CoincideError(
            f"There is no job {self._job} in the namespace {self._kubectl.namespace}. If it was stopped, "
            "what it had stored is kept."
        )

    def _ask(self, question: Callable[..., T], *arguments: object) -> T:
        """Ask patiently, since a run outlasts many a laptop's connection."""
        deadline = time.monotonic() + _OUTAGE_S
        while True:
            try:
                return question(*arguments)
            except ProgramError as error:
                if "(Forbidden)" in str(error) or time.monotonic() > deadline:
                    raise CoincideError(
                        f"The job goes on unfollowed. Return with {self._hint('follow')}. {error}"
                    ) from None
                time.sleep(_POLL_S)

    def _hint(self, target: str) -> str:
        place = [f"CONTEXT={self._kubectl.context}", f"NAMESPACE={self._kubectl.namespace}"]
        return f"`{shlex.join(['make', target, f'JOB={self._job}', *place])}`"


class _Wait:
    """The wait for one attempt to start. It tells the user what it is waiting for."""

    def __init__(self, patience: Patience) -> None:
        self._patience, self._began = patience, time.monotonic()
        self._remedy, self._met_at = "", 0.0
        self._told, self._told_at = "", 0.0

    def is_over(self, obstacle: Obstacle) -> bool:
        waited = time.monotonic() - self._began
        if obstacle.cause != self._told or waited - self._told_at >= _REMINDER_S:
            log.info("Waiting (%.0f s): %s.", waited, obstacle.cause)
            self._told, self._told_at = obstacle.cause, waited
        # By remedy, since Kubernetes words one trouble in several ways.
        if obstacle.remedy != self._remedy:
            self._remedy, self._met_at = obstacle.remedy, waited
        if waited > self._patience.start_s:
            return True
        if obstacle.patience_s is None or (obstacle.lacks_node and self._patience.start_is_given):
            return False
        return waited - self._met_at > obstacle.patience_s


def _termination(runner: Manifest) -> Manifest:
    return dict(container_status(runner).get("state", {}).get("terminated", {}))


def _is_being_deleted(runner: Manifest) -> bool:
    """Before it had succeeded. On a node that has gone silent, it never gets further than this."""
    return "deletionTimestamp" in runner["metadata"] and _termination(runner).get("exitCode") != 0


def _ending(runner: Manifest, runner_log: Log) -> Ending:
    ended = _termination(runner)
    status = int(ended.get("exitCode", 1))
    if status == 0:
        return Ending(0, "it is done")
    if ended.get("reason") == "OOMKilled":
        return Ending(status, "its runner ran out of memory", True, "Raise its limit in an OVERLAY.")
    if reason := runner["status"].get("reason"):
        said = runner["status"].get("message", "").strip().rstrip(".")
        return Ending(status, f"its node ended its runner ({reason}: {said})", True, _RUNNER_LOST.remedy)
    if ended.get("reason") == "StartError":
        remedy = "Check that IMAGE was built by `make image`."
        return Ending(status, f"its runner could not start ({ended.get('message')})", remedy=remedy)
    if status > 128:
        remedy = "Ask the cluster's administrator what stops pods there."
        return Ending(status, f"its runner was killed by signal {status - 128}", True, remedy)
    if runner_log.ends_with(_SCHEDULER_LOST):
        remedy = "Raise the scheduler's memory in an OVERLAY, and keep it off nodes that come and go."
        return Ending(status, "its scheduler was lost", True, remedy)
    return Ending(status, "the run reported an error")
