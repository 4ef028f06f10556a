"""One computation on its own thread, which several jobs may be watching."""

import logging
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from orient_core.errors import InputError, Stopped
from orient_core.runtime.control import Control, Tick
from orient_ui.jobs.turns import Claim, Turns

Task = Callable[[Control, Callable[[Any], None]], Any]
"""Gets a control to pass on to the core and a function that publishes a snapshot. What it returns, unless
None, is the last snapshot. It must not touch Streamlit."""

_log = logging.getLogger("orientlab")


@dataclass(frozen=True)
class Request:
    task: Task
    visitor: str = ""
    share: Hashable = None
    """Requests with an equal key give the same snapshots, and are computed once."""
    exclusive: bool = False
    """Compute only while nothing else does, for fair timings."""
    pace: float = 0.0
    memory: int = 200 * 2**20
    """The bytes that it needs, roughly."""
    on_done: Callable[[Any], object] | None = None
    """Gets the last snapshot of a task that ran to its end, on the task's thread."""
    on_stop: Callable[[Any], object] | None = None
    """Gets the last snapshot of a job that the user stopped, on the user's thread."""
    shrink: Callable[[Any], Any] | None = None
    """Makes a last snapshot smaller, when the server holds too many."""


class Work(Control):
    """The task's control, which also waits its turn at each checkpoint. Its clock stands still meanwhile."""

    def __init__(self, request: Request, turns: Turns, skip: int = 0) -> None:
        """The first `skip` iterations run unseen and unpaused, to catch up with shared work that was left."""
        super().__init__(request.pace)
        self.request, self.turns = request, turns
        self.claim = Claim(request.visitor, request.exclusive, request.memory)
        self.snapshot: Any = None
        self.error: str | None = None
        self.iterations, self.skip = 0, skip
        self.computed = 0.0
        """Seconds of work up to the last checkpoint."""
        self._began = self.clock()

    def start(self, on_end: Callable[["Work"], None]) -> None:
        self.turns.ask(self.claim)
        threading.Thread(target=self._run, args=(on_end,), name="orientlab-job", daemon=True).start()

    def checkpoint(self, *, ends_step: bool = True) -> None:
        self.computed = self.clock() - self._began
        if self.iterations >= self.skip or self.stopped:
            if self.paused and self._steps <= ends_step:
                self.turns.leave(self.claim)
            super().checkpoint(ends_step=ends_step)
        if not self.turns.keeps(self.claim):
            self.turns.ask(self.claim)
            self._await_turn()

    def keep_pace(self) -> None:
        self.iterations += 1
        # Nobody should wait for a job that is only slowing down to be watched.
        if self.iterations > self.skip and not self.turns.contested:
            super().keep_pace()

    def _await_turn(self) -> None:
        began = self.clock()
        while not self.turns.wait(self.claim, 0.5):
            if self.stopped:
                raise Stopped
        self._waited += self.clock() - began

    def _publish(self, snapshot: Any) -> None:
        # An iteration is published before it is counted.
        if self.iterations + 1 >= self.skip:
            self.snapshot = snapshot

    def _run(self, on_end: Callable[["Work"], None]) -> None:
        try:
            self._await_turn()
            last = self.request.task(self, self._publish)
            self.snapshot = self.snapshot if last is None else last
        except Stopped:
            pass
        except Exception as error:
            self.error = explain(error)
        finally:
            self.turns.leave(self.claim, for_good=True)
            on_end(self)


def explain(error: Exception) -> str:
    """One line for the user. The traceback of a fault of ours goes to the server's log."""
    if isinstance(error, InputError):
        return error.in_app or str(error)
    if isinstance(error, MemoryError):
        return "The machine ran out of memory: lower K or the box."
    _log.error("Unexpected error", exc_info=error)
    return f"OrientLab hit an unexpected {type(error).__name__}: the server's log has the details."


def with_progress(work: Callable[[Tick], Any]) -> Task:
    """A task whose snapshot is the fraction done, and in the end what `work` returns."""

    def task(control: Control, publish: Callable[[Any], None]) -> Any:
        def tick(fraction: float) -> None:
            control.checkpoint()
            publish(fraction)

        return work(tick)

    return task
