"""One watcher's hold on a computation, and which watchers share one."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import replace
from enum import StrEnum
from typing import Any

from orient_ui.jobs.turns import Turns
from orient_ui.jobs.work import Request, Work, explain


class State(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    PAUSED = "paused"
    DONE = "done"
    STOPPED = "stopped"
    FAILED = "failed"


class Job:
    """Pause, step and stop never reach another watcher: a job leaves shared work before it acts."""

    def __init__(self, roster: Roster, request: Request, is_watched: Callable[[], bool]) -> None:
        self.roster = roster
        self.request = request
        self.is_watched = is_watched
        self.work: Work | None = None
        self.error: str | None = None
        """One line for the user, once the job has failed."""
        self.seen = self.touched = time.monotonic()
        self._ending: State | None = None
        self._kept: Any = None
        self._iterations = 0

    @property
    def snapshot(self) -> Any:
        """What the task published last; None before that."""
        work = self.work
        latest = work.snapshot if work else None
        return self._kept if latest is None else latest

    @property
    def state(self) -> State:
        with self.roster.lock:
            if self._ending:
                return self._ending
            if self.work is None or self.work.paused:
                return State.PAUSED
            return State.RUNNING if self.place is None else State.WAITING

    @property
    def active(self) -> bool:
        return self._ending is None

    @property
    def place(self) -> int | None:
        """Its place in the queue, from 1, while it waits."""
        work = self.work
        return work.turns.place(work.claim) if work else None

    def pause(self) -> None:
        with self.roster.lock:
            self.touched = time.monotonic()
            if self.work and self.roster.take_over(self):
                self.work.pause()
            else:
                self._leave()

    def resume(self) -> None:
        with self.roster.lock:
            if self.active:
                self._own_work().resume()

    def step(self) -> None:
        with self.roster.lock:
            if self.state != State.PAUSED:
                self.pause()
            elif self.work:
                self.touched = time.monotonic()
                self.work.step()
            else:
                self._iterations += 1
                self._own_work().pause()

    def stop(self) -> None:
        was_active = self.active
        self.end(State.STOPPED)
        if was_active and self.request.on_stop:
            self.request.on_stop(self.snapshot)

    def set_pace(self, pace: float) -> None:
        """Shared work keeps the pace that it has."""
        with self.roster.lock:
            self.request = replace(self.request, pace=pace)
            if self.work and self.roster.take_over(self):
                self.work.pace = pace

    def end(self, state: State, error: str | None = None) -> None:
        with self.roster.lock:
            if self.active:
                self._leave()
                self.error, self._ending, self.touched = error, state, time.monotonic()

    def keep(self, snapshot: Any) -> None:
        """Replace the last snapshot of a job that has ended."""
        self._kept = snapshot

    def _own_work(self) -> Work:
        self.touched = time.monotonic()
        return self.work or self.roster.attach(self, replace(self.request, share=None), self._iterations)

    def _leave(self) -> None:
        if work := self.work:
            self._kept, self._iterations, self.work = self.snapshot, max(work.iterations, work.skip), None
            self.roster.release(work)


class Roster:
    """The jobs, and the work that each watches. Equal requests share theirs."""

    def __init__(self, turns: Turns) -> None:
        self.turns = turns
        self.lock = threading.RLock()
        self._jobs: list[Job] = []
        self._shared: dict[Hashable, Work] = {}

    def is_shared(self, share: Hashable) -> bool:
        """Whether a request with this key would join work that is under way."""
        with self.lock:
            return share in self._shared

    def attach(self, job: Job, request: Request, skip: int = 0) -> Work:
        job.work = work = self._shared.get(request.share) or Work(request, self.turns, skip)
        if request.share not in self._shared:
            if request.share is not None:
                self._shared[request.share] = work
            work.start(self._finish)
        return work

    def take_over(self, job: Job) -> bool:
        """Close the job's work to newcomers, if nobody else is watching it."""
        alone = job.work is not None and len(self._watchers(job.work)) == 1
        if alone:
            self._close(job.work)
        return alone

    def release(self, work: Work) -> None:
        if not self._watchers(work):
            self._close(work)
            work.stop()

    def _watchers(self, work: Work) -> list[Job]:
        return [job for job in self._jobs if job.work is work]

    def _close(self, work: Work | None) -> None:
        if work and self._shared.get(work.request.share) is work:
            del self._shared[work.request.share]

    def _finish(self, work: Work) -> None:
        with self.lock:
            self._close(work)
            watchers = self._watchers(work)
        for job in watchers:
            error = work.error
            if not error and job.request.on_done:
                try:
                    job.request.on_done(work.snapshot)
                except Exception as failure:
                    error = explain(failure)
            job.end(State.FAILED if work.error else State.DONE, error)
