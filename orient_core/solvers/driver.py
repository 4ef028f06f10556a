"""The one loop around every solver: stopping, clock, pause, step, cancel, scoring and the trace."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from orient_core.data import Array
from orient_core.geometry.scoring import Truth
from orient_core.runtime.control import Control
from orient_core.runtime.display import Displayed
from orient_core.solvers.interface import Iterate
from orient_core.solvers.pairs import Pairs
from orient_core.solvers.stationarity import stationarity

_MAX_FRAMES = 48


class StopReason(StrEnum):
    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STOPPED = "stopped"


@dataclass(frozen=True)
class TracePoint:
    stage: str
    """`init` for the start, then `solve`, then `refine`."""
    iteration: int
    """0 at the start, counting on through the stages."""
    seconds: float
    """Solver and refinement time since the start, without scoring and pauses."""
    mse: float | None
    cost: float | None
    """The LUD cost per pair. None in a run without lines."""
    theta: float | None = None
    """The stationarity measure, when asked for."""
    likelihood: float | None = None
    """In refinement: nats an image by which the map explains the images better than having no map."""


@dataclass(frozen=True, eq=False, repr=False)
class Frame(Displayed):
    iteration: int
    directions: Array
    """(K, 3) float32 viewing directions in the solver's own frame."""
    poses: Iterate | None = None
    """The whole iterate in single precision. A saved run does not keep it."""


@dataclass
class Driver:
    """Runs generators of iterates one after another onto one trace."""

    pairs: Pairs | None
    control: Control
    truth: Truth | None = None
    with_theta: bool = False
    every_pass: bool = True
    """False traces only the end of each stage."""
    on_iterate: Callable[[Iterate, float], None] = lambda iterate, progress: None
    trace: list[TracePoint] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)
    _frame_stride: int = 1
    latest: Iterate = field(init=False)
    """The last iterate that was traced."""

    def start(self, rotations: Array) -> None:
        self._record("init", 0, 0.0, Iterate(rotations), 1.0)

    def drive(
        self, stage: str, iterates: Iterator[Iterate], start: Array, max_iterations: int, tolerance: float
    ) -> StopReason:
        """Draw iterates until they end, move less than `tolerance` radians RMS, or reach the cap."""
        before, latest, count = self.trace[-1], Iterate(start), 0
        seconds, first_move, progress = before.seconds, None, 0.0
        reason = StopReason.CONVERGED
        while True:
            self.control.checkpoint()
            began = self.control.clock()
            iterate = next(iterates, None)
            if iterate is None:
                break
            seconds, count = seconds + self.control.clock() - began, count + 1
            move = float(np.sqrt(np.sum((iterate.rotations - latest.rotations) ** 2) / (2 * len(start))))
            latest, first_move = iterate, first_move or move
            guess = _progress(first_move, move, tolerance) if iterate.progress is None else iterate.progress
            progress = min(max(progress, guess, count / max_iterations), 1.0)
            if self.every_pass:
                self._record(stage, before.iteration + count, seconds, iterate, progress)
            if iterate.may_stop and move < tolerance:
                break
            if count == max_iterations:
                reason = StopReason.MAX_ITERATIONS
                break
            self.control.keep_pace()
        if count and not self.every_pass:
            self._record(stage, before.iteration + count, seconds, latest, 1.0)
        return reason

    def _record(self, stage: str, iteration: int, seconds: float, iterate: Iterate, progress: float) -> None:
        self.latest, rotations, theta = iterate, iterate.rotations, None
        if self.pairs and self.with_theta and stage != "refine":
            theta = stationarity(self.pairs, rotations, lambda _: self.control.checkpoint(ends_step=False))
        fit = self.truth.register(rotations, iterate.symmetry) if self.truth else None
        error = fit.mse if fit else None
        cost = self.pairs.mean_cost(rotations) if self.pairs else None
        self.trace.append(TracePoint(stage, iteration, seconds, error, cost, theta, iterate.likelihood))
        small = replace(iterate, rotations=rotations.astype(np.float32))
        self._keep_frame(Frame(iteration, small.rotations[:, :, 2], small))
        self.on_iterate(iterate, progress)

    def _keep_frame(self, frame: Frame) -> None:
        """Keep the latest iterate and an even sample of the solver's; refinement's few rounds all stay."""
        if self.trace[-1].stage != "refine":
            if len(self.frames) >= _MAX_FRAMES:
                self._frame_stride *= 2
            self.frames = [kept for kept in self.frames if kept.iteration % self._frame_stride == 0]
        self.frames.append(frame)


def _progress(first_move: float, move: float, tolerance: float) -> float:
    """How far the moves have fallen towards the tolerance, on a log scale."""
    if not 0 < tolerance < first_move or move <= 0:
        return 0.0
    return float(np.log(first_move / move) / np.log(first_move / tolerance))
