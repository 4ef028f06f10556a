"""Pause, step and stop a run from another thread."""

import threading
import time
from collections.abc import Callable

from orient_core.errors import Stopped

Tick = Callable[[float], None]
"""Slow functions call a tick with their fraction done, several times a second and only from the calling
thread. It may block (pause) or raise `Stopped`."""


def no_tick(fraction: float) -> None:
    """The tick of a caller that neither watches nor interrupts."""


def part(tick: Tick, start: float, end: float) -> Tick:
    """The tick for a sub-task that spans `start` to `end` of its parent's progress."""
    return lambda fraction: tick(start + fraction * (end - start))


class Control:
    """The switch between a running experiment and whoever watches it, safe to use from any thread.

    Args:
        pace: A wait in seconds after each iteration, so that a fast solver can be followed by eye.
    """

    def __init__(self, pace: float = 0.0) -> None:
        self.pace = pace
        self._changed = threading.Condition()
        self._paused = False
        self._stopped = False
        self._steps = 0
        self._waited = 0.0

    @property
    def paused(self) -> bool:
        return self._paused

    @property
    def stopped(self) -> bool:
        return self._stopped

    def pause(self) -> None:
        """Hold the run at its next checkpoint, which comes within a second."""
        with self._changed:
            self._paused, self._steps = True, 0

    def resume(self) -> None:
        """Let a paused run go on."""
        with self._changed:
            self._paused, self._steps = False, 0
            self._changed.notify_all()

    def step(self) -> None:
        """Allow one more iteration, or one more batch of a stage before the solver, then pause."""
        with self._changed:
            self._paused = True
            self._steps += 1
            self._changed.notify_all()

    def stop(self) -> None:
        """End the run, which then returns what it has."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def clock(self) -> float:
        """Seconds on a clock that stands still during pauses and pacing."""
        return time.perf_counter() - self._waited

    def checkpoint(self, *, ends_step: bool = True) -> None:
        """Block while paused and raise `Stopped` once stopped.

        Inside an iteration `ends_step` is false, so that one step is one whole iteration.
        """
        with self._changed:
            if self._paused:
                if ends_step and self._steps:
                    self._steps -= 1
                self._wait(lambda: self._stopped or not self._paused or self._steps > 0, None)
            if self._stopped:
                raise Stopped

    def keep_pace(self) -> None:
        if self.pace > 0:
            with self._changed:
                self._wait(lambda: self._stopped or self._paused, self.pace)

    def _wait(self, until: Callable[[], bool], timeout: float | None) -> None:
        began = time.perf_counter()
        self._changed.wait_for(until, timeout)
        self._waited += time.perf_counter() - began
