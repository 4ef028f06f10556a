"""Run a plan's entrants one after another, and keep what the plots need of each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from orient_core.analysis.result import Result
from orient_core.data import Array
from orient_core.geometry.registration import register
from orient_core.pipeline.experiment import run
from orient_core.runtime.cache import StageCache
from orient_core.runtime.control import Control
from orient_core.settings import Settings
from orient_core.solvers.driver import StopReason, TracePoint
from orient_ui.compare.floor import FLOOR
from orient_ui.compare.plan import Entrant, Plan

_REHEARSAL = Settings(k=40, box=32, detection_rate=0.3, max_iterations=100)


@dataclass(frozen=True, eq=False)
class Lane:
    """One entrant's run so far: a `Result` without its images and lines."""

    stage: str = "waiting"
    progress: float = 0.0
    trace: tuple[TracePoint, ...] = ()
    truth: Array | None = None
    rotations: Array | None = None
    previews: dict[str, Array] = field(default_factory=dict)
    detection_rate: float | None = None
    notes: tuple[str, ...] = ()
    stop_reason: StopReason | None = None

    @classmethod
    def of(cls, result: Result) -> "Lane":
        return cls(**{name: getattr(result, name) for name in cls.__dataclass_fields__})

    @property
    def mse(self) -> float | None:
        return self.trace[-1].mse if self.trace else None

    @property
    def finished(self) -> bool:
        return self.stop_reason not in (None, StopReason.STOPPED)

    @cached_property
    def directions(self) -> Array | None:
        """(K, 3) estimated viewing directions, in the truth's frame and hand."""
        if self.rotations is None or self.truth is None:
            return None
        return register(self.rotations, self.truth).rotations[:, :, 2]


@dataclass(frozen=True, eq=False)
class Race:
    """A snapshot of a plan being run."""

    plan: Plan
    lanes: dict[Entrant, Lane] = field(default_factory=dict)
    """Those that have begun, in running order."""

    def lane(self, entrant: Entrant) -> Lane:
        return self.lanes.get(entrant, _WAITING)

    @property
    def finished(self) -> int:
        return sum(lane.finished for lane in self.lanes.values())


_WAITING = Lane()


def time_plan(plan: Plan, control: Control, publish: Callable[[Race], None]) -> Race:
    """`run_plan` for fair times: with every solver's kernels loaded first, and no drawing during a pass."""
    publish(Race(plan))
    cache = StageCache()
    for solver in dict.fromkeys(entrant.settings.solver for entrant in plan.entrants):
        run(_REHEARSAL, control=control, cache=cache, solver=solver)

    def show(race: Race) -> None:
        publish(race)
        FLOOR.give_way(timing=next(reversed(race.lanes.values())).stage == "solve")

    try:
        return run_plan(plan, control, show)
    finally:
        FLOOR.give_way(timing=False)


def run_plan(plan: Plan, control: Control, publish: Callable[[Race], None]) -> Race:
    """The stage cache gives the entrants of a heat one copy of their lines and start."""
    race = Race(plan)
    for entrant in plan.entrants:
        if control.stopped:
            break

        def update(result: Result, entrant: Entrant = entrant) -> None:
            nonlocal race
            race = Race(plan, race.lanes | {entrant: Lane.of(result)})
            publish(race)

        run(entrant.settings, control=control, on_update=update)
    return race
