"""Settings in, result out: the loop over the stages that the app, the command line and sweeps all call."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

from orient_core.analysis.result import Result
from orient_core.errors import Stopped
from orient_core.pipeline.defaults import asked_settings
from orient_core.pipeline.hand import in_asked_hand
from orient_core.pipeline.stage import Mode, Product, Stage, Work, stage_keys
from orient_core.pipeline.stages import plan_stages
from orient_core.pipeline.versions import setting_key
from orient_core.runtime.arguments import as_instance
from orient_core.runtime.cache import SHARED_CACHE, StageCache
from orient_core.runtime.control import Control, Tick
from orient_core.runtime.parallel import serial_blas
from orient_core.settings import Settings
from orient_core.solvers.driver import Driver, StopReason
from orient_core.solvers.interface import Iterate
from orient_core.solvers.pairs import Pairs


def run(
    settings: Settings | None = None,
    *,
    control: Control | None = None,
    on_update: Callable[[Result], None] | None = None,
    cache: StageCache = SHARED_CACHE,
    watch: bool = True,
    **changes: Any,
) -> Result:
    """Run one experiment, as in `run(snr="1/32", k=1000)`.

    Args:
        settings: What to run; the defaults when left out. They refine a table with CTF values, unless
            `solver` or `refine` is given.
        control: Pauses, steps or stops the run from any thread.
        on_update: Gets a snapshot whenever there is progress, on this thread.
        cache: Keeps the outputs of stages for later runs.
        watch: False traces only the end of each stage, which saves scoring every pass.
        **changes: Settings to change, by name.

    Returns:
        The last snapshot. A run that was stopped returns what it has, with the stop reason `stopped`.

    Raises:
        InputError: A setting or a file cannot be used.
    """
    settings = asked_settings(settings, changes)
    control = as_instance(control or Control(), "control", Control)
    pipeline = _Pipeline(settings, control, on_update, cache, watch)
    try:
        with serial_blas():
            reason = pipeline.run()
    except Stopped:
        reason = StopReason.STOPPED
    pipeline.result = in_asked_hand(pipeline.result)
    pipeline.update(stage="done", progress=1.0, stop_reason=reason)
    return pipeline.result


class _Pipeline:
    def __init__(
        self,
        settings: Settings,
        control: Control,
        on_update: Callable[[Result], None] | None,
        cache: StageCache,
        watch: bool,
    ) -> None:
        self.control, self.on_update, self.cache, self.watch = control, on_update, cache, watch
        self.result = Result(settings, notes=settings.idle_notes())
        self.computed: set[str | None] = set()
        """The phases in which some stage missed the cache."""

    def run(self) -> StopReason:
        stages = plan_stages(self.result.settings)
        keys = stage_keys(stages, self.result.settings, setting_key)
        made: dict[type[Product], Product | None] = {}
        ending = StopReason.CONVERGED
        for stage in stages:
            product = self.run_stage(stage, keys[stage.name], {kind: made.get(kind) for kind in stage.needs})
            made[stage.makes] = product
            if product:
                ending = product.ending or ending
                self.result = product.into(self.result)
                self.update(notes=self.result.notes + product.notes)
        return ending

    def run_stage(
        self, stage: Stage, key: Hashable, given: dict[type[Product], Product | None]
    ) -> Product | None:
        def compute(tick: Tick) -> tuple[Product | None, float]:
            began = self.control.clock()
            settings = stage.view(self.result.settings)
            live = self.watch and self.on_update is not None
            work = Work(settings, given, tick, self.new_driver, self.show, self.watch, live)
            return stage.compute(work), self.control.clock() - began

        def miss() -> tuple[Product | None, float]:
            self.computed.add(stage.phase)
            return compute(self.advance if stage.phase else self.hold)

        if stage.phase and stage.phase != self.result.stage:
            self.update(stage=stage.phase, progress=0.0)
        if stage.mode in (Mode.SHARED, Mode.CACHED):
            self.hold(0.0)
            product, seconds = self.cache.get(key, miss, self.hold)
            phases = dict.fromkeys((*self.result.cached, stage.phase))
            self.update(cached=tuple(phase for phase in phases if phase and phase not in self.computed))
        else:
            product, seconds = compute(self.advance if stage.phase == "place" else self.hold)
        timed_as = "refine" if stage.phase == "place" else stage.phase
        if timed_as in self.result.seconds and stage.mode != Mode.DRIVEN:
            self.update(seconds=self.seconds_with(timed_as, seconds))
        return product

    def show(self, product: Product) -> None:
        self.result = product.into(self.result)
        self.update()

    def new_driver(self, pairs: Pairs | None, with_theta: bool) -> Driver:
        """The driver alone gets the truth, to score with."""

        def show(iterate: Iterate, progress: float) -> None:
            before, last = driver.trace[-2:][0], driver.trace[-1]
            assert self.result.table is not None
            self.update(
                table=dataclasses.replace(
                    self.result.table, rotations=iterate.rotations, shifts=iterate.shifts
                ),
                symmetry=iterate.symmetry,
                trace=tuple(driver.trace),
                frames=tuple(driver.frames),
                progress=progress,
                seconds=self.seconds_with(last.stage, last.seconds - before.seconds),
            )

        driver = Driver(pairs, self.control, self.result.scorer, with_theta, self.watch, show)
        return driver

    def update(self, **changes: Any) -> None:
        self.result = dataclasses.replace(self.result, **changes)
        if self.on_update:
            self.on_update(self.result)

    def seconds_with(self, phase: str, seconds: float) -> dict[str, float]:
        return self.result.seconds | {phase: self.result.seconds[phase] + seconds}

    def hold(self, fraction: float) -> None:
        """The tick inside an iteration."""
        self.control.checkpoint(ends_step=False)

    def advance(self, fraction: float) -> None:
        """The tick of a stage that has no iterations."""
        self.update(progress=fraction)
        self.control.checkpoint()
