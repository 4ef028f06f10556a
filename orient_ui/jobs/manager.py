"""All jobs of one server: it starts them, lets equal ones share, and clears up after those left behind."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from orient_core.runtime.cache import size_of
from orient_ui.jobs.job import Job, Roster, State
from orient_ui.jobs.turns import Turns
from orient_ui.jobs.work import Request, explain
from orient_ui.text import duration_text


@dataclass(frozen=True)
class Limits:
    slots: int = 2
    running_bytes: float = math.inf
    kept_bytes: float = math.inf
    """Of the snapshots of jobs that have ended."""
    jobs_each: float = math.inf
    """Unfinished jobs of one visitor."""
    abandoned_seconds: float = 60.0
    paused_seconds: float = math.inf
    compute_seconds: float = math.inf


class Manager(Roster):
    def __init__(self, limits: Limits) -> None:
        super().__init__(Turns(limits.slots, limits.running_bytes))
        self.limits = limits
        self._began = time.monotonic()

    def count_unfinished(self) -> tuple[int, int]:
        """Those that have something to show, and those that have not yet."""
        with self.lock:
            begun = [job.snapshot is not None for job in self._jobs if job.active]
        return sum(begun), len(begun) - sum(begun)

    def idle_seconds(self) -> float:
        """For how long no job has been computing."""
        with self.lock:
            if any(job.state in (State.RUNNING, State.WAITING) for job in self._jobs):
                return 0.0
            return time.monotonic() - max((job.touched for job in self._jobs), default=self._began)

    def submit(self, request: Request, is_watched: Callable[[], bool] = lambda: True) -> Job:
        """Start a job. It ends by itself once `is_watched` has been false for a while."""
        job = Job(self, request, is_watched)
        with self.lock:
            own = [other for other in self._jobs if other.active and other.request.visitor == request.visitor]
            if len(own) >= self.limits.jobs_each:
                own[0].end(State.FAILED, f"This job made way: a visitor can have {len(own)} going at once.")
            self._jobs.append(job)
            self.attach(job, request)
        return job

    def hold(self, request: Request, snapshot: Any, is_watched: Callable[[], bool] = lambda: True) -> Job:
        """A job that is done already."""
        job = Job(self, request, is_watched)
        job.keep(snapshot)
        job.end(State.DONE)
        with self.lock:
            self._jobs.append(job)
        return job

    def discard(self, job: Job) -> None:
        """Stop a job, and no longer account for it."""
        with self.lock:
            job.end(State.STOPPED)
            self._jobs = [other for other in self._jobs if other is not job]

    def tidy(self) -> None:
        """Apply the limits on time and on kept results."""
        now, limits = time.monotonic(), self.limits
        with self.lock:
            for job in list(self._jobs):
                job.seen = now if job.is_watched() else job.seen
                work = job.work
                if now - job.seen > limits.abandoned_seconds:
                    self.discard(job)
                    # A closed tab's state lingers in Streamlit, in case it reconnects.
                    if job.request.shrink and job.snapshot is not None:
                        job.keep(job.request.shrink(job.snapshot))
                elif job.state == State.PAUSED and now - job.touched > limits.paused_seconds:
                    job.end(State.FAILED, _overdue("stay paused", limits.paused_seconds))
                elif work and job.state == State.RUNNING and work.computed > limits.compute_seconds:
                    job.end(State.FAILED, _overdue("compute", limits.compute_seconds))
            ended = sorted((job for job in self._jobs if not job.active), key=lambda job: -job.touched)
        room, counted = limits.kept_bytes, set()
        for job in ended:
            if job.request.shrink and (snapshot := job.snapshot) is not None and id(snapshot) not in counted:
                if (size := size_of(snapshot)) > room:
                    job.keep(job.request.shrink(snapshot))
                else:
                    room -= size
                    counted.add(id(snapshot))

    def repeat(self, chore: Callable[[], object], every: float = 2.0) -> None:
        """Do a chore in the background for as long as the server lives."""

        def loop() -> None:
            while True:
                time.sleep(every)
                try:
                    chore()
                except Exception as error:
                    explain(error)

        self.once(lambda: True, loop)

    def once(self, ready: Callable[[], bool], chore: Callable[[], object]) -> None:
        """Do a chore in the background and outside the queue, as soon as `ready` says so."""

        def wait_and_do() -> None:
            while not ready():
                time.sleep(0.1)
            chore()

        threading.Thread(target=wait_and_do, name="orientlab-chore", daemon=True).start()


def _overdue(doing: str, seconds: float) -> str:
    return f"This job was ended: on a shared server one may {doing} for {duration_text(seconds)} at most."
