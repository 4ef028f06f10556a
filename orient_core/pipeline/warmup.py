"""Compile, or load from disk, the kernels that a first run would wait for."""

from dataclasses import replace

import numpy as np

from orient_core.pipeline.experiment import run
from orient_core.prepare.screening import survey
from orient_core.runtime.cache import StageCache
from orient_core.settings import Settings
from orient_core.solvers.registry import SOLVERS

_TINY = Settings(k=24, box=32, snr=1, max_iterations=2)


def warm_up(*, everything: bool = True) -> None:
    """Run tiny experiments: first the default run's path, then every other kernel."""
    cache = StageCache()
    run(_TINY, cache=cache)
    if everything:
        for solver in [name for name, each in SOLVERS.items() if not each.own]:
            run(_TINY, cache=cache, solver=solver)
        run(_TINY, cache=cache, solver="robust", max_iterations=100, detection_rate=0.3)
        run(_TINY, cache=cache, denoise="vdm", k=60)
        survey(np.zeros((8, 8), np.float32))
        # Few and clear images are refined soonest.
        clear = replace(_TINY, shift=1, k=130, snr=4, box=20, map="tetramer")
        run(clear, cache=cache, refine=True, averages=4, junk=0.3, watch=False)


if __name__ == "__main__":
    warm_up()
